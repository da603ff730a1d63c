"""`givd fetch`, and `--network` on the commands that read past data."""

import json
import zipfile

import numpy as np
import pytest
from typer.testing import CliRunner

from givd.cli import build_app
from givd.cli.options import fetch_span, read_files
from givd.formats.tables.observations import write_csv
from givd.gnss.geometry import Site
from givd.gnss.timescales import DAY_S, format_time
from tests.support.archives import make_certificate, nginx
from tests.support.receivers import START_S, navic_files
from tests.support.scoring import write_stations
from tests.support.service import hour, open_service, simulated

SITES, ROWS = simulated(hour(3.1), hour(5.45))
SITES = dict(list(SITES.items())[::3])
ROWS = ROWS[np.isin(ROWS.station, list(SITES))]
NAMES = list(SITES)
RENAMED_SITES = dict(zip(["FIRST", *NAMES[1:]], SITES.values()))
DAY = "--start", format_time(hour(0))[:10], "--end", format_time(hour(24))[:10]


def givd(*arguments, **env):
    return CliRunner(env=env).invoke(build_app(arguments[:1]), list(map(str, arguments)))


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """Hourly tables on nginx. The file calls the first station FIRST, and alone has positions."""
    root, work = tmp_path_factory.mktemp("archive"), tmp_path_factory.mktemp("nginx")
    with nginx(root, work, make_certificate(work)) as (http, _):
        text = ""
        for name, site in SITES.items():
            rows = ROWS[ROWS.station == name]
            for at in (3, 4, 5):
                part = rows[(rows.time_s >= hour(at)) & (rows.time_s < hour(at + 1))]
                (root / f"{name}{at:02}.csv").write_bytes(write_csv(part))
            text += f"[stations.{'FIRST' if name == NAMES[0] else name}]\n"
            text += f'source = "{http}/{name}{{hh}}.csv"\n'
            text += f"position = {[float(value) for value in vars(site).values()]}\n"
        (work / "good.toml").write_text(text + '[stations.LIVE]\nsource = "tcp://127.0.0.1:9"\n')
        (work / "bad.toml").write_text(text + f'[stations.BAD]\nsource = "{http}/portal/{{ddd}}"\n')
        yield work


def span(start_h, end_h):
    return "--start", format_time(hour(start_h)), "--end", format_time(hour(end_h))


def test_fetch_tells_gaps_and_fails_only_for_errors(network, tmp_path):
    done = givd("fetch", network / "good.toml", *span(2, 5), "-o", tmp_path)
    assert done.exit_code == 0
    assert "FIRST: 2 of 3 files" in done.stderr
    assert f"{NAMES[0]}02.csv: there is no such file." in done.stderr
    assert "LIVE: skipped" in done.stderr
    done = givd("fetch", network / "bad.toml", *span(3, 6), "-o", tmp_path)
    assert "a login page" in done.stderr
    assert "could not be fetched (BAD)" in str(done.exception)
    assert len(list(tmp_path.glob("*/[!.]*"))) == 3 * len(NAMES)


def test_replay_uses_the_names_and_positions_and_goes_on_past_a_bad_source(
    network, database_url, tmp_path
):
    arguments = "--network", network / "bad.toml", *span(3, 4.5), "--models", "ashf"
    done = givd("replay", *arguments, GIVD_DATABASE_URL=database_url, GIVD_DATA_DIR=str(tmp_path))
    assert f"{(ROWS.time_s < hour(4.5)).sum():,} rows stored" in done.stdout
    assert "fitted" in done.stdout
    assert "could not be fetched (BAD)" in str(done.exception)
    with open_service(database_url, hour(6)) as service:
        sites = {row.id: row.site for row in service.stations.list()}
    assert sites == RENAMED_SITES


def test_evaluate_fetches_from_midnight_and_scores_as_it_does_files(network, tmp_path):
    common = *span(5, 5.5), "--hold-out", NAMES[1], "--models", "ashf", "--jobs", 1, "--json"
    done = givd("evaluate", "--network", network / "good.toml", "--downloads", tmp_path, *common)
    assert "FIRST: 3 of 6 files" in done.stderr
    stations = write_stations(network / "stations.csv", RENAMED_SITES)
    for path in tmp_path.glob(f"*/{NAMES[0]}*"):
        path.write_text(path.read_text().replace(NAMES[0], "FIRST"))
    plain = givd("evaluate", tmp_path, "--stations", stations, *common)
    ours, theirs = (json.loads(d.stdout)["models"]["ashf"]["overall"]["own"] for d in (done, plain))
    assert ours["slant_rms_tecu"] == pytest.approx(theirs["slant_rms_tecu"])


def test_receiver_files_take_the_networks_names_from_folders_and_archives(tmp_path):
    (tmp_path / "roof").mkdir()
    rinex, _ = navic_files(tmp_path / "roof")
    with zipfile.ZipFile(tmp_path / "mast.zip", "w") as archive:
        archive.write(rinex, rinex.name)
    (path := tmp_path / "network.toml").write_text(
        'orbits = "roof/navic.sp3"\n[stations]\nROOF.source = "roof"\n'
        'MAST = {source = "{station}.zip", position = [13, 77, 900]}'
    )
    fetched = fetch_span(path, START_S, START_S + DAY_S, tmp_path / "held")
    converted = read_files([], None, None, None, span=fetched)
    assert sorted(converted.observations.station_names()) == ["MAST", "ROOF"]
    assert converted.sites["MAST"] == Site(13, 77, 900) != converted.sites["ROOF"]
    assert givd("fetch", path, *DAY, "-o", tmp_path / "out").exit_code == 0
    assert {f.name for f in (tmp_path / "out").rglob("*.???")} >= {"mast.zip", "navic.sp3"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "needs --start and --end"),
        (("--start", "06:00", "--end", "2024-03-22"), "with their dates"),
        (("--start", "2024-03-22", "--end", "2024-03-22"), "It is exclusive"),
        (("--start", "1990-01-01", "--end", "2100-01-01"), "more than 200,000 files"),
    ],
)
def test_a_bad_span_is_refused(network, options, cause):
    assert cause in str(givd("replay", "--network", network / "good.toml", *options).exception)
