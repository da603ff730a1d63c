"""Grids and maps on one shell."""
