"""`givd reprocess` on a simulated archive, with real Dask processes and an S3 stand-in."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
import xarray as xr
from typer.testing import CliRunner

from givd import installs
from givd.archive.workspace import RunError, Workspace
from givd.cli import build_app
from givd.errors import InputError
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.station.network.transfers import s3_client
from tests.support import reprocessing
from tests.support.archives import file_server, s3_server
from tests.support.reprocessing import (
    FIRST_S,
    dask_cluster,
    kill_a_busy_worker,
    rinex_text,
    sp3_text,
    write_archive,
)

SETTINGS = {"GIVD_REGION": "10,20,75,85", "GIVD_NOWCAST__BASIS_RAYS": "50", "GIVD_SIMULATED": "1"}
DAYS = "20240320", "20240321", "20240322"


def inputs(folder):
    return f"{folder}/obs", f"--orbits={folder}/orbits/*.sp3", f"--stations={folder}/stations.csv"


def reprocess(*words, **variables):
    words = ["reprocess", *map(str, words)]
    return CliRunner().invoke(build_app(("reprocess",)), words, env=SETTINGS | variables)


def work_of(result):
    assert result.stdout, result.exception
    return reprocessing.work_of(result.stdout)


def products(folder):
    return {path.name: path.read_bytes() for path in folder.glob("givd_*")}


def times_written(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
    return {str(path.relative_to(folder)): path.stat().st_mtime_ns for path in files}


def manifest(folder, name="manifest.json"):
    return json.loads((folder / name).read_text())


def as_a_program(*words):
    command = [sys.executable, "-m", "givd", "reprocess", *map(str, words)]
    return subprocess.run(command, env=os.environ | SETTINGS, capture_output=True, text=True)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """The archive, and what one local worker makes of it."""
    folder = write_archive(tmp_path_factory.mktemp("archive"))
    output = tmp_path_factory.mktemp("products")
    done = as_a_program(*inputs(folder), "-o", output, "--workers=1")
    assert done.returncode == 0, done.stderr
    return SimpleNamespace(archive=folder, output=output, done=done, products=products(output))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    with ExitStack() as stack:
        s3 = stack.enter_context(
            s3_server(stack.enter_context(pytest.MonkeyPatch.context()), folder)
        )
        s3.create_bucket(Bucket="research")
        s3_client.cache_clear()
        stack.callback(s3_client.cache_clear)
        address, scheduler, workers = dask_cluster(stack, folder)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers, s3=s3)


@pytest.fixture
def again(first, cluster, tmp_path):
    """Copies of the archive and its products, and a function that runs the one into the other."""
    archive = shutil.copytree(first.archive, tmp_path / "in")
    output = shutil.copytree(first.output, tmp_path / "out")

    def run(*more, given=None, **variables):
        words = *(given or inputs(archive)), *more, "-o", output, "--scheduler", cluster.address
        return reprocess(*words, **variables)

    return SimpleNamespace(archive=archive, output=output, run=run)


def test_each_day_has_its_products_and_xarray_joins_them(first):
    assert work_of(first.done) == (9, 3, 3)
    assert sorted(first.done.stderr.splitlines())[0].startswith("2024-03-20: 3 stations")
    endings = ".nc", ".24i", ".BIA", "_rows.parquet", "_depletions.csv"
    assert set(first.products) == {f"givd_final_{day}{end}" for day in DAYS for end in endings}
    with xr.open_mfdataset(f"{first.output}/*.nc") as maps:
        assert maps.vtec.shape == (3 * 288, 21, 21)
        assert (np.diff(maps.time) == np.timedelta64(5, "m")).all()
        night = maps.vtec.sel(time=slice("2024-03-20T23:00", "2024-03-21T00:45"))
        over_bang = night.sel(latitude=13, longitude=77.5).to_numpy()
    steps_tecu = np.abs(np.diff(over_bang))
    assert steps_tecu[11] <= np.delete(steps_tecu, 11).max() < 1


def test_hourly_files_make_one_arc_which_runs_on_across_midnight(first):
    rows = pl.read_parquet(f"{first.output}/*[01]_rows.parquet").filter(station="BANG")
    arcs = rows.group_by("satellite", "arc").agg(span=pl.col("time").max() - pl.col("time").min())
    assert arcs["span"].dt.total_minutes().max() == 179


def test_the_manifests_give_inputs_settings_version_and_what_was_left_out(first):
    whole, day = manifest(first.output), manifest(first.output, "manifests/2024-03-22.json")
    paths = [*first.archive.glob("obs/*"), *first.archive.glob("orbits/*")]
    digests = {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}
    assert {own["address"]: own["sha256"] for own in whole["inputs"]} == digests
    assert whole["version"] == day["version"] == installs.version()
    assert whole["settings"]["nowcast"]["basis_rays"] == 50
    assert [own["name"] for own in day["inputs"]["orbits"]] == ["22.sp3"]
    assert any("No fit at 01:30–24:00" in note for note in day["left_out"])
    for name, digest in day["products"].items():
        assert hashlib.sha256(first.products[name]).hexdigest() == digest


def test_a_second_run_writes_nothing_and_needs_no_worker(first, monkeypatch):
    before = times_written(first.output)
    monkeypatch.delattr("givd.archive.cluster.Client")
    assert work_of(reprocess(*inputs(first.archive), "-o", first.output)) == (0, 0, 0)
    assert times_written(first.output) == before


def test_two_workers_give_the_same_bytes_despite_bad_files(first, tmp_path):
    (cut := tmp_path / "cut.rnx").write_text(rinex_text(FIRST_S, FIRST_S + 600)[:200])
    (nameless := tmp_path / "trivandrum.rnx").write_text(
        rinex_text(FIRST_S + 30 * DAY_S, FIRST_S + 30 * DAY_S + HOUR_S, "TRIV", "triv00IND")
    )
    output = tmp_path / "out"
    done = as_a_program(*inputs(first.archive), cut, nameless, "-o", output, "--workers=2")
    assert done.returncode == 1
    assert done.stderr.endswith("2 of the inputs could not be used. The others were.\n")
    assert products(output) == first.products
    bad_file, no_orbits = manifest(output)["left_out"]
    assert bad_file.startswith(str(cut))
    assert no_orbits.startswith("TRIV on 2024-04-19: no orbit file reaches this day")


def test_s3_takes_the_products_of_files_that_no_worker_can_see(first, cluster, monkeypatch):
    monkeypatch.chdir(first.archive)
    words = *inputs("/proc/self/cwd"), "-o", "s3://research/out", "--scheduler", cluster.address
    assert work_of(reprocess(*words)) == (9, 3, 3)
    for name, data in first.products.items():
        assert cluster.s3.get_object(Bucket="research", Key=f"out/{name}")["Body"].read() == data
    assert work_of(reprocess(*words)) == (0, 0, 0)
    cluster.s3.put_object(Bucket="research", Key=f"out/givd_final_{DAYS[2]}.nc", Body=b"damaged")
    assert work_of(reprocess(*words)) == (0, 0, 1)


def test_the_same_files_in_s3_need_nothing_redone(first, cluster, again):
    for path in (path for path in first.archive.rglob("*") if path.is_file()):
        key = f"in/{path.relative_to(first.archive)}"
        cluster.s3.put_object(Bucket="research", Key=key, Body=path.read_bytes())
    assert work_of(again.run(given=inputs("s3://research/in"))) == (0, 0, 0)
    assert manifest(again.output)["inputs"][0]["address"] == "s3://research/in/orbits/20.sp3"


def test_a_network_file_gives_the_same_rows(first, cluster, again, tmp_path):
    for path in first.archive.glob("orbits/*"):
        cluster.s3.put_object(Bucket="research", Key=f"sp3/{path.name}", Body=path.read_bytes())
    with file_server(first.archive) as url:
        (tmp_path / "net.toml").write_text(
            'orbits = ["s3://research/sp3/{dd}.sp3"]\n'
            f'[stations.ROOF]\nsource = "{url}/obs/bang-{{dd}}-{{hh}}.rnx"'
        )
        span = "--start=2024-03-22", "--end=2024-03-23", f"--downloads={tmp_path}/downloads"
        assert work_of(again.run(*span, given=["--network", tmp_path / "net.toml"])) == (1, 1, 1)
    name = f"givd_final_{DAYS[2]}_rows.parquet"
    roof, bang = pl.read_parquet(again.output / name), pl.read_parquet(first.output / name)
    assert set(roof["station"]) == {"ROOF"}
    assert roof["elevation_deg"].equals(bang.filter(station="BANG")["elevation_deg"])
    whole = manifest(again.output)
    assert len(whole["left_out"]) == 23  # the hours with no file
    assert [own.get("from_an_earlier_run") for own in whole["days"].values()] == [True, True, None]


def test_a_changed_file_redoes_its_day_and_the_neighbour_alone(first, again):
    start_s = FIRST_S + 2 * DAY_S
    (again.archive / "obs/bang-22-00.rnx").write_text(rinex_text(start_s, start_s + 2400))
    (again.archive / "orbits/next-week.sp3").write_text(sp3_text(start_s + DAY_S))
    before = times_written(again.output)
    assert work_of(again.run()) == (1, 1, 2)
    after = times_written(again.output)
    assert [after[name] == before[name] for name in (f"givd_final_{d}.nc" for d in DAYS)] == [
        1,
        0,
        0,
    ]
    assert (
        products(again.output)[f"givd_final_{DAYS[2]}.nc"]
        != first.products[f"givd_final_{DAYS[2]}.nc"]
    )
    assert len(list(again.output.glob(".givd/rows/2024-03-22/*"))) == 4


def test_a_changed_setting_redoes_only_the_steps_that_read_it(again):
    assert work_of(again.run(GIVD_SHF__DEGREE="3")) == (0, 0, 0)
    assert work_of(again.run(GIVD_REGION="10,15,75,80")) == (0, 0, 3)


def test_damaged_products_and_intermediates_are_made_again(first, again):
    (again.output / f"givd_final_{DAYS[2]}.BIA").unlink()
    hidden = again.output / ".givd"
    for path in [*hidden.glob("rows/2024-03-22/*"), again.output / f"givd_final_{DAYS[2]}.nc"]:
        data = bytearray(path.read_bytes())
        data[len(data) // 2 : len(data) // 2 + 300] = bytes(range(100)) * 3
        path.write_bytes(data)
    (hidden / "drafts/of-a-killed-worker").write_bytes(b"half")
    assert work_of(again.run())[2] == 1
    assert products(again.output) == first.products
    assert not list(hidden.glob("drafts/*"))


def test_a_day_outlives_its_files_but_not_their_correction(again):
    hour, others = again.archive / "obs/bang-22-00.rnx", inputs(again.archive)[1:]
    assert work_of(again.run(given=[hour, *others]))[2] == 1
    assert len(list(again.output.glob("*.nc"))) == 3
    earlier = again.archive / "obs/bang-20-22.rnx"
    hour.unlink()
    again.run(given=[earlier, *others])
    assert len(list(again.output.glob("*.nc"))) == 3
    hour.write_bytes(earlier.read_bytes())
    result = again.run(given=[hour, *others])
    assert "2024-03-22: removed" in result.stderr
    assert sorted(again.output.glob("*.nc")) == [
        again.output / f"givd_final_{d}.nc" for d in DAYS[:2]
    ]
    assert not list(again.output.rglob("*2024-03-22/*")) + list(again.output.glob("*20240322*"))


def test_a_worker_that_cannot_see_the_output_is_named(first, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = *inputs(first.archive), "-o", "/proc/self/cwd/out", "--scheduler", cluster.address
    assert "a worker cannot see /proc/self/cwd/out" in str(reprocess(*words).exception)


def test_a_task_that_fails_costs_its_station_until_the_next_run(first, again, monkeypatch):
    def convert(*_):
        raise MemoryError("no room")

    for path in again.output.glob(".givd/rows/2024-03-22/[Bc]*"):
        path.unlink()
    span = "--start=2024-03-22", "--end=2024-03-23"
    with monkeypatch.context() as patch:
        patch.setattr("givd.archive.steps.convert", convert)
        assert work_of(again.run(*span)) == (0, 1, 1)
        assert work_of(again.run(*span)) == (0, 0, 0)
    assert manifest(again.output)["left_out"] == ["BANG on 2024-03-22: MemoryError: no room"]
    assert work_of(again.run(*span)) == (1, 1, 1)


def test_forgetting_the_orbits_removes_nothing(first, again):
    error = again.run(given=[again.archive / "obs/bang-20-22.rnx"]).exception
    assert str(error) == "receiver files need orbits. Give them with --orbits."
    assert products(again.output) == first.products


def test_an_interrupted_run_resumes_and_a_killed_worker_changes_nothing(first, cluster, tmp_path):
    def interrupt(_, what, done, total):
        if (what, done) == ("Station-days", 5):
            signal.raise_signal(signal.SIGINT)

    words = *inputs(first.archive), "-o", tmp_path, "--scheduler", cluster.address
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("givd.cli.reprocess._Progress.count", interrupt)
        assert reprocess(*words).exit_code == 130
    with ThreadPoolExecutor() as pool:
        run = pool.submit(reprocess, *words)
        assert kill_a_busy_worker(cluster.address, cluster.workers, "publish", run.done)
    converted, _, made = work_of(run.result())
    assert (converted <= 4, made) == (True, 3)
    assert products(tmp_path) == first.products


def test_a_lost_scheduler_ends_the_run(first, cluster, tmp_path, monkeypatch):
    """The last to use the cluster."""

    def kill(_, what, done, total):
        if not killed:
            killed.append(cluster.scheduler.kill())

    killed = []
    monkeypatch.setattr("givd.cli.reprocess._Progress.count", kill)
    monkeypatch.setattr("givd.archive.cluster.CONNECT_S", 2)
    result = reprocess(*inputs(first.archive), "-o", tmp_path, "--scheduler", cluster.address)
    assert str(result.exception) == "the Dask scheduler was lost. Run this again to resume."


def test_one_run_at_a_time(first):
    with Workspace(str(first.output)).claimed():
        error = reprocess(*inputs(first.archive), "-o", first.output).exception
    assert isinstance(error, RunError)
    assert "another givd reprocess" in str(error)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent/*.rnx"], "absent/*.rnx: there is no such file"),
        (["https://user:secret@127.0.0.1/a.rnx"], "https://127.0.0.1/a.rnx: this is no path"),
        (["--network=net.toml"], "give both --start and --end"),
        (["a", "--start=2024-03-20T06:00", "--end=2024-03-21"], "--start and --end are whole"),
        (["a", "--start=2024-03-20", "--end=2024-03-20"], "--end must be after --start"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(words, cause, tmp_path):
    error = reprocess(*words, "-o", tmp_path / "out").exception
    assert isinstance(error, InputError)
    assert str(error).startswith(cause)
    assert not (tmp_path / "out").exists()


def test_the_extra_is_named_when_dask_is_absent():
    code = "import sys, givd.cli; sys.modules['distributed'] = None; givd.cli.main()"
    done = subprocess.run([sys.executable, "-c", code, "reprocess"], capture_output=True, text=True)
    assert done.stderr.endswith('run pip install ".[cluster]"\n')
