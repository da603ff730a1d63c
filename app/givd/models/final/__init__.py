"""Final products: what the ionosphere was, from whole days and both sides of each epoch."""
