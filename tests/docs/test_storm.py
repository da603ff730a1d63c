"""The second tutorial, on three evenings of IISC's GPS."""

import re
import shlex
from pathlib import Path

import polars as pl
import pytest
from PIL import Image
from typer.testing import CliRunner

from givd import notebook
from givd.cli import build_app
from givd.formats.files import read_bytes
from tests.docs.test_examples import blocks
from tests.support import ROOT

EVENINGS = {16: (15, 19), 18: (18, 22), 19: (18, 22)}  # by day, the first hour and the end
ORBITS = ("COD0MGXFIN_20260160000_01D_05M_ORB.SP3.gz", "extrapolated-017-021.sp3.gz")


def gps_evening(path, day, hours):
    header, end, body = read_bytes(path).partition(b"END OF HEADER")
    first, last = (body.index(b"> 2026 01 %d %d 00" % (day, hour)) for hour in hours)
    lines = [header + end]
    for epoch in body[first:last].split(b">")[1:]:
        title, *records = epoch.splitlines()
        gps = [record for record in records if record.startswith(b"G")]
        lines += [b">%s%3d" % (title[:31], len(gps)), *gps]
    return b"\n".join([*lines, b""])


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    folder, source = tmp_path_factory.mktemp("storm"), data / "india-2026-01"
    for name in ("obs", "orbits"):
        (folder / name).mkdir()
    for day, hours in EVENINGS.items():
        name = f"IISC00IND_R_20260{day}0000_01D_30S_MO"
        evening = gps_evening(source / f"obs/{name}.crx.gz", day, hours)
        (folder / f"obs/{name}.rnx").write_bytes(evening)
    for name in ORBITS:
        (folder / "orbits" / name).symlink_to(source / name)
    return folder


def test_the_commands_lead_from_files_to_the_fall_after_the_storms_onset(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("GIVD_REGION", "5,20,70,85")
    # In this process, which saves importing Matplotlib and xarray for each.
    app = build_app(("reprocess", "plot"))
    for line in "".join(blocks("storm.md", "sh")).splitlines():
        program, *words = shlex.split(line)
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert (program, done.exit_code) == ("givd", 0), done.output
        if words[0] == "plot":
            Image.open(words[-1]).verify()

    overhead = notebook.read_maps("final")["vtec"].sel(latitude=13, longitude=77.5)
    falls_tecu = {
        day: float(overhead.loc[f"2026-01-{day}T20:00"] - overhead.loc[f"2026-01-{day}T21:00"])
        for day in (18, 19)
    }
    assert falls_tecu == pytest.approx({18: 1.5, 19: 19}, abs=1.5)
    events = {day: pl.read_csv(f"final/givd_final_202601{day}_depletions.csv") for day in (16, 18)}
    assert len(events[16]) >= 3
    assert events[18].is_empty()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_notebook_finds_the_bubbles_of_the_16th(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    (code,) = blocks("storm.md", "python")
    exec(code, {})
    assert re.match("2026-01-16T1[67]:", capsys.readouterr().out)
    for name in ("bubbles.png", "night.png"):
        Image.open(name).verify()


def test_the_picture_is_small():
    assert Path(ROOT, "docs/storm.png").stat().st_size < 200_000
