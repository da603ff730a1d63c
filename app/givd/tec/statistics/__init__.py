"""Statistics of one station's TEC."""
