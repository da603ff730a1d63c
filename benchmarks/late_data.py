"""Hourly batches that come ten minutes late: `python -m benchmarks.late_data [--hours 24]`.

India's stations on 15 January 2026, levelled live, through HTTP and the scheduler on a moved clock.
Every five minutes a user at each station asks for the rays that the station then sees. Those count
that the nowcast covers in the end, when the late rows have refitted its slots.
"""

import argparse
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from tempfile import TemporaryDirectory

import numpy as np

from givd.client import Client, Delays, Rays
from givd.convert.files import convert_files
from givd.formats.readers import ReadOptions
from givd.formats.tables.observations import write_csv
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.timescales import HOUR_S, calendar_s
from givd.service.scheduling.worker import catch_up
from tests.support.datasets import INDIA
from tests.support.server import Server, running_server
from tests.support.service import Clock

LATE_S, STEP_S = 600, 300


@dataclass
class Answered:
    """Counts of rays."""

    covered: int = 0
    by_nowcast: int = 0
    by_best: int = 0
    from_forecast: int = 0


def run(
    server: Server,
    clock: Clock,
    sites: Mapping[str, Site],
    rows: Observations,
    start_s: float,
    hours: int,
) -> Answered:
    """Rays are asked for from the first batch's arrival until the last hour's end."""
    for name, site in sites.items():
        server.register(name, site)
    asked: list[tuple[Rays, Delays, Delays]] = []
    client, end_s = Client(server.url, http=server.client), start_s + hours * HOUR_S
    for step_s in np.arange(start_s + HOUR_S + LATE_S, end_s + LATE_S + 1, STEP_S).tolist():
        clock.now_s = step_s + 30  # past the grace
        if (step_s - LATE_S - start_s) % HOUR_S == 0:
            age_s = step_s - LATE_S - rows.time_s
            batch = write_csv(rows[(age_s >= 0) & (age_s < HOUR_S)])
            server.admin.post("/v1/observations", content=batch).raise_for_status()
        catch_up(server.service)
        if step_s < end_s and len(seen := rows[abs(rows.time_s - step_s) < 15]):
            latitude_deg = seen.per_row([sites[k.station].latitude_deg for k in seen.links])
            longitude_deg = seen.per_row([sites[k.station].longitude_deg for k in seen.links])
            angles_deg = latitude_deg, longitude_deg, seen.azimuth_deg, seen.elevation_deg
            rays = Rays.of(clock.now_s, *angles_deg)
            asked.append((rays, client.delays(rays), client.delays(rays, "best")))
    total = Answered()
    for rays, nowcast, best in asked:
        covered = client.delays(rays).ok
        total.covered += int(covered.sum())
        total.by_nowcast += int((covered & nowcast.ok).sum())
        total.by_best += int((covered & best.ok).sum())
        total.from_forecast += int((covered & best.ok & (best.model == "forecast")).sum())
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24, choices=range(2, 25), metavar="2..24")
    hours, start_s = parser.parse_args().hours, calendar_s(2026, 1, 15)
    day = convert_files(
        sorted((INDIA.folder / "obs").glob("*_2026015*")),
        orbits=sorted(INDIA.folder.glob("*.SP3.gz")),
        options=ReadOptions(levelling="live"),
    )
    clock = Clock(start_s)
    with TemporaryDirectory() as folder:
        variables = {"GIVD_DATA_DIR": folder, "GIVD_MODELS": "forecast", "GIVD_RATE_LIMIT": 0}
        with running_server(variables, clock=clock) as server:
            total = run(server, clock, day.sites, day.observations, start_s, hours)
    print(
        f"Of {total.covered:,} rays, nowcast answered {total.by_nowcast / total.covered:.2%} and "
        f"best {total.by_best / total.covered:.2%} ({total.from_forecast:,} from the forecast)."
    )
    sys.exit(total.by_best < total.covered)


if __name__ == "__main__":
    main()
