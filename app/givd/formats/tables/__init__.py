"""givd's own CSV and JSON tables."""
