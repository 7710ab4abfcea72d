"""Taking a controller out of the workbench: as a saved file, or as C."""
