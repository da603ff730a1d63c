"""Signals, time scales, geometry, orbits and the observation batch."""
