"""Real receiver files, against pygnss-tec."""

import gnss_tec
import numpy as np
import polars as pl
import pytest

from givd.convert.files import convert_files
from givd.convert.inputs import BIAS_READERS, ORBIT_READERS
from givd.formats.files import read_bytes
from givd.formats.products.ionex import parse_ionex
from givd.formats.readers import Kind, detect
from givd.formats.rinex.observations import parse_rinex_obs
from givd.gnss.arrays import rms
from givd.gnss.timescales import HOUR_S, calendar_s
from tests.support.acceptance import figure
from tests.support.peers import BELE, CAS_BIASES, DAY, NAVIGATION, pygnss_tec

MIDNIGHT_S = calendar_s(2024, 1, 10)


def convert(data, name, systems):
    files = {"orbits": [data / NAVIGATION], "biases": [data / CAS_BIASES]}
    return convert_files([data / name], **files, systems=systems).observations


@pytest.fixture(scope="module")
def bele(data):
    return convert(data, BELE, "G")


def in_daytime(time_s):
    return (time_s >= MIDNIGHT_S + 9 * HOUR_S) & (time_s < MIDNIGHT_S + 21 * HOUR_S)


def check_observations(content, source):
    recording = parse_rinex_obs(content, source)
    system, least = (
        ("I", 14_000) if source.startswith("ACCO") else ("G", 15_000)
    )  # Delhi has no GPS
    assert sum(len(track) for track in recording.tracks if track.satellite[0] == system) > least
    assert not any("cut short" in note for note in recording.notes)
    for track in recording.tracks:
        if len(track) >= 20:  # BOGT has a false lock of one epoch
            assert abs(np.median(track.code_low_m - track.code_high_m)) < 100, (
                source,
                track.satellite,
            )


def check_map(content, source):
    assert 5 < np.nanmean(parse_ionex(content, source).tec_tecu) < 60


def check_orbits(content, source):
    radius_m = np.linalg.norm(
        ORBIT_READERS[Kind.SP3](content, source).samples["G05"][:, 1:], axis=1
    )
    assert radius_m == pytest.approx(26_560e3, rel=0.01)


def check_biases(content, source):
    assert len(BIAS_READERS[detect(content)](content, source)) >= 30


@pytest.mark.parametrize(
    ("patterns", "check", "count"),
    [
        ("*.crx.gz *.[0-9][0-9][oO].gz", check_observations, 34),
        ("*.[0-9][0-9][iI].* *.INX.gz", check_map, 8),
        ("*.EPH.Z *.SP3.gz", check_orbits, 6),
        ("*.DCB.* *.BIA.gz", check_biases, 10),
    ],
)
def test_every_file_is_read(data, patterns, check, count):
    paths = {path for pattern in patterns.split() for path in data.rglob(pattern)}
    for path in paths:
        check(read_bytes(path), path.name)
    assert figure(f"files read by {check.__name__}", len(paths)) >= count


def test_gps_slant_tec_agrees_with_pygnss_tec_by_day(data, bele):
    theirs = pygnss_tec(data / BELE, data / NAVIGATION, data / CAS_BIASES, "G", 5).select(
        time_s=pl.col("time").dt.epoch("s").cast(float),
        satellite=pl.col("prn").cast(str),
        signals=pl.concat_str("C1_code", "C2_code", separator="-"),
        theirs="stec_dcb_corrected",
    )
    day = bele[in_daytime(bele.time_s)]
    keys = {"time_s": day.time_s, "satellite": day.satellite, "signals": day.signals}
    both = pl.DataFrame(keys | {"ours": day.stec_tecu}).join(theirs, on=list(keys))
    assert not day.is_raw.any()
    assert figure("BELE rows by day that pygnss-tec has too, %", 100 * len(both) / len(day)) > 80
    gap_tecu = (both["ours"] - both["theirs"]).to_numpy()
    assert figure("BELE against pygnss-tec, TECU RMS", rms(gap_tecu)) < 1.5


def test_gps_samples_survive_the_bubble_hours(data, bele):
    """Of every record in the file, as pygnss-tec counts them, even those that lack L2."""
    records = gnss_tec.read_rinex_obs(data / BELE, data / NAVIGATION, "G")[1].collect()
    tracked_s = records.filter(pl.col("elevation") > 20)["time"].dt.epoch("s").to_numpy()
    kept_s = bele.time_s[bele.elevation_deg > 20]
    # Bubbles pass from 21:00 to 02:00 local time.
    kept, tracked = (np.sum(np.less(t, MIDNIGHT_S + 5 * HOUR_S)) for t in (kept_s, tracked_s))
    assert figure("BELE samples above 20° kept from 00 to 05 UTC, %", 100 * kept / tracked) >= 90


def test_a_rinex_2_file_gives_one_ionosphere_on_three_systems(data):
    """A wrong signal name or GLONASS channel would set a system apart, or leave it raw."""
    rows = convert(data, f"{DAY}/dgar0100.24o.gz", "GER")
    rows = rows[(rows.elevation_deg > 60) & ~rows.is_raw]
    vertical_tecu = rows.stec_tecu * np.sin(np.radians(rows.elevation_deg))
    system = rows.satellite.astype("U1")
    gps = np.flatnonzero(system == "G")[np.argsort(rows.time_s[system == "G"])]
    gap_tecu = vertical_tecu - np.interp(rows.time_s, rows.time_s[gps], vertical_tecu[gps])
    for letter in "ER":
        shared = (system == letter) & np.isin(rows.time_s, rows.time_s[gps])
        assert shared.sum() > 300
        assert abs(figure(f"DGAR overhead, {letter} − G, TECU", np.median(gap_tecu[shared]))) < 3
