"""The manual's examples, run as a reader would run them."""

import csv
import json
import os
import re
import shutil
import subprocess
import sysconfig
import time
from datetime import UTC, datetime

import pytest

from givd.client import Client, Rays, from_json
from tests.api.conftest import fitted  # noqa: F401
from tests.support import ROOT
from tests.support.readme import DEMO_URL
from tests.support.server import SLOT_S

NOW_S = SLOT_S + 60  # the clock of the `fitted` server


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


PYTHON = {
    f"{page.stem}-{number}": code
    for page in sorted((ROOT / "docs").glob("*.md"))
    for number, code in enumerate(blocks(page.name, "python"), 1)
    if page.name != "storm.md"  # it needs real files, and test_storm.py runs it
}


@pytest.fixture
def demo(request):
    """A small simulated server, in place of the demo."""
    return request.getfixturevalue("fitted")


def shell(script, folder):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    variables = os.environ | {"PATH": path, "PWD": str(folder), "no_proxy": "*"}
    done = subprocess.run(
        ["/bin/sh", "-ec", script], cwd=folder, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("name", PYTHON)
def test_a_python_example_runs(name, demo, tmp_path, monkeypatch, capsys):
    frames = demo.client.get("/v1/broadcast/navic?format=bytes").raise_for_status().content
    (tmp_path / "navic.bin").write_bytes(frames)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(time, "time", lambda: NOW_S)
    exec(PYTHON[name].replace(DEMO_URL, demo.url), {})
    printed = capsys.readouterr().out
    assert bool(printed) == ("print(" in PYTHON[name])
    assert not re.search(r"\bnan\b|delay_m=None|^None", printed, re.M), "it printed no answer"


def test_the_documented_formulas_give_the_servers_answer(demo):
    code, _ = blocks("formats.md", "python")
    exec(code, names := {})
    ray = {"latitude_deg": 13, "longitude_deg": 77.5, "azimuth_deg": 45, "elevation_deg": 40}
    served = demo.client.get("/v1/delay", params=ray | {"model": "ashf"}).json()
    document = demo.client.get("/v1/coefficients/ashf").json()
    own_tecu = names["slant_tec"](document, datetime.fromtimestamp(NOW_S, UTC), **ray)
    assert own_tecu == pytest.approx(served["stec_tecu"], abs=0.001)


def test_fifty_documented_lines_give_the_servers_nowcast(demo):
    _, code = blocks("formats.md", "python")
    assert len(code.splitlines()) <= 50
    assert "givd" not in code
    exec(code, names := {})
    document = demo.client.get("/v1/coefficients/nowcast").json()
    rays = [(13, 77.5, 45, 40), (28, 80, 200, 8), (33, 92, 30, 20), (-30, 77, 0, 90)]
    asked = Rays.of(NOW_S, *zip(*rays))
    served, held = Client(demo.url, http=demo.client).delays(asked), from_json(document)
    assert served.ok[:2].all()
    assert not served.ok.all()
    for row, ray in enumerate(rays):
        status, stec_tecu, bound_tecu = names["nowcast"](document, NOW_S, *ray)
        assert served.ray(row).status == status
        if status == "ok":
            assert stec_tecu == pytest.approx(served.stec_tecu[row], abs=0.002)
            assert bound_tecu == pytest.approx(held.predict(asked).bound_tecu[row], rel=1e-4)


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl; apt install curl")
def test_the_quick_start_gives_a_grid_and_a_delay(demo, tmp_path):
    start, *requests = blocks("quickstart.md", "sh")
    assert start.startswith("make demo")  # tests/cli/test_demo.py runs the demo itself
    *grid, delay = shell("".join(requests).replace(DEMO_URL, demo.url), tmp_path).splitlines()
    assert len(list(csv.DictReader(grid))) == 90
    assert json.loads(delay)["status"] == "ok"


def test_the_tutorial_leads_from_rinex_to_delays(data, tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    for name in re.findall(r"^\| `(.*?)`", text, re.M):
        (source,) = (data / "europe-2020-10-29").rglob(name)
        (tmp_path / name).symlink_to(source)
    shell("".join(blocks("tutorial.md", "sh")), tmp_path)

    grid = rows(tmp_path / "grid.csv")
    status = {(float(p["latitude_deg"]), float(p["longitude_deg"])): p["status"] for p in grid}
    assert (status[50, 5], status[30, 40]) == ("ok", "not_monitored")
    delays = rows(tmp_path / "delays.csv")
    assert sum(bool(row["delay_m"]) for row in delays) > 0.85 * len(delays)
