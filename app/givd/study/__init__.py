"""Simulation, scoring and plots."""
