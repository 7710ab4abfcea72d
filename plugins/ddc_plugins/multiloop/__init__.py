"""Plants with several loops and a known truth, and trials on them."""
