"""The link to a board on a serial port."""
