"""Models from data."""

__all__: list[str] = []
