"""Means of the observations: by the minute from the rows, and by the half hour for keeping."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from givd.store.database import Connection, run

_NAMES = {"station": pl.String, "satellite": pl.String, "signals": pl.String, "raw": pl.Boolean}
_MINUTE_VALUES = ("samples", "stec_tecu", "azimuth_deg", "elevation_deg")
_KEPT_VALUES = (*_MINUTE_VALUES, "vtec_tecu", "vertical_factor")
_IN_SPAN = "link = links.id AND time >= to_timestamp(:start) AND time < to_timestamp(:end)"

_MINUTES = f"""
    SELECT date_bin('1 minute', time, 'epoch') + interval '30 seconds' AS time, is_raw,
        CAST(count(*) AS float8) AS samples, avg(stec_tecu) AS stec_tecu,
        atan2d(sum(sind(azimuth_deg)), sum(cosd(azimuth_deg))) AS azimuth_deg,
        avg(elevation_deg) AS elevation_deg
    FROM observations WHERE {_IN_SPAN} GROUP BY 1, 2"""

# A count is dated by its minute's end, so the one on the hour may hold rows of either hour.
_DUE = """
    WITH counted AS (
        SELECT date_bin('1 hour', minute - interval '1 minute', 'epoch') AS hour, stored
        FROM minute_counts
        UNION ALL
        SELECT minute, stored FROM minute_counts WHERE minute = date_bin('1 hour', minute, 'epoch')
    )
    SELECT date_part('epoch', hour), CAST(total AS bigint)
    FROM (SELECT hour, sum(stored) AS total FROM counted GROUP BY hour) AS hours
    LEFT JOIN rolled_hours USING (hour)
    WHERE total IS DISTINCT FROM stored AND hour < to_timestamp(:before) ORDER BY hour DESC"""

# A deletion takes its means with it, so fewer samples than before means that retention has run.
_KEEP = f"""
    INSERT INTO tec_means (link, is_raw, time, {", ".join(_KEPT_VALUES)})
    SELECT links.id, raw, to_timestamp(time_s), {", ".join(_KEPT_VALUES)}
    FROM json_to_recordset(CAST(:means AS json)) AS new (
        station text, satellite text, signals text, raw boolean, time_s float8,
        {", ".join(f"{name} float8" for name in _KEPT_VALUES)}
    ) JOIN links USING (station, satellite, signals)
    ON CONFLICT (link, time, is_raw) DO UPDATE
    SET {", ".join(f"{name} = excluded.{name}" for name in _KEPT_VALUES)}
    WHERE excluded.samples > tec_means.samples"""


def minutes(
    connection: Connection, station: str | None, start_s: float, end_s: float
) -> pl.DataFrame:
    """The means of one station's rows in [start, end), or of every station's."""
    return _read(connection, _MINUTES, _MINUTE_VALUES, station=station, start=start_s, end=end_s)


def kept(connection: Connection, station: str, start_s: float, end_s: float) -> pl.DataFrame:
    """The half hours whose middles lie in [start, end)."""
    query = f"SELECT * FROM tec_means WHERE {_IN_SPAN}"
    return _read(connection, query, _KEPT_VALUES, station=station, start=start_s, end=end_s)


def _read(connection: Connection, query: str, names: Sequence[str], **values: Any) -> pl.DataFrame:
    """Runs `query` for each link. Numbers come back as one block of bytes a link."""
    packed = " || ".join(f"float8send({name})" for name in ("date_part('epoch', time)", *names))
    sql = f"""SELECT station, satellite, signals, is_raw, block FROM links, LATERAL (
            SELECT is_raw, string_agg({packed}, '') AS block FROM ({query}) AS means GROUP BY is_raw
        ) AS blocks {"WHERE station = :station" if values["station"] else ""}"""
    run(connection, "SET LOCAL jit = off")
    found = run(connection, sql, **values).all()
    columns = ["time_s", *names]
    numbers = np.frombuffer(b"".join(row.block for row in found), ">f8").astype(float)
    counts = np.array([len(row.block) // (8 * len(columns)) for row in found], dtype=np.int64)
    links = pl.DataFrame([row[:4] for row in found], _NAMES, orient="row")
    frame = pl.DataFrame(dict(zip(columns, numbers.reshape(-1, len(columns)).T)))
    return frame.hstack(links[np.repeat(np.arange(len(found)), counts)])


def due_hours(connection: Connection, before_s: float) -> list[tuple[float, int]]:
    """The hours that begin before a time and have gained rows, newest first, with their counts."""
    return [(row[0], row[1]) for row in run(connection, _DUE, before=before_s)]


def claim(connection: Connection, hour_s: float, stored: int) -> bool:
    """Hold an hour until the transaction ends. False if another has averaged it at this count."""
    sql = """INSERT INTO rolled_hours VALUES (to_timestamp(:hour), :stored)
        ON CONFLICT (hour) DO UPDATE SET stored = excluded.stored
        WHERE rolled_hours.stored <> excluded.stored RETURNING 1"""
    return run(connection, sql, hour=hour_s, stored=stored).scalar() is not None


def keep(connection: Connection, half_hours: pl.DataFrame) -> None:
    run(connection, _KEEP, means=half_hours.write_json())


def count_rows(
    connection: Connection, station: str, start_s: float, end_s: float, most: int
) -> int:
    """How many rows `minutes` would read. The count stops at `most`."""
    sql = f"""SELECT count(*) FROM (
            SELECT FROM links, LATERAL (SELECT FROM observations WHERE {_IN_SPAN} OFFSET 0) AS track
            WHERE station = :station LIMIT :most
        ) AS found"""
    run(connection, "SET LOCAL jit = off")
    return run(connection, sql, station=station, start=start_s, end=end_s, most=most).scalar_one()
