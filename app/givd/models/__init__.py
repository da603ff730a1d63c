"""Fits and grids. No database, network or clock."""
