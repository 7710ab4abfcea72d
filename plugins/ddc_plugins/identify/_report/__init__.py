"""A model or a design, with its verdict, as text, metrics, figures and a page."""
