"""The observation table as CSV or JSON. See docs/observation-table.md."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
import polars as pl

from givd.errors import InputError
from givd.formats.observation_table_checks import Rejection, check_rows
from givd.formats.text import (
    HEADER_SEARCH_BYTES,
    Sheet,
    check_columns,
    check_row_count,
    column_name,
    find_header,
    read_sheet,
    to_utf8,
)
from givd.gnss.arrays import Ints
from givd.gnss.observations import NO_ARC, Observations
from givd.spreadsheet import without_formulas

__all__ = ["Rejection", "Table", "looks_like_table", "parse_table", "write_csv"]

REQUIRED = ("station", "time", "satellite", "signals", "azimuth_deg", "elevation_deg", "stec_tecu")
OPTIONAL = ("calibration", "removed_bias_tecu", "arc", "sigma_tecu", "level_tecu")


@dataclass(frozen=True)
class Table:
    observations: Observations
    rows: Ints  # the input row of each observation, counted from 1 below the header
    rejected: list[Rejection]


def parse_table(
    data: bytes, source: str, *, now_s: float | None = None, max_rows: int | None = None
) -> Table:
    """Keep the good rows and name the bad ones. With `now_s`, a row from the future is bad."""
    if _is_json(data):
        sheet = _read_json(to_utf8(data), source, max_rows)
    else:
        sheet = read_sheet(data, source, REQUIRED, OPTIONAL, max_rows)
    return Table(*check_rows(sheet, now_s))


def looks_like_table(data: bytes) -> bool:
    """True also for a table that lacks some columns, so that its reader can name them."""
    head = to_utf8(data[:HEADER_SEARCH_BYTES])
    if _is_json(head):
        return b'"observations"' in head or b'"stec_tecu"' in head
    header = find_header(head, REQUIRED)
    return header is not None and len(set(header.names) & set(REQUIRED)) >= 3


def write_csv(observations: Observations) -> bytes:
    """Times are kept to the microsecond, and other numbers to four decimals.

    `level_tecu` is left out if no row has one.
    """
    rows = observations
    names = pl.DataFrame(
        list(rows.links),
        dict.fromkeys(("station", "satellite", "signals"), pl.String),
        orient="row",
    )
    frame = without_formulas(names)[rows.link].with_columns(
        time=pl.Series(np.round(rows.time_s * 1e6).astype(np.int64)).cast(pl.Datetime("us")),
        calibration=pl.Series(["debiased", "raw"]).gather(rows.is_raw.astype(np.uint32)),
        arc=pl.Series(rows.arc).replace(NO_ARC, None),
        **{
            name: pl.Series(getattr(rows, name), dtype=pl.Float64).round(4).fill_nan(None)
            for name in (*REQUIRED, *OPTIONAL)
            if name.endswith(("_deg", "_tecu"))
        },
    )
    frame = frame.select(*REQUIRED, *OPTIONAL)
    if np.isnan(rows.level_tecu).all():
        frame = frame.drop("level_tecu")
    text = frame.write_csv(datetime_format="%Y-%m-%dT%H:%M:%S%.fZ")
    return text.encode()


def _is_json(data: bytes) -> bool:
    return to_utf8(data[:1024]).lstrip().startswith((b"{", b"["))


def _read_json(text: bytes, source: str, max_rows: int | None) -> Sheet:
    document = _load_json(text, source)
    rows = document.get("observations") if isinstance(document, dict) else document
    if not isinstance(rows, list):
        raise InputError('expected {"observations": [...]}, with an object for each row.', source)
    check_row_count(len(rows), max_rows, source)
    rows = [row if isinstance(row, dict) else {} for row in rows]
    keys = set().union(*rows)
    if any(key != column_name(key) for key in keys):
        rows = [{column_name(key): value for key, value in row.items()} for row in rows]
    # A key that is absent spoils only its own row, so no column is required of the whole.
    check_columns(sorted({column_name(key) for key in keys}), (), OPTIONAL, source)
    cells = {name: [_cell(row.get(name)) for row in rows] for name in (*REQUIRED, *OPTIONAL)}
    return Sheet(
        pl.DataFrame(cells, dict.fromkeys(cells, pl.String)),
        pl.Series(np.arange(1, len(rows) + 1)),
        pl.Series(np.zeros(len(rows), dtype=bool)),
    )


def _load_json(text: bytes, source: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass
    try:
        # The lenient parser reads NaN, Infinity and 1e999, so that only their rows are lost.
        return json.loads(text, parse_int=str)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON at column {error.colno}: {error.msg}."
        raise InputError(cause, source, error.lineno) from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply.", source) from None


def _cell(value: Any) -> str | None:
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, list | dict | bool):
        return f"<{type(value).__name__}>"
    return None if value is None else repr(value)
