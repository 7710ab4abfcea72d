"""A table of a frequency response, in any format of file."""
