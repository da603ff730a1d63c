"""The single-frequency user's library."""
