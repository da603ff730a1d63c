"""Slant TEC up to a day past the newest data."""
