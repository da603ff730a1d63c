"""How fast simulated CSV is stored over HTTP: `python -m benchmarks.ingest`."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median

import psycopg

from benchmarks.ratios import Ratio
from givd.formats.tables.observations import write_csv
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.store.embedded.server import embedded_server
from givd.store.tables.observations import COLUMNS, encode_copy
from givd.study.simulator import Simulator
from tests.support.fits import MORNING_S, scattered_sites
from tests.support.server import Server, running_server

USUAL, LARGE = 26, 260
ROUNDS = 5  # after one that makes the links and warms the caches


@contextmanager
def _server() -> Iterator[tuple[Server, psycopg.Connection]]:
    """With PostgreSQL's own durability: every commit waits for the disk."""
    with (
        tempfile.TemporaryDirectory(prefix="givd-") as folder,
        embedded_server(Path(folder)) as url,
        running_server({"GIVD_DATABASE_URL": url, "GIVD_RATE_LIMIT": 0}) as server,
        psycopg.connect(url) as session,
    ):
        yield server, session


def _hour_of_rows(server: Server, stations: int) -> Observations:
    """One row a minute on every link."""
    sites = scattered_sites(stations)
    for name, site in sites.items():
        server.service.stations.put(name, site)
    return Simulator(sites=sites).observe(MORNING_S, MORNING_S + HOUR_S)


def _push_s(server: Server, rows: Observations, day: int) -> float:
    """Into a day of its own, so that each push meets an empty table, as the baseline does."""
    rows = replace(rows, time_s=rows.time_s + day * DAY_S)
    first, body = write_csv(replace(rows[:1], time_s=rows.time_s[:1] - HOUR_S)), write_csv(rows)
    server.admin.post("/v1/observations", content=first).raise_for_status()  # makes the partition
    started_s = time.perf_counter()
    answer = server.admin.post("/v1/observations", content=body)
    seconds = time.perf_counter() - started_s
    assert answer.raise_for_status().json()["accepted"] == len(rows)
    return seconds


def _copy_s(session: psycopg.Connection, rows: Observations) -> float:
    """At its best: rows already encoded and in key order, and a table with no partitions."""
    rows = rows.sorted()
    data = encode_copy(rows, rows.link)
    session.execute("CREATE TABLE baseline (LIKE observations INCLUDING ALL)")
    session.execute("CREATE TEMP TABLE staged (LIKE observations)")
    session.commit()
    started_s = time.perf_counter()
    with session.cursor().copy(f"COPY staged ({COLUMNS}) FROM STDIN (FORMAT binary)") as copy:
        copy.write(data)
    inserted = session.execute("INSERT INTO baseline TABLE staged ON CONFLICT DO NOTHING").rowcount
    session.commit()
    seconds = time.perf_counter() - started_s
    assert inserted == len(rows)
    session.execute("DROP TABLE baseline, staged")
    session.commit()
    return seconds


def _round(
    server: Server, session: psycopg.Connection, usual: Observations, large: Observations, n: int
) -> tuple[float, float, float, float]:
    """The last push goes back a day, so it must be merged with what might be there."""
    return (
        _copy_s(session, usual),
        _push_s(server, usual, day=3 * n + 1),
        _push_s(server, large, day=3 * n + 2),
        _push_s(server, usual, day=3 * n),
    )


def measure() -> list[Ratio]:
    with _server() as (server, session):
        usual, large = _hour_of_rows(server, USUAL), _hour_of_rows(server, LARGE)
        rounds = [_round(server, session, usual, large, n) for n in range(ROUNDS + 1)]
    copy_s, usual_s, large_s, late_s = map(median, zip(*rounds[1:]))
    return [
        Ratio(
            "CSV ingest over HTTP, rows per second",
            "binary COPY and `ON CONFLICT` insert of the same rows",
            copy_s / usual_s,
            at_least=0.5,
            detail=f"{len(usual) / usual_s:,.0f} and {len(usual) / copy_s:,.0f} rows/s; "
            f"rows out of order {copy_s / late_s:.2f}×",
        ),
        Ratio(
            f"Ingest of an hour from {LARGE} stations, time",
            f"{USUAL} stations",
            large_s / usual_s,
            at_most=12,
            detail=f"{len(large):,} rows in {large_s:.2f} s, {len(usual):,} in {usual_s:.2f} s",
        ),
    ]


if __name__ == "__main__":
    print(*measure(), sep="\n")
