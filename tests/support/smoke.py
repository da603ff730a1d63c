"""A short run through the product, in the current folder, with no test tools installed."""

import os
import pkgutil
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import httpx

import givd
from givd.client import Client
from givd.formats.tables.observations import write_csv
from givd.gnss.timescales import format_time
from givd.study.simulator import Simulator
from tests.support.receivers import START_S, navic_files

GIVD = sys.executable, "-m", "givd"
TOKEN = "test-admin-token"
AT_S = START_S + 18


def command(*arguments, **variables):
    subprocess.run([*GIVD, *arguments], env=os.environ | variables, check=True)


def fit(admin, model):
    asked = admin.post("/v1/admin/refits", json={"model": model, "at": format_time(AT_S)})
    place = asked.raise_for_status().headers["location"]
    while (job := admin.get(place).json())["state"] not in ("succeeded", "failed"):
        time.sleep(0.1)
    assert job["state"] == "succeeded", job


def use_server(url, admin):
    simulator = Simulator()
    for name, site in simulator.sites.items():
        admin.put(f"/v1/admin/stations/{name}", json=asdict(site)).raise_for_status()
    Path("rows.csv").write_bytes(write_csv(simulator.observe(AT_S - 3600, AT_S, 300)))
    command("push", "rows.csv", "--server", url, GIVD_STATION_TOKEN=TOKEN)
    for model in ("shf", "nowcast"):
        fit(admin, model)
    with Client(url) as client:
        assert 0.5 < client.delay(20, 78, 0, 90, at=AT_S).delay_m < 30
    assert "givd_observation_rows_total" in admin.get("/metrics").raise_for_status().text
    at = {"at": format_time(AT_S)}
    for path in ("/v1/grid", "/v1/broadcast/sbas", "/v1/biases"):
        admin.get(path, params=at).raise_for_status()
    for path in ("/", "/docs", "/openapi.json", "/v1/products/ionex?at=" + at["at"]):
        admin.get(path).raise_for_status()
    assert admin.get("/v1/products/netcdf", params=at).content.startswith(b"\x89HDF")


def main():
    for module in pkgutil.walk_packages(givd.__path__, "givd."):
        if not module.name.endswith("__main__"):
            import_module(module.name)
    assert Path(givd.__file__).is_relative_to(sys.prefix)
    command("--help")
    rinex, orbit = navic_files(Path())
    command("stec", rinex, "--orbits", orbit, "-o", "stec.csv")
    command("stec", rinex, "--orbits", orbit, "--vertical", "-o", "stec.parquet")
    command("plot", "series", rinex, "--orbits", orbit, "-o", "plot.png")
    with tempfile.TemporaryDirectory(prefix="givd-test-") as folder:
        settings = {"GIVD_DATA_DIR": folder, "GIVD_ADMIN_TOKEN": TOKEN, "GIVD_RATE_LIMIT": "0"}
        options = {"env": os.environ | settings, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([*GIVD, "serve", "--port=0"], **options) as server:
            try:
                url = next(
                    m[0] for line in server.stdout if (m := re.search(r"http://[\d.:]+", line))
                )
                headers = {"Authorization": f"Bearer {TOKEN}"}
                with httpx.Client(
                    base_url=url, headers=headers, timeout=60, trust_env=False
                ) as admin:
                    use_server(url, admin)
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
