"""RTCM 3 observations and ephemerides."""
