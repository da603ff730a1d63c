"""Observations in PostgreSQL's binary forms, converted a column at a time."""

from collections.abc import Sequence

import numpy as np

from givd.gnss.arrays import Floats, Ints
from givd.gnss.observations import Link, Observations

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


def _layout(count: str, prefix: str) -> np.dtype[np.void]:
    """A count of fields, then each field behind its prefix."""
    pairs = [((f"{name}_prefix", prefix), (name, kind)) for name, kind in _TYPES.items()]
    return np.dtype([("count", count), *(field for pair in pairs for field in pair)])


_COPY_ROW = _layout(">i2", ">i4")  # the prefix is the field's length
_RECORD = _layout(">i4", "V8")  # the prefix is its type and length
_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_COPY_TRAILER = b"\xff\xff"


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
