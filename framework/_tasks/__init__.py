"""Assembling a job from its options, and the tasks that the core brings."""
