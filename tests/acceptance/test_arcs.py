"""Arcs on real receivers, two of which set false lock flags. `benchmarks.arcs` runs every file."""

from functools import cache

import pytest

from tests.support.arcs import SLIPS, kept_by_day, orbits_of, planted_slips, read_sky

FILES = {
    "IITK": ("india-2026-01", "obs/IITK00IND_R_20260150000_01D_30S_MO.crx.gz"),
    "BOGI": ("europe-2020-10-29", "obs/BOGI00POL_R_20203030000_01D_30S_MO.crx.gz"),
    "BELE": ("solar-maximum-2024-01-10", "BELE00BRA_R_20240100000_01D_30S_MO.crx.gz"),
}


@pytest.fixture(scope="module")
def sky_of():
    @cache
    def read(data, station):
        folder, name = FILES[station]
        return read_sky(data / folder / name, orbits_of(data / folder))

    return read


@pytest.mark.parametrize("levelling", ["final", "live"])
@pytest.mark.parametrize("station", FILES)
def test_nearly_every_high_row_is_kept_by_day(data, sky_of, station, levelling):
    assert kept_by_day(*sky_of(data, station), levelling) > 0.99


@pytest.mark.parametrize("levelling", ["final", "live"])
@pytest.mark.parametrize("flagged", [False, True])
@pytest.mark.parametrize("cycles", SLIPS, ids=str)
def test_slips_planted_in_calm_hours_leave_no_step(data, sky_of, cycles, flagged, levelling):
    sky = [own for station in FILES for own in sky_of(data, station)[1][::8]]
    counts = planted_slips(sky, levelling, cycles, flagged)
    assert counts["planted"] > 200
    assert counts["stepped"] <= 0.01 * counts["planted"]
