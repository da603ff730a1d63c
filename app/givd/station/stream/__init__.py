"""Live RTCM 3 streams, over TCP or NTRIP."""
