"""Running a controller while an operator changes its limits."""
