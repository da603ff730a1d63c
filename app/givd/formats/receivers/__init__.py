"""The tables that receivers and TEC programs write."""
