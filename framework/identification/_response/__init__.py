"""The frequency response that a log shows without a model, and what is judged by it."""
