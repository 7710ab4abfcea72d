"""Modes from a state-space model with its noise, fitted in the time domain."""
