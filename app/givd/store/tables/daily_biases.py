"""One set of biases for each UTC day, so that a year of raw means decodes no fit."""

import orjson

from givd.gnss.biases import Biases, Jump, ReceiverBias, SatelliteBias
from givd.gnss.timescales import DAY_S
from givd.store.database import Connection, run

# A fit issued at midnight ends the day before, whose rows it was made from.
_DUE = """
    SELECT date_part('epoch', day), id FROM (
        SELECT DISTINCT ON (1) date_bin('1 day', issued_at - interval '1 microsecond', 'epoch')
            AS day, issued_at, id
        FROM standing_fits WHERE model = :model ORDER BY 1, issued_at DESC, revision DESC
    ) AS last LEFT JOIN daily_biases AS kept USING (day)
    WHERE kept.day IS NULL OR (:rank, last.issued_at, id) > (rank, kept.issued_at, fit_id)"""

_KEEP = """
    INSERT INTO daily_biases AS kept
    SELECT to_timestamp(:day), issued_at, id, CAST(:satellites AS jsonb), CAST(:receivers AS jsonb),
        :rank, CAST(:jumps AS jsonb)
    FROM standing_fits WHERE id = :fit
    ON CONFLICT (day) DO UPDATE SET issued_at = excluded.issued_at, fit_id = excluded.fit_id,
        satellites = excluded.satellites, receivers = excluded.receivers, rank = excluded.rank,
        jumps = excluded.jumps
    WHERE (excluded.rank, excluded.issued_at, excluded.fit_id)
        > (kept.rank, kept.issued_at, kept.fit_id)"""

_OF_STATION = "'$[*] ? (@.station == $id)', jsonb_build_object('id', CAST(:station AS text))"
_READ = f"""
    SELECT date_part('epoch', day), satellites, jsonb_path_query_array(receivers, {_OF_STATION}),
        jsonb_path_query_array(jumps, {_OF_STATION})
    FROM daily_biases WHERE day > to_timestamp(:start) AND day < to_timestamp(:end)"""


def due(connection: Connection, model: str, rank: int = 0) -> list[tuple[float, int]]:
    """The days whose last fit is newer than the one kept, each with that fit's id.

    A fit of a higher rank replaces one of a lower, whichever is newer.
    """
    return [(row[0], row[1]) for row in run(connection, _DUE, model=model, rank=rank)]


def keep(connection: Connection, day_s: float, fit_id: int, biases: Biases, rank: int = 0) -> None:
    parts = {
        name: orjson.dumps(getattr(biases, name), option=orjson.OPT_SERIALIZE_NUMPY).decode()
        for name in ("satellites", "receivers", "jumps")
    }
    run(connection, _KEEP, day=day_s, fit=fit_id, rank=rank, **parts)


def read(connection: Connection, station: str, start_s: float, end_s: float) -> dict[int, Biases]:
    """One station's and the satellites' biases, by POSIX day, for the days that meet a span."""
    rows = run(connection, _READ, station=station, start=start_s - DAY_S, end=end_s)
    return {
        int(day_s // DAY_S): Biases(
            tuple(SatelliteBias(**bias) for bias in satellites),
            tuple(ReceiverBias(**bias) for bias in receivers),
            jumps=tuple(Jump(**jump) for jump in jumps),
        )
        for day_s, satellites, receivers, jumps in rows
    }
