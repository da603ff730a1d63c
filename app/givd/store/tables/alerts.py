"""Alerts over time: the same whatever the order in which fits and their revisions are published."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import orjson

from givd.store.database import Connection, run

_REPORTS = """FROM alert_reports AS report
    WHERE report.model = alerts.model AND report.subject = alerts.subject
        AND NOT EXISTS (SELECT FROM withdrawals WHERE fit_id = report.fit_id)"""
_LAST_REPORT = f"""SELECT fit_id, since, detail {_REPORTS}
        AND issued_at < upper(during) AND issued_at <= to_timestamp(:at)
    ORDER BY issued_at DESC, fit_id DESC LIMIT 1"""
_DROPPED_S = (
    "CASE WHEN upper(during) <= to_timestamp(:at) THEN date_part('epoch', upper(during)) END"
)

# A condition lasts while fits carry it. A fit may date it from before its own issue. That is the
# start, unless it only repeats an earlier report that has since expired or been revised away.
_CONDITIONS = f"""SELECT model, subject, lower(during) AS began,
        date_part('epoch', CASE WHEN EXISTS (
            SELECT {_REPORTS} AND issued_at >= first.since AND issued_at < lower(during)
        ) THEN lower(during) ELSE least(first.since, lower(during)) END) AS start_s,
        {_DROPPED_S} AS end_s, last.fit_id, last.detail
    FROM (
        SELECT * FROM alerts
        WHERE during && tstzrange(to_timestamp(:first), to_timestamp(:last), '[]')
            AND lower(during) <= to_timestamp(:at)
            AND kind <> 'depletion' AND kind = coalesce(CAST(:kind AS text), kind)
        ORDER BY lower(during) DESC, model, subject
        LIMIT CAST(:limit AS bigint) + CAST(:offset AS bigint)
    ) AS alerts, LATERAL (
        SELECT since {_REPORTS} AND issued_at = lower(during) ORDER BY fit_id DESC LIMIT 1
    ) AS first, LATERAL ({_LAST_REPORT}) AS last"""

# A depletion has times of its own, which fits report after the fact, though never a day after.
# It is one event even if some fit between two others missed it.
_DEPLETIONS = f"""SELECT model, subject, since, date_part('epoch', since), end_s, fit_id, detail
    FROM alerts, LATERAL ({_LAST_REPORT}) AS last, LATERAL (
        SELECT coalesce(CAST(detail ->> 'until_s' AS float8), {_DROPPED_S}) AS end_s
    ) AS ending
    WHERE during && tstzrange(to_timestamp(:first), to_timestamp(:last) + interval '1 day')
        AND lower(during) <= to_timestamp(:at)
        AND kind = 'depletion' AND kind = coalesce(CAST(:kind AS text), kind)
        AND since <= to_timestamp(:last) AND (end_s IS NULL OR end_s > :first)
        AND NOT EXISTS (
            SELECT FROM alerts AS later
            WHERE later.model = alerts.model AND later.subject = alerts.subject
                AND later.during && tstzrange(upper(alerts.during), NULL)
                AND lower(later.during) <= to_timestamp(:at)
        )"""


@dataclass(frozen=True)
class Episode:
    """One alert from start to end, as last described."""

    model: str
    subject: str
    start_s: float
    end_s: float | None  # None while it is active
    fit_id: int
    detail: dict[str, Any]  # the fields of the `Alert`


def publish(connection: Connection, fit_id: int, details: Mapping[str, dict[str, Any]]) -> None:
    """Make a new fit's alerts, by subject, the only ones from its issue until the next fit's."""
    sql = """INSERT INTO alert_reports
        SELECT model, key, issued_at, id, to_timestamp(CAST(value -> 'since_s' AS float8)), value
        FROM fits, jsonb_each(CAST(:details AS jsonb)) WHERE id = :id"""
    document = orjson.dumps(details, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    run(connection, sql, id=fit_id, details=document)
    redraw(connection, fit_id)


def redraw(connection: Connection, fit_id: int) -> None:
    """From a fit's issue until the next one's, keep only the alerts of the fit now in force."""
    sql = """WITH gap AS (
            SELECT model, issued_at AS from_at, (
                SELECT min(issued_at) FROM standing_fits
                WHERE model = changed.model AND issued_at > changed.issued_at
            ) AS next_at FROM fits AS changed WHERE id = :id
        ), serving AS (
            SELECT fit.* FROM gap, LATERAL (
                SELECT * FROM standing_fits WHERE model = gap.model AND issued_at <= from_at
                ORDER BY issued_at DESC, revision DESC LIMIT 1
            ) AS fit WHERE valid_until > from_at
        ), touched AS (
            DELETE FROM alerts USING gap WHERE alerts.model = gap.model
                AND during && tstzrange(from_at - interval '1 second', next_at, '[]')
            RETURNING subject, kind, during
        ), pieces AS (
            SELECT subject, kind,
                unnest(multirange(during) - multirange(tstzrange(from_at, next_at))) AS during
            FROM touched, gap
            UNION ALL
            SELECT subject, detail ->> 'kind', tstzrange(from_at, least(valid_until, next_at))
            FROM gap, serving JOIN alert_reports ON fit_id = serving.id
        )
        INSERT INTO alerts SELECT model, subject, kind, unnest(range_agg(during))
        FROM pieces, gap GROUP BY model, subject, kind"""
    run(connection, sql, id=fit_id)


def page(
    connection: Connection,
    at_s: float,
    span_s: tuple[float, float] | None = None,
    kind: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[Episode]:
    """What was known at `at_s` of the alerts active then, or in a span. Newest first."""
    first_s, last_s = span_s or (at_s, at_s)
    sql = f"""SELECT model, subject, start_s, end_s, fit_id, detail
        FROM (({_CONDITIONS}) UNION ALL ({_DEPLETIONS})) AS episodes
        ORDER BY began DESC, model, subject LIMIT :limit OFFSET :offset"""
    values = {"at": at_s, "first": first_s, "last": last_s, "limit": limit, "offset": offset}
    return [Episode(*row) for row in run(connection, sql, kind=kind, **values)]
