"""Running a plant and a controller together, and the results of that."""
