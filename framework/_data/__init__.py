"""Recordings and references, and reading logs into recordings."""
