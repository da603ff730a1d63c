"""Analysis centres' products: orbits, biases and maps."""
