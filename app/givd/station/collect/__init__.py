"""Gathers every source of a network file in one process."""
