"""The evidence and the verdict as text, metrics, figures and a page."""
