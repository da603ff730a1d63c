"""Writes and reads observations, which lie in one partition per UTC day.

Rows travel in PostgreSQL's binary forms, converted a column at a time. For the layout, see "Binary
Format" under COPY in PostgreSQL's documentation.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, cast

import numpy as np
import psycopg

from givd.gnss.arrays import Floats, Ints
from givd.gnss.observations import Link, Observations
from givd.gnss.timescales import DAY_S, to_datetime
from givd.store.database import Connection, run
from givd.store.tables import partitions, stations

_POSTGRES_EPOCH_US = 946_684_800_000_000  # 2000-01-01
_VALUES = {
    "azimuth_deg": ">f8",
    "elevation_deg": ">f8",
    "stec_tecu": ">f8",
    "removed_bias_tecu": ">f8",
    "sigma_tecu": ">f8",
    "arc": ">i8",
    "is_raw": "?",
    "level_tecu": ">f8",
}
_TYPES = {"link": ">i4", "time": ">i8", **_VALUES}
COLUMNS = ", ".join(_TYPES)
_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_COPY_TRAILER = b"\xff\xff"
_MINUTE_US = 60 * 10**6

# Every push takes its keys in the same order, so two that overlap wait and never deadlock.
_MERGE = f"""
    WITH new AS (
        INSERT INTO observations ({COLUMNS}) SELECT {COLUMNS} FROM incoming
        ON CONFLICT DO NOTHING RETURNING time
    )
    SELECT date_part('epoch', minute) + 60, count(*)
    FROM (SELECT date_bin('1 minute', time - interval '1 microsecond', 'epoch') FROM new)
        AS rows (minute)
    GROUP BY minute"""

_COUNT = """
    INSERT INTO minute_counts
    SELECT to_timestamp(minute_s), stored
    FROM unnest(CAST(:minutes AS float8[]), CAST(:counts AS bigint[])) AS new (minute_s, stored)
    ORDER BY 1
    ON CONFLICT (minute) DO UPDATE SET stored = minute_counts.stored + excluded.stored"""

# Rows come back as one block of bytes per link: COPY TO would send Python a message per row.
_WINDOW = f"""
    SELECT station, satellite, signals, block
    FROM links JOIN stations ON stations.id = links.station AND enabled,
    LATERAL (
        SELECT string_agg(record_send(ROW({COLUMNS})), '') AS block
        FROM (
            SELECT *, lead(time, 1, 'infinity') OVER (ORDER BY time) AS next FROM observations
            WHERE link = links.id AND time > %(start)s AND time <= %(end)s
        ) AS track
        WHERE next - %(step)s > date_bin(%(step)s, time - interval '1 microsecond', 'epoch')
        HAVING count(*) > 0
    ) AS sampled"""


def _layout(count: str, prefix: str) -> np.dtype[np.void]:
    """A count of fields, then each field behind its prefix."""
    pairs = [((f"{name}_prefix", prefix), (name, kind)) for name, kind in _TYPES.items()]
    return np.dtype([("count", count), *(field for pair in pairs for field in pair)])


_COPY_ROW = _layout(">i2", ">i4")  # the prefix is the field's length
_RECORD = _layout(">i4", "V8")  # the prefix is its type and length


def microseconds(time_s: Floats) -> Ints:
    """POSIX time, at the resolution that is stored."""
    return np.rint(time_s * 1e6).astype(np.int64)


def encode_copy(batch: Observations, link_id: Ints) -> bytes:
    """The input of `COPY (COLUMNS) FROM STDIN (FORMAT binary)`."""
    blank = np.zeros(1, _COPY_ROW)
    blank["count"] = len(_TYPES)
    for name, kind in _TYPES.items():
        blank[f"{name}_prefix"] = np.dtype(kind).itemsize
    rows = np.frombuffer(data := bytearray(blank.tobytes()) * len(batch), _COPY_ROW)
    rows["link"] = link_id
    rows["time"] = microseconds(batch.time_s) - _POSTGRES_EPOCH_US
    for name in _VALUES:
        rows[name] = getattr(batch, name)
    return b"".join((_COPY_HEADER, data, _COPY_TRAILER))


def decode_records(links: Sequence[Link], blocks: Sequence[bytes]) -> Observations:
    """A batch from one block per link, each a run of `record_send(ROW(COLUMNS))`."""
    rows = np.frombuffer(b"".join(blocks), _RECORD)
    counts = np.array([len(block) // _RECORD.itemsize for block in blocks], dtype=np.int64)
    return Observations(
        links=tuple(links),
        link=np.repeat(np.arange(len(links)), counts),
        time_s=(rows["time"] + _POSTGRES_EPOCH_US) / 1e6,
        **{name: rows[name].astype(kind.lstrip(">")) for name, kind in _VALUES.items()},
    )


def driver(connection: Connection) -> psycopg.Connection[Any]:
    return cast(psycopg.Connection[Any], connection.connection.driver_connection)


def _link_ids(connection: Connection, links: Sequence[Link]) -> list[int]:
    find = "SELECT station, satellite, signals, id FROM links WHERE station = ANY(:names)"
    add = """INSERT INTO links (station, satellite, signals)
        SELECT * FROM unnest(CAST(:a AS text[]), CAST(:b AS text[]), CAST(:c AS text[]))
        ON CONFLICT DO NOTHING"""

    def known() -> dict[Link, int]:
        rows = run(connection, find, names=list({link.station for link in links}))
        return {Link(*row[:3]): row[3] for row in rows}

    ids = known()
    if missing := sorted(set(links) - ids.keys()):
        run(connection, add, **dict(zip("abc", map(list, zip(*missing)))))
        ids = known()
    return [ids[link] for link in links]


def days_of(batch: Observations) -> list[int]:
    return np.unique(microseconds(batch.time_s) // 10**6 // DAY_S).tolist()


def prepare(connection: Connection, batch: Observations) -> Ints:
    """Make the batch's partitions and links, in transactions of their own. Returns link ids."""
    with connection.begin():
        link_id = batch.per_row(_link_ids(connection, batch.links), np.int64)
        new_days = partitions.missing(connection, days_of(batch))
    for day in new_days:
        with connection.begin():
            partitions.create(connection, day)
    return link_id


def insert(connection: Connection, batch: Observations, link_id: Ints) -> int:
    """Store the rows that are new, and count them. Of two with one key, the first stays."""
    if not len(batch):
        return 0
    order = np.lexsort((microseconds(batch.time_s), link_id))
    batch, link_id = batch[order], link_id[order]
    data = encode_copy(batch, link_id)
    if _looks_new(connection, batch, link_id) and _append(connection, data):
        minutes, counts = np.unique(
            -(-microseconds(batch.time_s) // _MINUTE_US), return_counts=True
        )
        new = dict(zip((60.0 * minutes).tolist(), counts.tolist()))
    else:
        new = _merge(connection, data)
    if new:
        add_counts(connection, new)
        stations.note_observations(connection, _newest_by_station_s(batch))
    return sum(new.values())


def add_counts(connection: Connection, by_minute_s: dict[float, int]) -> None:
    run(connection, _COUNT, minutes=list(by_minute_s), counts=list(by_minute_s.values()))


def hold_links(connection: Connection, link_id: Ints) -> bool:
    """Keep their stations from deletions until the commit. False if one has just been deleted."""
    sql = """SELECT links.id FROM links JOIN stations ON stations.id = station
        WHERE links.id = ANY(:ids) ORDER BY station FOR KEY SHARE OF stations"""
    ids = np.unique(link_id).tolist()
    return len(run(connection, sql, ids=ids).all()) == len(ids)


def _looks_new(connection: Connection, batch: Observations, link_id: Ints) -> bool:
    """Whether sorted rows are distinct, and later than all that their stations have sent."""
    repeated = (np.diff(link_id) == 0) & (np.diff(microseconds(batch.time_s)) == 0)
    # Across partitions COPY reorders rows, and pushes must take their keys in one order.
    if repeated.any() or len(days_of(batch)) > 1:
        return False
    sql = """SELECT id, date_part('epoch', last_observation) FROM stations
        WHERE id = ANY(:names) AND last_observation >= to_timestamp(:first)"""
    names = list({link.station for link in batch.links})
    found = run(connection, sql, names=names, first=float(batch.time_s.min()))
    last_s = {row[0]: row[1] for row in found}
    sent_s = batch.per_row([last_s.get(link.station, -np.inf) for link in batch.links])
    return bool((batch.time_s > sent_s).all())


def _copy(connection: Connection, table: str, data: bytes) -> None:
    statement = f"COPY {table} ({COLUMNS}) FROM STDIN (FORMAT binary)"
    with driver(connection).cursor() as cursor, cursor.copy(statement) as copy:
        copy.write(data)


def _append(connection: Connection, data: bytes) -> bool:
    """Much less work than a merge. False, with nothing stored, if another push got there first."""
    try:
        with connection.begin_nested():
            _copy(connection, "observations", data)
    except psycopg.errors.UniqueViolation:
        return False
    return True


def _merge(connection: Connection, data: bytes) -> dict[float, int]:
    """The number of new rows in the minute that ends at each time."""
    sql = "CREATE TEMP TABLE IF NOT EXISTS incoming (LIKE observations) ON COMMIT DELETE ROWS"
    run(connection, sql)
    _copy(connection, "incoming", data)
    return {row[0]: row[1] for row in run(connection, _MERGE)}


def _newest_by_station_s(batch: Observations) -> dict[str, float]:
    newest_s = np.full(len(batch.links), -np.inf)
    np.maximum.at(newest_s, batch.link, batch.time_s)
    return {batch.links[i].station: float(newest_s[i]) for i in np.argsort(newest_s)}


def window(connection: Connection, start_s: float, end_s: float, sampling_s: int) -> Observations:
    """Enabled stations' rows in (start, end]: each link's last in each UTC step of `sampling_s`."""
    start, end = to_datetime(start_s), to_datetime(end_s)
    values = {"start": start, "end": end, "step": timedelta(seconds=sampling_s)}
    run(connection, "SET LOCAL jit = off")  # compiling takes longer than the query
    found = driver(connection).execute(_WINDOW, values, binary=True, prepare=False).fetchall()
    links, blocks = [Link(*row[:3]) for row in found], [row[3] for row in found]
    return decode_records(links, blocks).sorted()


def count_in_windows(connection: Connection, ends_s: Floats, window_s: int) -> Ints:
    """How many rows lie in the window before each of some rising times, to the whole minute."""
    sql = """SELECT date_part('epoch', minute), stored FROM minute_counts
        WHERE minute > to_timestamp(:start) AND minute < to_timestamp(:end) ORDER BY minute"""
    rows = run(connection, sql, start=float(ends_s[0] - window_s), end=float(ends_s[-1] + 60))
    minute_s, stored = np.array([tuple(row) for row in rows]).reshape(-1, 2).T
    total = np.append(0, np.cumsum(stored)).astype(np.int64)
    before_start = np.searchsorted(minute_s, ends_s - window_s, side="right")
    return total[np.searchsorted(minute_s, ends_s + 60)] - total[before_start]
