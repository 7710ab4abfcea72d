"""The example of da Silva and Eckhard: its plant, its cost and its table 1."""
