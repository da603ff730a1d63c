"""Joins the Accord receiver's L5 files to its S files, epoch by epoch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from givd.formats.sightings import SightedRecording, Sightings
from givd.gnss.arrays import Bools, Floats
from givd.gnss.signals import L5_HZ, S_HZ
from givd.gnss.tracks import Track


@dataclass(frozen=True)
class Carrier:
    """One satellite on one band, in time order."""

    band: str
    satellite: str
    time_s: Floats
    code_m: Floats
    phase_cycles: Floats
    lost_lock: Bools


@dataclass(frozen=True)
class AccordFile:
    source: str
    station: str
    carriers: tuple[Carrier, ...]
    sightings: Sightings
    notes: tuple[str, ...]


def pair_bands(files: Sequence[AccordFile]) -> SightedRecording:
    """One station's files, in any order. They need not start or end together."""
    carriers = [carrier for file in files for carrier in file.carriers]
    tracks, alone = [], 0
    for satellite in sorted({carrier.satellite for carrier in carriers}):
        high, low = (_join(carriers, satellite, band) for band in ("S", "L5"))
        tracks.append(track := _track(high, low))
        alone += len(high.time_s) + len(low.time_s) - 2 * len(track)
    bands, notes = {carrier.band for carrier in carriers}, []
    if "L1" in bands:
        notes.append("L1 has no second frequency here, so it is not used.")
    if len(lacking := {"L5", "S"} - bands) == 1:
        notes.append(f"NavIC is on one frequency. Give the {lacking.pop()} file as well.")
    elif alone:
        notes.append(f"skipped {alone:,} rows that are on only one of L5 and S.")
    navic = [file for file in files if any(carrier.band != "L1" for carrier in file.carriers)]
    return SightedRecording(
        files[0].station,
        files[0].station,
        None,
        tuple(track for track in tracks if len(track)),
        tuple(notes),
        sightings=Sightings.merge([file.sightings for file in navic]),
    )


def _join(carriers: Sequence[Carrier], satellite: str, band: str) -> Carrier:
    own = [c for c in carriers if (c.satellite, c.band) == (satellite, band)]
    time_s, code_m, phase_cycles, lost_lock = (
        np.concatenate([[], *(getattr(carrier, name) for carrier in own)])
        for name in ("time_s", "code_m", "phase_cycles", "lost_lock")
    )
    time_s, first = np.unique(time_s, return_index=True)
    return Carrier(
        band, satellite, time_s, code_m[first], phase_cycles[first], lost_lock[first] > 0
    )


def _track(high: Carrier, low: Carrier) -> Track:
    time_s, in_high, in_low = np.intersect1d(high.time_s, low.time_s, return_indices=True)
    losses = np.cumsum(high.lost_lock)[in_high] + np.cumsum(low.lost_lock)[in_low]
    return Track(
        high.satellite,
        "C9A-C5A",
        "L9A-L5A",
        S_HZ,
        L5_HZ,
        time_s,
        high.code_m[in_high],
        low.code_m[in_low],
        high.phase_cycles[in_high],
        low.phase_cycles[in_low],
        np.diff(losses, prepend=0) > 0,
    )
