"""One set of biases for each UTC day, so that a year of raw means decodes no fit."""

import orjson

from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.timescales import DAY_S
from givd.store.database import Connection, run

# A fit issued at midnight ends the day before, whose rows it was made from.
_DUE = """
    SELECT date_part('epoch', day), id FROM (
        SELECT DISTINCT ON (1) date_bin('1 day', issued_at - interval '1 microsecond', 'epoch')
            AS day, issued_at, id
        FROM standing_fits WHERE model = :model ORDER BY 1, issued_at DESC, revision DESC
    ) AS last LEFT JOIN daily_biases AS kept USING (day)
    WHERE kept.day IS NULL OR (last.issued_at, id) > (kept.issued_at, fit_id)"""

_KEEP = """
    INSERT INTO daily_biases AS kept
    SELECT to_timestamp(:day), issued_at, id, CAST(:satellites AS jsonb), CAST(:receivers AS jsonb)
    FROM standing_fits WHERE id = :fit
    ON CONFLICT (day) DO UPDATE SET issued_at = excluded.issued_at, fit_id = excluded.fit_id,
        satellites = excluded.satellites, receivers = excluded.receivers
    WHERE (excluded.issued_at, excluded.fit_id) > (kept.issued_at, kept.fit_id)"""

_READ = """
    SELECT date_part('epoch', day), satellites, jsonb_path_query_array(
        receivers, '$[*] ? (@.station == $id)', jsonb_build_object('id', CAST(:station AS text)))
    FROM daily_biases WHERE day > to_timestamp(:start) AND day < to_timestamp(:end)"""


def due(connection: Connection, model: str) -> list[tuple[float, int]]:
    """The days whose last fit is newer than the one kept, each with that fit's id."""
    return [(row[0], row[1]) for row in run(connection, _DUE, model=model)]


def keep(connection: Connection, day_s: float, fit_id: int, biases: Biases) -> None:
    satellites, receivers = (
        orjson.dumps(each, option=orjson.OPT_SERIALIZE_NUMPY).decode()
        for each in (biases.satellites, biases.receivers)
    )
    run(connection, _KEEP, day=day_s, fit=fit_id, satellites=satellites, receivers=receivers)


def read(connection: Connection, station: str, start_s: float, end_s: float) -> dict[int, Biases]:
    """One station's and the satellites' biases, by POSIX day, for the days that meet a span."""
    rows = run(connection, _READ, station=station, start=start_s - DAY_S, end=end_s)
    return {
        int(day_s // DAY_S): Biases(
            tuple(SatelliteBias(**bias) for bias in satellites),
            tuple(ReceiverBias(**bias) for bias in receivers),
        )
        for day_s, satellites, receivers in rows
    }
