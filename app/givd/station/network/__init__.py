"""A whole network from one file: its sources, and what gathers them."""
