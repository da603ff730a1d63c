"""Processes, signals and shutdown."""
