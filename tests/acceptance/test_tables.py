"""The real table files, and the real NavIC sample through two formats."""

import gzip
from datetime import date

import numpy as np
import polars as pl
import pytest

from givd.convert.files import convert_files
from givd.convert.inputs import ReadOptions, read_observations, read_orbits
from givd.formats.receivers.accord import pair_bands
from givd.gnss.arrays import rms
from givd.gnss.geometry import Site
from givd.gnss.signals import L5_HZ, S_HZ
from givd.gnss.timescales import gps_to_utc_s
from givd.gnss.tracks import Track
from givd.tec.combinations import phase_tecu
from givd.tec.levelling import level_track
from givd.tec.slips import find_arc_starts
from tests.support.acceptance import figure
from tests.support.receiver_tables import accord_rows, csv_of
from tests.support.receivers import rinex_epoch, rinex_header, types_record

SAMPLE = "navic/navic_L5_S_obs_DERIVED.csv.gz"
NAVIGATION = "navic/ACRD00IND_R_20192600425_02H_IN.rnx.gz"
AHMEDABAD = Site(23.1285, 72.5423, 0.0)
OPTIONS = ReadOptions(station="BANG", day=date(2019, 9, 17))
MEASURED = ("code_S_m", "code_L5_m", "phase_S_cyc", "phase_L5_cyc")


def test_every_table_file_is_read(data):
    paths = sorted((data / "tables").iterdir())
    converted = convert_files(paths)
    rows = converted.observations
    assert not any("cannot be read" in note for note in converted.notes)
    assert rows.station_names() == ["AC12", "KNMI", "UCOE"]
    assert set(rows.station[rows.is_raw]) == {"AC12"}
    assert converted.sites["UCOE"].longitude_deg == pytest.approx(258.30558 - 360)
    assert converted.sites["AC12"].longitude_deg == pytest.approx(200.410436 - 360)
    lines = [gzip.decompress(p.read_bytes()).count(b"\n") - 3 for p in paths if ".Cmn" in p.name]
    assert (rows.station == "UCOE").sum() == sum(lines)
    assert figure("Rows from the table files", len(rows)) > sum(lines) + 8000


def test_ismr_keeps_the_level_of_its_code_tec_which_has_no_satellite_biases(data):
    path = data / "tables/KNMI283M.17_.ismr.gz"
    rows = convert_files([path], systems="G").observations
    table = np.genfromtxt(path, delimiter=",", usecols=(2, 22))
    # G01's and G22's biases differ by tens of TECU; high in one sky, these three agree.
    levels = {prn: rows.stec_tecu[rows.satellite == f"G{prn:02}"].mean() for prn in (1, 11, 22)}
    for prn, level in levels.items():
        assert level == pytest.approx(table[table[:, 0] == prn, 1].mean(), abs=1)
    assert figure("ISMR: spread of three high satellites, TECU", np.ptp([*levels.values()])) < 3


@pytest.fixture(scope="module")
def rewritten(data, tmp_path_factory):
    """The sample as one RINEX 3 file, and as two Accord files with no hint of their bands."""
    folder, orbits = tmp_path_factory.mktemp("navic"), read_orbits([data / NAVIGATION])
    sample = pl.read_csv(data / SAMPLE, try_parse_dates=True)
    sample = sample.with_columns(time=gps_to_utc_s(sample["time"].dt.epoch("s").to_numpy()))
    epochs = [
        rinex_epoch(time_s, {sv: values for sv, *values in epoch.select("sv", *MEASURED).rows()})
        for (time_s,), epoch in sample.group_by("time", maintain_order=True)
    ]
    types = types_record("I", ["C9A", "C5A", "L9A", "L5A"])
    (folder / "rinex").write_text(rinex_header(types, ecef_m=AHMEDABAD.ecef_m) + "".join(epochs))
    for name, band in (("one", "L5"), ("two", "S")):
        rows = []
        for (sv,), own in sample.group_by("sv"):
            time_s, *measured = own.select("time", *MEASURED).to_numpy().T
            track = Track(sv, "", "", S_HZ, L5_HZ, time_s, *measured, time_s < 0)
            rows += accord_rows(track, band, orbits.position_ecef_m(sv, time_s), AHMEDABAD).tolist()
        (folder / name).write_text(csv_of(sorted(rows)))
    return folder / "rinex", [folder / "one", folder / "two"]


def test_the_navic_sample_gives_the_same_tec_as_rinex_and_as_accord_csv(data, rewritten):
    orbits = [data / NAVIGATION]
    rinex = convert_files([rewritten[0]], orbits=orbits).observations
    accord = convert_files(rewritten[1], options=OPTIONS)
    itself = convert_files(
        [data / SAMPLE], orbits=orbits, sites={"BANG": AHMEDABAD}, options=OPTIONS
    )
    assert [link.satellite for link in rinex.links] == ["I02", "I03", "I05", "I06", "I07"]
    assert len(rinex) == 5 * 694
    assert 60 < rinex.stec_tecu.min() < rinex.stec_tecu.max() < 95
    for rows in (accord.observations, itself.observations):
        assert rows.links == rinex.links
        assert rows.time_s.tolist() == rinex.time_s.tolist()
        assert rows.arc.tolist() == rinex.arc.tolist()
        assert rows.elevation_deg == pytest.approx(rinex.elevation_deg, abs=1e-3)
        assert figure("CSV minus RINEX, TECU RMS", rms(rows.stec_tecu - rinex.stec_tecu)) < 1e-3
    error_m = np.linalg.norm(accord.sites["BANG"].ecef_m - AHMEDABAD.ecef_m)
    assert figure("Site from look angles, error in m", error_m) < 1000


def test_the_slips_of_i04_are_found(rewritten):
    accord = pair_bands([read_observations(path, OPTIONS) for path in rewritten[1]])
    for recording in (read_observations(rewritten[0], OPTIONS), accord):
        track = next(track for track in recording.tracks if track.satellite == "I04")
        # One cycle on S is 0.53 TECU; the other satellites' TEC changes by far less in a second.
        jumps = np.abs(np.diff(phase_tecu(track))) > 0.5
        found = find_arc_starts(track)[1:][jumps]
        assert figure("I04: jumps of more than 0.5 TECU", jumps.sum()) > 100
        assert figure("I04: those that start an arc", found.sum()) > 0.9 * jumps.sum()
        # The others are slow enough for an ionosphere, and lie in arcs too short to be kept.
        missed = np.flatnonzero(jumps)[~found]
        assert (np.abs(np.diff(phase_tecu(track)) / np.diff(track.time_s))[missed] < 1).all()
        assert not level_track(track, np.full(len(track), 45.0)).is_long[missed].any()
