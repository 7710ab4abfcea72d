"""The frequency response that a log shows without a model."""
