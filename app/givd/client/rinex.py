"""The user's observation file with the ionosphere taken out, ray by ray."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from givd import installs
from givd.client.correct import NO_START, Corrected, Start, checked_site, first_answers
from givd.errors import InputError
from givd.formats.rinex.rewriting import ObservationFile, Rewritten
from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays, Site
from givd.gnss.orbits import Orbits
from givd.gnss.signals import SYSTEM_NAMES, metres_per_tecu
from givd.tec.slant import ELEVATION_MASK_DEG

_FILTER = "code-minus-carrier filter"


def correct_rinex(
    file: ObservationFile,
    orbits: Orbits,
    starts: Sequence[Start],
    site: Site | None = None,
    filtered: Corrected | None = None,
    drop: bool = True,
) -> Rewritten:
    """Remove each ray's delay in `filtered`, or else that of the first of `starts` to answer it."""
    site = checked_site(file.header, starts, site)
    azimuth_deg, elevation_deg, channel = _look_angles_and_channels(file, site, orbits)
    stec_tecu = _filtered_tecu(file, filtered) if filtered else np.full(len(channel), np.nan)
    obstacles = {
        "of a moving antenna or another site": ~file.is_at_site,
        "with no orbit": np.isnan(elevation_deg),
        "with no GLONASS channel": np.isnan(channel),
        f"below {ELEVATION_MASK_DEG:g} degrees": elevation_deg < ELEVATION_MASK_DEG,
    }
    missed, is_usable = Counter[str](), np.ones(len(channel), bool)
    for why, applies in obstacles.items():
        missed[why] = int((is_usable & applies).sum())
        is_usable &= ~applies
    stec_tecu[~is_usable] = np.nan
    used = Counter({_FILTER: int(np.isfinite(stec_tecu).sum())})

    rest = np.flatnonzero(is_usable & np.isnan(stec_tecu))
    place = site.latitude_deg, site.longitude_deg
    rays = Rays.of(file.time_s[rest], *place, azimuth_deg[rest], elevation_deg[rest])
    answers_tecu, _, index = first_answers(starts, rays)
    stec_tecu[rest] = np.maximum(answers_tecu, 0)
    used.update({start.name: int((index == at).sum()) for at, start in enumerate(starts)})
    missed["that no source answers"] = int((index == NO_START).sum())
    if not used.total():
        raise InputError(f"nothing to correct: rays {_listed(missed)}.", file.source)

    remarks = [f"Rays by source of the delay: {_listed(used)}."]
    if filtered and used[_FILTER]:
        names = filtered.rows["start"].drop_nulls().unique(maintain_order=True)
        remarks += [f"The filter started from {', '.join(names)}."]
    remarks += [f"Rays with no correction: {_listed(missed)}."] * bool(missed.total())
    method = (
        f"givd {installs.version()}: first order, 40.3 TEC/f^2 on every frequency. "
        "Doppler, signal strengths, flags and hardware biases are unchanged."
    )
    data, notes = file.without_ionosphere(stec_tecu, channel, [method, *remarks], drop)
    return Rewritten(data, [*remarks, *notes])


def _look_angles_and_channels(
    file: ObservationFile, site: Site, orbits: Orbits
) -> tuple[Floats, Floats, Floats]:
    """Each is NaN where it is unknown. Only GLONASS has a channel other than 0."""
    azimuth_deg, elevation_deg = np.full((2, len(file.time_s)), np.nan)
    channel = file.glonass_channel.copy()
    names, number = np.unique(file.satellite, return_inverse=True)
    for at, satellite in enumerate(names.tolist()):
        if satellite[0] not in SYSTEM_NAMES:
            continue
        time_s = file.time_s[own := np.flatnonzero(number == at)]
        position_m = orbits.position_ecef_m(satellite, time_s)
        azimuth_deg[own], elevation_deg[own] = site.look_angles_deg(position_m)
        is_glonass = satellite[0] == "R"
        known = orbits.glonass_channel(satellite, float(np.median(time_s))) if is_glonass else 0
        if known is not None:
            channel[own] = np.nan_to_num(channel[own], nan=known)
    return azimuth_deg, elevation_deg, channel


def _filtered_tecu(file: ObservationFile, filtered: Corrected) -> Floats:
    key = ["satellite", "time_s"]
    stec_tecu = pl.col("delay_m") * pl.col("frequency_hz") ** 2 / metres_per_tecu(1.0)
    delays = filtered.rows.select(*key, stec_tecu=stec_tecu).unique(key, keep="first")
    rays = pl.DataFrame({"satellite": file.satellite, "time_s": file.time_s})
    return rays.join(delays, key, "left", maintain_order="left")["stec_tecu"].to_numpy(
        writable=True
    )


def _listed(counts: Counter[str]) -> str:
    return "; ".join(f"{what}, {count:,}" for what, count in counts.items() if count)
