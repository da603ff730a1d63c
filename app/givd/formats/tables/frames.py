"""Frames as CSV or Parquet. Both keep times to the microsecond, and numbers to four decimals."""

import io
from collections.abc import Mapping

import polars as pl

from givd.spreadsheet import without_formulas

_DECIMALS = 4
_ROWS_PER_GROUP = 1 << 18


def frame_csv(table: pl.DataFrame) -> bytes:
    """Times are ISO 8601 UTC, and no text runs as a spreadsheet's formula."""
    text = without_formulas(_rounded(table)).write_csv(datetime_format="%Y-%m-%dT%H:%M:%S%.fZ")
    return text.encode()


def frame_parquet(table: pl.DataFrame, metadata: Mapping[str, str]) -> bytes:
    """In one piece and fixed row groups, so that the bytes do not depend on the threads."""
    buffer = io.BytesIO()
    _rounded(table).rechunk().write_parquet(
        buffer, row_group_size=_ROWS_PER_GROUP, metadata=dict(metadata)
    )
    return buffer.getvalue()


def _rounded(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(pl.col(pl.Float64).round(_DECIMALS))
