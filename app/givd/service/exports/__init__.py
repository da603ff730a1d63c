"""Fits as broadcast frames and as files. A new product is a module and a line in `catalogue`."""
