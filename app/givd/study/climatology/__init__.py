"""Plots of one station's TEC and depletions."""
