"""Whether a file or a stream comes from where its station is registered."""

import numpy as np

from givd.convert.files import SAME_STATION_M
from givd.gnss.geometry import Site

SAME_ANTENNA_M = 1000.0  # between the headers of one station's files


def distance_m(one: Site, other: Site) -> float:
    return float(np.linalg.norm(one.ecef_m - other.ecef_m))


def describe_site(site: Site) -> str:
    return f"{site.latitude_deg:.4f}°, {site.longitude_deg:.4f}°"


def describe_move(station: str, stated: Site, earlier: Site) -> str:
    """Empty unless a file is too far from the station's earlier files to be one of them."""
    if (apart_m := distance_m(stated, earlier)) <= SAME_ANTENNA_M:
        return ""
    return (
        f"its position ({describe_site(stated)}) is {apart_m / 1000:,.1f} km from that of "
        f"{station}'s earlier files. If it is another station, push it apart with --station. If "
        f"{station} has moved, correct its registration, or use `givd push --any-position`."
    )


def describe_distance(station: str, stated: Site | None, registered: Site | None) -> str:
    """Empty unless both positions are known, and are too far apart to be one station's."""
    if not (stated and registered) or distance_m(stated, registered) <= SAME_STATION_M:
        return ""
    return (
        f"its position ({describe_site(stated)}) is {distance_m(stated, registered) / 1000:,.0f} "
        f"km from {station}'s registered one ({describe_site(registered)}). Correct the "
        "registration or, if that is right, send the data with `givd push --any-position`."
    )
