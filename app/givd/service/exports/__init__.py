"""Fits as broadcast frames and as files. A new product is one module and one line in `catalogue`."""
