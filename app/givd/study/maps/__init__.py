"""Maps, animations and latitude-time sections of the NetCDF products."""
