"""RTKLIB as an oracle: what its users would make of our files."""

import numpy as np
import pyrtklib as rtk

from givd.gnss.timescales import gps_week_and_second


def doubles(*values):
    array = rtk.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        array[index] = value
    return array


def gps_time(time_s):
    return rtk.gpst2time(*gps_week_and_second(time_s))


def ray_arguments(rays):
    """For each ray, RTKLIB's time, position on the ellipsoid, and azimuth and elevation."""
    angles_deg = rays.latitude_deg, rays.longitude_deg, rays.azimuth_deg, rays.elevation_deg
    for time_s, lat, lon, azimuth, elevation in zip(rays.time_s, *np.radians(angles_deg)):
        yield gps_time(time_s), doubles(lat, lon, 0.0), doubles(azimuth, elevation)


def sbas_delays_m(log_path, rays):
    """L1 delays after every message of an `.sbs` or `.ems` log; NaN where RTKLIB gives none."""
    log, nav = rtk.sbs_t(), rtk.nav_t()
    for index in range(rtk.sbsreadmsg(str(log_path), 0, log)):
        rtk.sbsupdatecorr(log.msgs[index], nav)
    delay, variance = doubles(0.0), doubles(0.0)
    return np.array(
        [
            delay[0] if rtk.sbsioncorr(time, nav, place, look, delay, variance) else np.nan
            for time, place, look in ray_arguments(rays)
        ]
    )
