"""task=plan: from what is known of a plant to a test of it, and to a forecast of the design."""
