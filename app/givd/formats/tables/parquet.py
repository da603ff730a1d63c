"""The observation table as Parquet. Its metadata hold the stations' positions."""

import io
import json
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import polars as pl

from givd.errors import InputError
from givd.formats.tables.frames import frame_parquet
from givd.formats.tables.observations import OPTIONAL, REQUIRED, Table, check_rows
from givd.formats.tables.stations import SITE_RANGES
from givd.formats.tables.text import Sheet, check_columns, check_row_count, column_name
from givd.gnss.geometry import Site

MAGIC = b"PAR1"
MAX_ROWS = 20_000_000  # about as many as the largest CSV that is read; a small file can claim more
_SITES_KEY = "stations"
_TEXTS = ("station", "time", "satellite", "signals", "calibration")


def write_parquet(
    table: pl.DataFrame, sites: Mapping[str, Site], metadata: Mapping[str, str] | None = None
) -> bytes:
    """`table` is an `observation_table` or a `vertical_table`."""
    names = sorted(sites.keys() & set(table["station"].unique()))
    positions = json.dumps({name: asdict(sites[name]) for name in names})
    return frame_parquet(table, {**(metadata or {}), _SITES_KEY: positions})


def parse_parquet(data: bytes, source: str) -> Table:
    """Rows are checked as a CSV's are. Other columns are ignored; a time with no zone is UTC."""
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        labels = scan.collect_schema().names()
        check_columns(map(column_name, labels), REQUIRED, OPTIONAL, source)
        check_row_count(scan.select(pl.len()).collect().item(), MAX_ROWS, source)
        known = [label for label in labels if column_name(label) in (*REQUIRED, *OPTIONAL)]
        frame = pl.read_parquet(io.BytesIO(data), columns=known).rename(column_name)
        cells = pl.DataFrame({name: _cells(frame, name, source) for name in (*REQUIRED, *OPTIONAL)})
        metadata = pl.read_parquet_metadata(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        detail = " ".join(str(error).split())[:120]
        raise InputError(f"the Parquet data are damaged or cut short ({detail}).", source) from None
    row = pl.Series(np.arange(1, len(cells) + 1))
    sheet = Sheet(cells, row, pl.Series(np.zeros(len(cells), bool)))
    observations, numbers, rejected = check_rows(sheet, None)
    sites = _sites(metadata.get(_SITES_KEY, "{}"))
    own = {name: sites[name] for name in observations.station_names() if name in sites}
    return Table(observations, numbers, rejected, own)


def _cells(frame: pl.DataFrame, name: str, source: str) -> pl.Series:
    """Text, as a CSV would have it, but a column of finite numbers stays as it is."""
    if name not in frame.columns:
        return pl.repeat(None, len(frame), dtype=pl.String, eager=True)
    column = frame[name]
    if column.dtype.is_nested():
        raise InputError(f"the column {name} holds lists or records, not single values.", source)
    if column.dtype.is_numeric() and name not in _TEXTS:
        column = column.cast(pl.Float64).fill_nan(None)
        return column.cast(pl.String) if column.is_infinite().any() else column
    if not isinstance(column.dtype, pl.Datetime):
        return column.cast(pl.String)
    # The integers are UTC whatever the zone. Formatting each distinct one once is much faster.
    counts = column.to_physical()
    distinct = counts.unique()
    texts = distinct.cast(pl.Datetime(column.dtype.time_unit)).cast(pl.String)
    return counts.replace_strict(distinct, texts, return_dtype=pl.String)


def _sites(text: str) -> dict[str, Site]:
    """Empty if the entry is another program's or is damaged: `--stations` then gives them."""
    try:
        sites = {name: Site(**position) for name, position in json.loads(text).items()}
        return {
            name: site
            for name, site in sites.items()
            if all(low <= getattr(site, key) <= high for key, (low, high) in SITE_RANGES.items())
        }
    except (ValueError, TypeError, AttributeError, RecursionError):
        return {}
