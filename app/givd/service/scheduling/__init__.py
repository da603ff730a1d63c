"""Which fits are due, and the workers that make them."""
