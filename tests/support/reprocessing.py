"""A small simulated archive, and a Dask cluster on loopback."""

import os
import re
import sys
from dataclasses import replace

import numpy as np
import yaml
from distributed import Client

from givd.formats.receivers.sightings import track_of_tec
from givd.formats.tables.observations import write_csv
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s, to_datetime
from givd.study.simulator import Simulator
from givd.study.simulator.network import INDIAN_SITES, ORBITS
from tests.support import ROOT
from tests.support.processes import Process, eventually, reserved_port
from tests.support.receivers import rinex_epoch, rinex_header, types_record

GPS_LEAD_S = 18
FIRST_S = calendar_s(2024, 3, 20)
SITES = {name: INDIAN_SITES[name] for name in ("BANG", "CHEN", "HYDE")}


def simulated_rows(names, start_s, end_s, step_s=60):
    """Raw, from the start until before the end, and on GPS time's minutes as a receiver's are."""
    simulator = Simulator(sites={name: INDIAN_SITES[name] for name in names}, systems="G")
    rows = simulator.observe(start_s - step_s, end_s - step_s, step_s, raw=True)
    return replace(rows, time_s=rows.time_s - GPS_LEAD_S).sorted()


def rinex_text(start_s, end_s, name="BANG", marker="bang00IND"):
    rows, epochs = simulated_rows([name], start_s, end_s), {}
    for index, link in enumerate(rows.links):
        own = rows[rows.link == index]
        tecu, held = own.stec_tecu, np.zeros(len(own), bool)
        track = track_of_tec(link.satellite, link.signals, own.time_s, tecu, tecu, held)
        codes = track.code_high_m + 2.2e7, track.code_low_m + 2.2e7
        phases = track.phase_high_cycles + 1e8, track.phase_low_cycles + 1e8
        for time_s, *values in zip(own.time_s, *codes, *phases):
            epochs.setdefault(time_s, {})[link.satellite] = values
    types = types_record("G", ["C1W", "C2W", "L1W", "L2W"])
    header = rinex_header(types, ecef_m=INDIAN_SITES[name].ecef_m).replace("bang00IND", marker)
    return header + "".join(rinex_epoch(time_s, epochs[time_s]) for time_s in sorted(epochs))


def sp3_text(day_s, days=1):
    """With both midnights of GPS time, as CODE's has."""
    lines = ["#dP2024  3 20", "%c M  cc GPS"]
    for gps_s in np.arange(day_s, day_s + days * DAY_S + 1, 900):
        lines.append(f"*  {to_datetime(gps_s):%Y %m %d %H %M %S}.0000000")
        for name in (name for name in ORBITS if name[0] == "G"):
            position_km = ORBITS[name].ecef_m(np.array(gps_s)) / 1e3
            lines.append(f"P{name}" + "".join(f"{km:14.6f}" for km in position_km))
    return "\n".join([*lines, "EOF\n"])


def station_list(sites):
    rows = (f"{n},{s.latitude_deg},{s.longitude_deg},{s.height_m}\n" for n, s in sites.items())
    return "station,latitude_deg,longitude_deg,height_m\n" + "".join(rows)


def write_archive(folder):
    """20–22 March: three hours about the first midnight, and the third day's first hour.

    BANG has hourly RINEX files. CHEN and HYDE share one table.
    """
    hours_s = [FIRST_S + hour * HOUR_S for hour in (22, 23, 24, 48)]
    for name in ("obs", "orbits"):
        (folder / name).mkdir(parents=True)
    for start_s in hours_s:
        name = f"{to_datetime(start_s):bang-%d-%H}.rnx"
        (folder / "obs" / name).write_text(rinex_text(start_s, start_s + HOUR_S))
    tabled = [simulated_rows(["CHEN", "HYDE"], start_s, start_s + HOUR_S) for start_s in hours_s]
    (folder / "obs/table.csv").write_bytes(write_csv(Observations.concatenate(tabled)))
    for day in range(3):
        (folder / f"orbits/{20 + day}.sp3").write_text(sp3_text(FIRST_S + day * DAY_S))
    (folder / "stations.csv").write_text(station_list({n: SITES[n] for n in ("CHEN", "HYDE")}))
    return folder


def work_of(summary):
    """Station-days converted, days calibrated and days made."""
    return tuple(int(count) for count in re.findall(r": (\d+)", summary)[:3])


def dask_cluster(stack, folder, workers=2):
    """The services of docker/dask.yaml as processes on loopback: address, scheduler and workers."""
    services = yaml.safe_load((ROOT / "docker/dask.yaml").read_text())["services"]
    port = reserved_port(stack)

    def start(name, *more):
        words = (word.replace("scheduler", "127.0.0.1") for word in services[name]["command"])
        command = [*services[name]["entrypoint"], *(w.replace("8786", str(port)) for w in words)]
        env = os.environ | {"TMPDIR": str(folder)}
        return Process(stack, [sys.executable, "-m", *command, *more], cwd=folder, env=env)

    scheduler = start("scheduler")
    started = [start("worker", "--host=127.0.0.1", f"--name={n}") for n in range(workers)]
    return f"tcp://127.0.0.1:{port}", scheduler, started


def kill_a_busy_worker(address, workers, step, is_over):
    """As soon as one has a task of this step. Returns whether any did before the run was over."""

    def busy(client):
        tasks = client.processing().items()
        return [own for own, keys in tasks if any(key.startswith(step) for key in keys)]

    with Client(address, set_as_default=False) as client:
        found = eventually(lambda: busy(client) or is_over())
        if found is not True:
            name = client.run_on_scheduler(
                lambda dask_scheduler: dask_scheduler.workers[found[0]].name
            )
            workers[int(name)].kill()
    return found is not True
