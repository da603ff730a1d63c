"""Grids and maps on one thin shell: interpolation, fitting, and the points that are broadcast."""
