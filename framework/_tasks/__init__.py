"""Assembling a job from its options, and the two tasks that the core brings."""
