"""What the network was like at a past time, read across tables."""

from typing import NamedTuple

from givd.store.database import Connection, run


class FailedSlot(NamedTuple):
    at_s: float
    error: str
    too_few_data: bool


def last_observations_s(connection: Connection, after_s: float, at_s: float) -> dict[str, float]:
    """The newest row in (after, at] of each station that has sent later ones."""
    sql = """SELECT station, date_part('epoch', max(time))
        FROM links JOIN stations ON stations.id = station AND last_observation > to_timestamp(:at),
        LATERAL (
            SELECT time FROM observations
            WHERE link = links.id AND time > to_timestamp(:after) AND time <= to_timestamp(:at)
            ORDER BY time DESC LIMIT 1
        ) AS newest GROUP BY station"""
    return {row[0]: row[1] for row in run(connection, sql, after=after_s, at=at_s)}


def enabled_then(connection: Connection, at_s: float) -> dict[str, bool]:
    """Whether each station that has since been enabled or disabled was enabled at a time."""
    sql = """SELECT subject, coalesce((array_agg(action = 'station.enable' ORDER BY id DESC)
            FILTER (WHERE time <= to_timestamp(:at)))[1], true)
        FROM audit_log WHERE action IN ('station.enable', 'station.disable')
        GROUP BY subject HAVING max(time) > to_timestamp(:at)"""
    return {row[0]: row[1] for row in run(connection, sql, at=at_s)}


def steps_with_rows_s(
    connection: Connection, after_s: float, end_s: float, step_s: int
) -> list[float]:
    """In order, the end of each UTC step of a span in which rows were observed."""
    sql = """SELECT DISTINCT ceil(date_part('epoch', minute) / :step) * :step FROM minute_counts
        WHERE minute > to_timestamp(:after) AND minute <= to_timestamp(:end) AND stored > 0
        ORDER BY 1"""
    return list(run(connection, sql, after=after_s, end=end_s, step=step_s).scalars())


def last_minutes_s(connection: Connection, days: int) -> list[float]:
    """Newest first, the end of the last minute with rows in each UTC day that has one."""
    sql = """WITH RECURSIVE days (last) AS (
            SELECT max(minute) FROM minute_counts WHERE stored > 0
            UNION ALL SELECT (
                SELECT max(minute) FROM minute_counts WHERE stored > 0
                    AND minute <= date_trunc('day', last - interval '1 second', 'UTC')
            ) FROM days WHERE last IS NOT NULL
        ) SELECT date_part('epoch', last) FROM days WHERE last IS NOT NULL LIMIT :days"""
    return list(run(connection, sql, days=days).scalars())


def fitted_slots_s(connection: Connection, model: str, after_s: float, end_s: float) -> list[float]:
    sql = """SELECT DISTINCT date_part('epoch', issued_at) FROM standing_fits WHERE model = :model
        AND issued_at > to_timestamp(:after) AND issued_at <= to_timestamp(:end) ORDER BY 1"""
    return list(run(connection, sql, model=model, after=after_s, end=end_s).scalars())


def failed_slots(
    connection: Connection, model: str, after_s: float, end_s: float
) -> list[FailedSlot]:
    """In order, the slots whose last finished job failed, and which have no standing fit."""
    sql = """SELECT date_part('epoch', slot), error, too_few_data FROM (
            SELECT DISTINCT ON (slot) * FROM jobs
            WHERE model = :model AND state IN ('succeeded', 'failed')
                AND slot > to_timestamp(:after) AND slot <= to_timestamp(:end)
            ORDER BY slot, id DESC
        ) AS last WHERE state = 'failed'
            AND NOT EXISTS (SELECT FROM standing_fits WHERE model = :model AND issued_at = slot)
        ORDER BY slot"""
    return [FailedSlot(*row) for row in run(connection, sql, model=model, after=after_s, end=end_s)]


def count_later_fits(connection: Connection, model: str, at_s: float) -> int:
    sql = "SELECT count(*) FROM fits WHERE model = :model AND issued_at > to_timestamp(:at)"
    return int(run(connection, sql, model=model, at=at_s).scalar_one())


def withdrawn_ids(connection: Connection, limit: int) -> list[int]:
    """The latest withdrawals first."""
    sql = "SELECT fit_id FROM withdrawals ORDER BY withdrawn_at DESC LIMIT :limit"
    return list(run(connection, sql, limit=limit).scalars())
