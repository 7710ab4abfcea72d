"""Modes from the spectral lines of the excited band, or from a frequency response."""
