"""From code and phase to slant TEC: arcs, levelling and calibration."""
