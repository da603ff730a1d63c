"""A ground-segment ionospheric correction server."""
