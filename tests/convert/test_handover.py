"""Whose files they are, and files as they are handed over, through the commands."""

import gzip
import io
import os
import subprocess
import sys
import tarfile
import tracemalloc
import zipfile

import pytest
from typer.testing import CliRunner

from givd.cli import build_app
from givd.convert.files import convert_files
from givd.errors import InputError, LimitError
from givd.formats import files
from givd.formats.readers import ReadOptions
from givd.gnss.timescales import format_time
from tests.support import DATA_DIR

CASES = DATA_DIR / "cases"
CONTROL, ORBITS = CASES / "control.rnx", CASES / "orbits.rnx"
needs_cases = pytest.mark.usefixtures("data")


def convert(*names, biases=(), **options):
    paths = [CASES / name for name in names]
    return convert_files(paths, orbits=[ORBITS], biases=biases, options=ReadOptions(**options))


def is_control(converted):
    rows = converted.observations
    return len(rows) == 25 and rows.stec_tecu[0] == pytest.approx(50, abs=0.05)


def marked(folder, name, marker, position=None):
    lines = CONTROL.read_text().splitlines(keepends=True)
    for label, text in (("MARKER NAME", marker), ("APPROX POSITION XYZ", position)):
        lines = [f"{text:60}{label}\n" if text and label in own else own for own in lines]
    (folder / name).write_text("".join(lines))
    return folder / name


@needs_cases
@pytest.mark.parametrize(
    ("names", "stations"),
    [
        (["same-roof-a.rnx", "same-roof-b.rnx"], ["ROOF1", "ROOF2"]),
        (["same-prefix-a.rnx", "same-prefix-b.rnx"], ["CORS_NORTH", "CORS_SOUTH"]),
        (["same-roof-a.rnx"], ["ROOF"]),
        (["new-site-event.rnx"], ["SYNA", "SYNB"]),
    ],
)
def test_two_stations_are_never_merged(names, stations):
    assert convert(*names).observations.station_names() == stations


@needs_cases
@pytest.mark.parametrize(
    ("markers", "count"),
    [
        (["brux", "BRUX00BEL", "BRUX 13101M010"], 1),
        (["BRUX00BEL", "BRUX01BEL"], 2),
        (["ROOF 1", "ROOF 2"], 2),
        (["A very long name, north", "A very long name, south"], 2),
    ],
)
def test_spellings_of_one_marker_are_one_station(tmp_path, markers, count):
    paths = [marked(tmp_path, f"{i}.rnx", marker) for i, marker in enumerate(markers)]
    assert len(convert(*paths).observations.station_names()) == count


@needs_cases
def test_one_name_at_two_places_is_refused(tmp_path):
    far = marked(tmp_path, "far.rnx", "SYNA", "  1241601.1465  5464927.8572  3035051.9851")
    with pytest.raises(InputError, match=r"1,7\d\d km from .*both are called SYNA"):
        convert(CONTROL, far)


@needs_cases
@pytest.mark.parametrize(
    "name", ["blank-marker-name.rnx", "placeholder-marker-name.rnx", "five-character-station.rnx"]
)
@pytest.mark.parametrize("station", ["pune2", "BRUX00BEL"])
def test_the_option_names_any_files_station(name, station):
    converted = convert(name, station=station)
    assert converted.observations.station_names() == [station.upper()]
    assert is_control(converted)


@needs_cases
def test_the_option_does_not_merge_two_stations():
    with pytest.raises(InputError, match="several stations"):
        convert("same-roof-a.rnx", "same-roof-b.rnx", station="ONE")


@needs_cases
@pytest.mark.parametrize(
    ("station", "is_raw"), [(None, True), ("UNIV", True), ("HYDE", False), ("HYDE00IND", False)]
)
def test_a_published_bias_goes_only_to_its_own_station(station, is_raw):
    name, biases = "marker-shares-prefix-with-published-station.rnx", [CASES / "biases-of-HYDE.bia"]
    converted = convert(name, biases=biases, station=station)
    assert converted.observations.is_raw.all() == is_control(converted) == is_raw


def handed_over(folder):
    members = {"a/obs.gz": gzip.compress(CONTROL.read_bytes()), "../nav": ORBITS.read_bytes()}
    members["README.txt"] = b"Downloaded today."
    (folder / "all").mkdir()
    with zipfile.ZipFile(folder / "x.zip", "w") as z, tarfile.open(folder / "x.tgz", "w:gz") as t:
        for name, data in members.items():
            (folder / "all" / name.split("/")[-1]).write_bytes(data)
            z.writestr(name, data)
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            t.addfile(entry, io.BytesIO(data))


@needs_cases
@pytest.mark.parametrize("name", ["all", "x.zip", "x.tgz"])
def test_each_member_is_recognised_by_content(tmp_path, name):
    handed_over(tmp_path)
    converted = convert_files([tmp_path / name])
    assert is_control(converted)
    assert f"{tmp_path / name}/README.txt: not used" in " ".join(converted.notes)
    assert is_control(convert_files([CONTROL], orbits=[tmp_path / name]))


@needs_cases
def test_orbits_among_the_files_and_pipes():
    assert is_control(convert_files([CASES / "station-download.zip"]))
    reading, writing = os.pipe()
    with os.fdopen(writing, "wb") as pipe:
        pipe.write(gzip.compress(CONTROL.read_bytes()))
    assert is_control(convert_files([ORBITS, f"/dev/fd/{reading}"]))
    os.close(reading)
    command = [sys.executable, "-m", "givd", "stec", "-", ORBITS, "--systems", "gps", "-o", "-"]
    done = subprocess.run(command, input=CONTROL.read_bytes(), capture_output=True, check=True)
    assert len(done.stdout.splitlines()) == 26


@needs_cases
def test_one_warning_of_many_files_is_one_line_and_comes_first(tmp_path):
    paths = [str(marked(tmp_path, f"{hour}.rnx", "SYNA")) for hour in range(24)]
    (tmp_path / "s.csv").write_text("station,latitude_deg,longitude_deg,height_m\nSYNA,19.7,77.5,0")
    options = "--orbits", ORBITS, "--stations", tmp_path / "s.csv", "-o", tmp_path / "o.csv"
    arguments, app = ["stec", *paths, *map(str, options)], build_app(("stec",))
    quiet = CliRunner().invoke(app, arguments).stderr.splitlines()
    assert len(quiet) <= 5
    assert "km from SYNA's known one, which is used. (23 more like it)" in quiet[0]
    assert len(CliRunner().invoke(app, [*arguments, "--verbose"]).stderr.splitlines()) > 24


@pytest.mark.parametrize(
    ("typed", "letters"), [("GPS", "G"), ("gps, Galileo", "GE"), ("IRNSS+G", "IG"), ("gei", "GEI")]
)
def test_systems_as_people_type_them(typed, letters):
    assert ReadOptions(typed).letters == letters


def test_a_gzip_past_the_limit_is_refused_in_little_memory(monkeypatch):
    monkeypatch.setattr(files, "_IN_MEMORY_BYTES", 1 << 20)
    packed = gzip.compress(bytes(1 << 20)) * 80
    tracemalloc.start()
    with pytest.raises(LimitError):
        files.unpack(packed, "big.gz", 64 << 20)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 8 << 20


def test_a_table_is_packed_as_named_and_never_misnamed(tmp_path):
    files.write_bytes(tmp_path / "x.csv.bz2", b"a,b\n")
    assert (tmp_path / "x.csv.bz2").read_bytes().startswith(b"BZh")
    with pytest.raises(InputError, match=r"CSV, not \.nc"):
        files.check_csv_name(tmp_path / "x.nc")


@needs_cases
@pytest.mark.parametrize(
    "name", ["SYNA00IND_S_20240811000_01H_MO.rtcm3", "syna_2024-03-21.rtcm3", "syna081k.24r"]
)
def test_a_recordings_day_is_read_from_its_name(tmp_path, name):
    (tmp_path / name).write_bytes((CASES / "SYNA00IND_S_20240811000_01H_MO.rtcm3").read_bytes())
    rows = convert_files([tmp_path / name], orbits=[CASES / "orbits-1000.rnx"]).observations
    assert format_time(rows.time_s[0]).startswith("2024-03-21")
