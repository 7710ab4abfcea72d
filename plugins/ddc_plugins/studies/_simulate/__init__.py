"""The default task: one controller on one plant, beside the open loop."""
