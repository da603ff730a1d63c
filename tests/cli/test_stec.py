import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from givd.cli import build_app
from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.readers import Kind, detect
from givd.formats.tables.observations import write_csv
from givd.gnss.mapping import ThinShell
from tests.support.fits import SIMULATOR, simulated_rows
from tests.support.receiver_tables import WEEK, accord_csv, cmn, cmn_row
from tests.support.receivers import SITE


def stec(folder, *arguments):
    command = [sys.executable, "-m", "givd", "stec", *arguments, "-o", "out.csv"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_bad_files_are_reported_and_the_others_are_written(tmp_path):
    files = {"a": accord_csv("L5"), "junk": "hello", "b": accord_csv("S"), "c": cmn(cmn_row(0))}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = stec(tmp_path, *files, "absent", "--station", "triv", "--date", "2024-03-21")
    assert done.returncode == 1
    for line in (
        "Not used: junk: this is a file of no known format",
        "Not used: absent: No such file",
        "Read 3 of 5 files: GPS 1, NavIC 60; 2024-03-20T23:59:42Z to 2024-03-21T23:29:12Z.",
        "61 rows from TRIV: 1 debiased, 60 raw.",
        "givd: 2 of 5 files could not be used (junk, absent)",
    ):
        assert line in done.stderr
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 62


def test_push_sends_a_pair_of_accord_files_despite_a_bad_one(server, tmp_path):
    files = {"a": accord_csv("L5"), "junk": "hello", "b": accord_csv("S")}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    words = ["push", *(str(tmp_path / name) for name in files), "--server", server.url]
    env = {"GIVD_STATION_TOKEN": server.register("BANG", SITE), "XDG_DATA_HOME": str(tmp_path)}
    result = CliRunner().invoke(
        build_app(("push",)), [*words, "--station", "BANG", "--week", str(WEEK)], env=env
    )
    assert "60 accepted" in result.output
    assert isinstance(result.exception, InputError)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command in a folder with `raw.csv`, `debiased.csv` and `sites.csv`."""
    monkeypatch.chdir(tmp_path)
    for name in ("raw", "debiased"):
        rows = simulated_rows(1, raw=name == "raw")
        Path(f"{name}.csv").write_bytes(write_csv(rows[rows.station == "BHOP"].sorted()))
    site = ",".join(map(str, astuple(SIMULATOR.sites["BHOP"])))
    Path("sites.csv").write_text(f"station,lat,lon,height\nBHOP,{site}\n")

    def run(words):
        arguments = ["stec", *words.split()]
        return CliRunner().invoke(build_app(("stec",)), arguments, catch_exceptions=False).stderr

    return run


@pytest.mark.parametrize("name", ["v.csv", "v.PARQUET", "v.parquet.gz"])
def test_a_vertical_table_reads_back_as_the_observation_table(run, name):
    assert "raw:" not in run(f"debiased.csv --stations sites.csv --vertical --mask 0 -o {name}")
    assert (detect(read_bytes(Path(name))) is Kind.PARQUET) == (name != "v.csv")
    run(f"{name} -o back.csv")
    assert Path("back.csv").read_bytes() == Path("debiased.csv").read_bytes()


def test_the_mask_height_and_means_are_applied(run):
    run("debiased.csv --stations sites.csv -o placed.parquet")
    said = run("placed.parquet --height 450 --means means.csv -o v.csv")
    rows, table, means = map(pl.read_csv, ("debiased.csv", "v.csv", "means.csv"))
    low = (rows["elevation_deg"] < 20).sum()
    assert f"Left out {low} rows below 20°" in said
    assert len(table) == len(rows) - low < len(rows)
    slant = ThinShell(450).slant_factor(table["elevation_deg"].to_numpy())
    np.testing.assert_allclose(table["vtec_tecu"] * slant, table["stec_tecu"], atol=1e-3)
    wanted = table.group_by("time").agg(pl.col("vtec_tecu").mean()).sort("time")
    np.testing.assert_allclose(means["vtec_tecu"], wanted["vtec_tecu"], atol=1e-3)


def test_raw_rows_get_no_vertical_tec_and_the_user_is_told_how_to_calibrate(run):
    said = run("raw.csv --stations sites.csv --vertical -o v.parquet")
    table = pl.read_parquet("v.parquet")
    assert table["vtec_tecu"].null_count() == table["pierce_latitude_deg"].count() == len(table)
    for words in (f"{len(table)} of the {len(table)} rows written are raw", "givd calibrate"):
        assert words in said


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent.csv --mask 90", "mask, 90°"),
        ("absent.csv --height 0", "height, 0 km"),
        ("absent.csv --means m.nc", "CSV, not .nc"),
        ("absent.csv --means ./out.csv", "a file of their own"),
        ("raw.csv --vertical", "no position for BHOP. Give it with --stations"),
        ("raw.csv --mask 89.9", "every row is below 89.9°"),
    ],
)
def test_a_refusal_leaves_the_old_output(run, words, cause):
    Path("out.csv").write_text("kept")
    with pytest.raises(InputError, match=cause):
        run(f"{words} -o out.csv")
    assert Path("out.csv").read_text() == "kept"
