"""Deletes a station's rows, with all that is counted or averaged from them."""

from typing import NamedTuple

from givd.store.database import Connection, run
from givd.store.tables import observations

_OWN = "link = ANY(ARRAY(SELECT id FROM links WHERE station = :station))"

_ROWS = f"""
    WITH gone AS (
        DELETE FROM observations
        WHERE {_OWN} AND time >= to_timestamp(:start) AND time < to_timestamp(:end) RETURNING time
    )
    SELECT date_part('epoch', date_bin('1 minute', time - interval '1 microsecond', 'epoch')) + 60,
        count(*), date_part('epoch', min(time))
    FROM gone GROUP BY 1"""

# A mean is dated by the middle of its half hour. Its hour is averaged again, from the rows left.
_MEANS = f"""
    WITH gone AS (
        DELETE FROM tec_means WHERE {_OWN} AND time + interval '15 minutes' > to_timestamp(:start)
            AND time - interval '15 minutes' < to_timestamp(:end) RETURNING time
    )
    DELETE FROM rolled_hours WHERE hour IN (SELECT date_bin('1 hour', time, 'epoch') FROM gone)"""

_LAST = """
    UPDATE stations SET last_observation = (
        SELECT max(time) FROM links, LATERAL (
            SELECT time FROM observations WHERE link = links.id ORDER BY time DESC LIMIT 1
        ) AS last WHERE station = :station
    ) WHERE id = :station
        AND last_observation >= to_timestamp(:start) AND last_observation < to_timestamp(:end)"""


class Removed(NamedTuple):
    rows: int
    first_s: float | None


def lock_station(connection: Connection, station: str) -> bool:
    """Wait out its pushes and keep new ones out, until the commit. False if it does not exist."""
    sql = "SELECT 1 FROM stations WHERE id = :station FOR UPDATE"
    return run(connection, sql, station=station).first() is not None


def delete_rows(connection: Connection, station: str, start_s: float, end_s: float) -> Removed:
    """Those in [start, end), of a station that the caller has locked. A bound may be infinite."""
    span = {"station": station, "start": start_s, "end": end_s}
    # Or a roll-up in hand could store means of the rows after they have gone.
    run(connection, "LOCK rolled_hours IN EXCLUSIVE MODE")
    minutes = run(connection, _ROWS, **span).all()
    run(connection, _MEANS, **span)
    run(connection, _LAST, **span)
    observations.add_counts(connection, {row[0]: -row[1] for row in minutes})
    run(connection, "DELETE FROM minute_counts WHERE stored <= 0")
    return Removed(sum(row[1] for row in minutes), min((row[2] for row in minutes), default=None))


def delete_station(connection: Connection, station: str) -> None:
    """Once its rows have gone."""
    for table, column in (("exclusions", "station"), ("links", "station"), ("stations", "id")):
        run(connection, f"DELETE FROM {table} WHERE {column} = :station", station=station)
