"""RINEX navigation files, versions 2 to 4: broadcast orbits and group delays."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from givd.formats.rinex.group_delays import group_delays
from givd.formats.rinex.records import (
    MODERN_MESSAGES,
    NO_EPHEMERIS,
    NavigationRecords,
    find_records,
)
from givd.gnss.broadcast import BroadcastOrbits, Ephemeris, GlonassEphemeris, KeplerEphemeris
from givd.gnss.published_biases import BiasList, PublishedBias
from givd.gnss.timescales import BEIDOU_BEHIND_GPS_S, GPS_EPOCH_S, WEEK_S, gps_to_utc_s

# Line and place in a record, in the order of KeplerEphemeris.
_TOE, _HEALTH = (3, 0), (6, 1)
_KEPLER_FIELDS = {
    "sqrt_a": (2, 3),
    "eccentricity": (2, 1),
    "m0_rad": (1, 3),
    "delta_n_rad_s": (1, 2),
    "omega0_rad": (3, 2),
    "omega_dot_rad_s": (4, 3),
    "i0_rad": (4, 0),
    "i_dot_rad_s": (5, 0),
    "omega_rad": (4, 2),
    "cuc_rad": (2, 0),
    "cus_rad": (2, 2),
    "crc_m": (4, 1),
    "crs_m": (1, 1),
    "cic_rad": (3, 1),
    "cis_rad": (3, 3),
}


def parse_rinex_nav(data: bytes, source: str, systems: str | None = None) -> BroadcastOrbits:
    """The orbits given by the ephemerides in a navigation file, of some systems or all.

    A file with none gives empty orbits, which `CombinedOrbits.of` refuses unless others serve.
    """
    records = find_records(data, source)
    if systems and (is_wanted := np.isin(records.system, list(systems))).any():
        records = records[is_wanted]
    # Modern messages add rates that are not modelled, so they serve only where they are alone.
    is_modern = np.isin(records.message, MODERN_MESSAGES)
    records = records[~is_modern | ~np.isin(records.satellite, records.satellite[~is_modern])]
    is_glonass = records.system == "R"
    ephemerides = list[Ephemeris]()
    for read, own in ((_kepler, records[~is_glonass]), (_glonass, records[is_glonass])):
        found = list[Ephemeris](read(own))
        is_intact = own.intact()
        is_plausible = np.array([ephemeris.is_plausible for ephemeris in found], dtype=np.bool_)
        own.lines.require(own.first_row, is_plausible, "starts a record of an impossible orbit")
        ephemerides += compress(found, is_intact)
    skipped = records.lines.skipped
    if ephemerides:
        return BroadcastOrbits(ephemerides, skipped.notes)
    refusal = skipped.refusal(NO_EPHEMERIS)
    return BroadcastOrbits((), [str(refusal)], refusal)


def parse_group_delays(data: bytes, source: str) -> list[PublishedBias]:
    """The satellites' code biases, on the datum of the broadcast clocks."""
    records = find_records(data, source)
    if biases := group_delays(records):
        return BiasList(biases, records.lines.skipped.notes)
    raise records.lines.skipped.refusal("the navigation file holds no group delays.")


def _kepler(records: NavigationRecords) -> Iterator[KeplerEphemeris]:
    """The week comes from each record's date: receivers write week numbers that have wrapped."""
    is_modern = np.isin(records.message, MODERN_MESSAGES)
    toc_s = (records.reading_s - GPS_EPOCH_S) % WEEK_S
    toe_s = np.where(is_modern, toc_s, records.field(*_TOE))
    after_toc_s = (toe_s - toc_s + WEEK_S / 2) % WEEK_S - WEEK_S / 2
    behind_s = BEIDOU_BEHIND_GPS_S * (records.system == "C")
    columns = (
        records.satellite,
        gps_to_utc_s(records.reading_s + after_toc_s + behind_s),
        toe_s,
        *(records.field(*place) for place in _KEPLER_FIELDS.values()),
        is_modern | (records.field(*_HEALTH) == 0),
    )
    return map(KeplerEphemeris, *(column.tolist() for column in columns))


def _glonass(records: NavigationRecords) -> Iterator[GlonassEphemeris]:
    with np.errstate(over="ignore"):
        position_m, velocity_m_s, acceleration_m_s2 = (
            zip(*((1e3 * records.field(line, place)).tolist() for line in (1, 2, 3)))
            for place in range(3)
        )
    channel = np.nan_to_num(records.field(2, 3)).clip(-256, 256).astype(int)
    return map(
        GlonassEphemeris,
        records.satellite.tolist(),
        records.reading_s.tolist(),
        position_m,
        velocity_m_s,
        acceleration_m_s2,
        np.where(channel > 127, channel - 256, channel).tolist(),  # some write an unsigned byte
        (records.field(1, 3) == 0).tolist(),
    )
