import numpy as np
import polars as pl
import pytest

from givd.convert.files import convert_files
from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.tec.vertical import station_means, vertical_table

SITES = {"A": Site(0, 179), "B": Site(50, 4)}


def rows_of(*rows):
    names = "station", "time_s", "satellite", "signals", "elevation_deg", "stec_tecu", "is_raw"
    return Observations.of(**dict(zip(names, zip(*rows))), azimuth_deg=90)


ROWS = rows_of(
    ("A", 0, "G01", "C1W-C2W", 90, 10, False),
    ("A", 0, "G01", "C1C-C5Q", 90, 12, False),
    ("A", 0, "G02", "C1W-C2W", 90, 21, False),
    ("A", 0, "G03", "C1W-C2W", 90, 500, True),
    ("A", 0, "G04", "C1W-C2W", 19, 500, False),
    ("A", 30, "G03", "C1W-C2W", 90, 500, True),
    ("B", 0, "G01", "C1W-C2W", 90, 3, False),
)


def test_pierce_points_and_mapping_are_those_of_gps_tec(data):
    path = data / "tables/ucoe079-2022-03-20.Cmn.gz"
    converted = convert_files([path])
    ours = vertical_table(converted.observations, converted.sites, mask_deg=0)
    theirs = np.loadtxt(path, skiprows=5)
    theirs = theirs[np.lexsort((theirs[:, 0], theirs[:, 2]))]
    latitude_deg, longitude_deg, _, vtec_tecu = theirs[theirs[:, 7] != -99, 5:9].T
    assert np.abs(ours["pierce_latitude_deg"].to_numpy() - latitude_deg).max() < 0.015
    assert np.abs(ours["pierce_longitude_deg"].to_numpy() % 360 - longitude_deg).max() < 0.015
    # Its Vtec column differs from its own mapped Stec by one constant a day, even overhead.
    gap_tecu = ours["vtec_tecu"].to_numpy() - vtec_tecu
    assert np.abs(gap_tecu - np.median(gap_tecu)).max() < 0.04


def test_the_mean_counts_each_calibrated_satellite_above_the_mask_once():
    table = vertical_table(ROWS, SITES)
    assert table["vtec_tecu"].to_list() == [10, 12, 21, None, None, 3]
    assert table["station_vtec_tecu"].to_list() == [16, 16, 16, 16, None, 3]
    assert station_means(table).drop("time").rows() == [("A", 16, 2), ("B", 3, 1)]


def test_low_rows_can_be_kept_without_entering_the_mean():
    low = vertical_table(ROWS, SITES, 450, keep_low=True).filter(pl.col("satellite") == "G04")
    zenith = np.arcsin(6371 / 6821 * np.cos(np.radians(19)))
    assert low["vtec_tecu"].item() == pytest.approx(500 * np.cos(zenith))
    assert low["pierce_longitude_deg"].item() == pytest.approx(179 + 71 - np.degrees(zenith) - 360)
    assert low["station_vtec_tecu"].item() == 16


def test_no_rows_give_an_empty_table_with_the_same_columns():
    table = vertical_table(Observations.empty(), {})
    assert table.is_empty()
    assert table.schema == vertical_table(ROWS, SITES).schema


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (({},), "no position for A, B. Give it with --stations"),
        ((SITES, 350_000), "350000 km, is outside 100 to 2000 km"),
        ((SITES, float("nan")), "height"),
        ((SITES, 350, -1), "mask"),
    ],
)
def test_refusals_name_the_cause(arguments, words):
    with pytest.raises(InputError, match=words):
        vertical_table(ROWS, *arguments)
