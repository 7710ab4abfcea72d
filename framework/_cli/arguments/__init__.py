"""From the words of a command line, through Hydra, to a checked request."""
