"""A whole control step in one compiled call. Importing any module here loads numba."""
