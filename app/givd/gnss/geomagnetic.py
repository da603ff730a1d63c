"""The centred-dipole frame."""

import numpy as np

from givd.gnss.timescales import DAY_S

# The north geomagnetic pole from the IGRF-14 coefficients; 2030 is a prediction.
_YEARS = (2010, 2015, 2020, 2025, 2030)
_LATITUDES_DEG = (80.02, 80.31, 80.59, 80.79, 80.99)
_LONGITUDES_DEG = (-72.21, -72.61, -72.68, -72.76, -72.96)


def dipole_pole_deg(time_s: float) -> tuple[float, float]:
    """Latitude and longitude of the pole, held at the table's ends outside its years."""
    year = 1970 + time_s / (365.2425 * DAY_S)
    return (
        round(float(np.interp(year, _YEARS, _LATITUDES_DEG)), 2),
        round(float(np.interp(year, _YEARS, _LONGITUDES_DEG)), 2),
    )
