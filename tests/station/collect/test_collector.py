"""The collector against a real server, on loopback."""

import re
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from types import SimpleNamespace

import hatanaka
import httpx
import pytest

from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.gnss.timescales import calendar_s
from givd.service.scheduling.worker import catch_up
from givd.station.collect import collector
from givd.station.collect.registry import AdminUplink
from givd.station.delivery import outbox
from givd.station.delivery.uplink import Uplink
from givd.station.network.plan import read_network
from givd.station.push import prepare
from tests.support.archives import file_server
from tests.support.following import wait_for
from tests.support.receivers import SITE, navic_files
from tests.support.server import ADMIN_TOKEN, bearer, running_server

DELHI = Site(28.6, 77.2, 230)


@contextmanager
def collecting(server, path):
    said, stop, reload = [], threading.Event(), threading.Event()
    with AdminUplink(server.url, ADMIN_TOKEN, said.append) as uplink:
        own = collector.Collector(path, uplink, path.parent / "spool", said.append, poll_s=0.1)
        thread = threading.Thread(target=own.run, args=(read_network(path), stop, reload))
        thread.start()
        try:
            yield SimpleNamespace(said=said, reload=reload.set)
        finally:
            stop.set()
            thread.join()


def sources(client):
    return {one["name"]: one for one in client.get("/v1/admin/sources").json()["sources"]}


def state(client, name):
    return sources(client).get(name, {}).get("state")


def newest(client, name):
    return sources(client).get(name, {}).get("newest_data_at")


def receiver(folder):
    (folder / "bang").mkdir()
    _, orbit = navic_files(folder / "bang")
    orbit.rename(folder / orbit.name)
    return 'orbits = ["navic.sp3"]\n[stations.BANG]\nsource = "bang"\n'


def test_indias_three_stations_give_a_grid_with_no_other_setting(
    data, database_url, tmp_path, monkeypatch
):
    india, path = data / "india-2026-01", tmp_path / "india.toml"
    for file in india.glob("obs/*_2026015*"):  # its first three hours, for speed
        text = hatanaka.decompress(file.read_bytes())
        (tmp_path / file.name).write_bytes(
            text[: re.search(rb"> 2026 +0?1 15 +0?3 ", text).start()]
        )
    (tmp_path / "brdc0150.26n.gz").symlink_to(india / "brdc0150.26n.gz")
    settings, now_s = {"GIVD_DATABASE_URL": database_url}, calendar_s(2026, 1, 15, 3) + 60
    with file_server(tmp_path) as url, running_server(settings, clock=lambda: now_s) as server:
        name = "00IND_R_{yyyy}{ddd}0000_01D_30S_MO.crx.gz"
        stations = [f'[stations.{s}]\nsource = "{url}/{s}{name}"' for s in ("IISC", "IITK", "DRDN")]
        path.write_text("\n".join([f'orbits = ["{url}/brdc{{ddd}}0.{{yy}}n.gz"]', *stations]))
        monkeypatch.setenv("GIVD_ADMIN_TOKEN", ADMIN_TOKEN)
        words = "--server", server.url, "--start", "2026-01-15", "--end", "2026-01-16"
        command = sys.executable, "-m", "givd", "collect", path, "--spool", tmp_path / "s", *words
        subprocess.run(command, check=True, timeout=300)
        assert [state(server.admin, name) for name in ("IISC", "IITK", "DRDN")] == ["ok"] * 3
        catch_up(server.service)
        points = server.client.get("/v1/grid").raise_for_status().json()["points"]
    vtec_tecu = [point["vtec_tecu"] for point in points if point["status"] == "ok"]
    assert len(vtec_tecu) >= 10
    assert 2 < min(vtec_tecu) < max(vtec_tecu) < 60


def test_bad_sources_hold_up_no_other_and_a_bad_reload_changes_nothing(server, tmp_path):
    path, text = tmp_path / "network.toml", receiver(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"127.0.0.1:{mute.getsockname()[1]}/MUTE"
        others = f'[stations.MUTE]\nsource = "ntrip://me:s3cret@{address}"\n'
        path.write_text(text + others + '[stations.GONE]\nsource = "gone"\n')
        with collecting(server, path) as own:
            wait_for(lambda: newest(server.admin, "BANG") and state(server.admin, "GONE"))
            seen = sources(server.admin)
            assert [seen[name]["state"] for name in ("GONE", "MUTE")] == ["failing", "waiting"]
            assert seen["MUTE"]["address"] == f"ntrip://{address}"
            registered = server.client.get("/v1/stations/BANG").json()
            assert registered["latitude_deg"] == pytest.approx(SITE.latitude_deg)

            path.write_text(text + "postion = [1, 2, 3]\n")
            own.reload()
            wait_for(lambda: state(server.admin, "network file") == "failing")
            assert "line 4" in sources(server.admin)["network file"]["detail"]
            assert (
                sources(server.admin)["MUTE"]["reported_at"]
                == (sources(server.admin)["network file"]["reported_at"])
            )
            path.write_text(text)
            own.reload()
            wait_for(lambda: state(server.admin, "network file") == "ok")
    assert "s3cret" not in " ".join(own.said)


def test_distant_files_wait_until_the_registration_is_corrected(server, tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "RECHECK_SITE_S", 0.1)
    (path := tmp_path / "network.toml").write_text(receiver(tmp_path))
    token = server.register("BANG", DELHI)
    with Uplink(server.url, token) as uplink:
        once = partial(prepare, [tmp_path / "bang"], uplink, orbits=[tmp_path / "navic.sp3"])
        with pytest.raises(InputError, match=r"held back: .* 1,7\d\d km from BANG's registered"):
            once()
        assert len(once(any_position=True).observations) == 240
    with collecting(server, path):
        wait_for(lambda: state(server.admin, "BANG") == "failing")
        assert "held back" in sources(server.admin)["BANG"]["detail"]
        assert not newest(server.admin, "BANG")
        server.admin.put("/v1/admin/stations/BANG", json=asdict(SITE)).raise_for_status()
        wait_for(lambda: newest(server.admin, "BANG"))


def test_serve_collects_and_passes_sighup_on(database_url, tmp_path, monkeypatch):
    (path := tmp_path / "network.toml").write_text(text := receiver(tmp_path))
    monkeypatch.setenv("GIVD_ADMIN_TOKEN", ADMIN_TOKEN)
    monkeypatch.setenv("GIVD_DATABASE_URL", database_url)
    monkeypatch.setenv("GIVD_DATA_DIR", str(tmp_path / "data"))
    command = [sys.executable, "-m", "givd", "serve", "--no-worker", "--port=0", "--network", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as serve:
        try:
            line = next(line for line in serve.stdout if line.startswith("Serving"))
            url = line.split()[2].rstrip(";")
            with httpx.Client(
                base_url=url, headers=bearer(ADMIN_TOKEN), trust_env=False, timeout=60
            ) as client:
                wait_for(lambda: newest(client, "BANG"))
                path.write_text(text + '[stations.ROOF]\nsource = "data"\nposition = [28, 77, 9]')
                serve.send_signal(signal.SIGHUP)
                wait_for(lambda: client.get("/v1/stations/ROOF").is_success)
        finally:
            serve.terminate()
    assert serve.returncode == 0
