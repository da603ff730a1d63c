"""Keeps the text in a CSV file from running as a formula when a spreadsheet opens it."""

import polars as pl


def without_formulas(table: pl.DataFrame) -> pl.DataFrame:
    """Puts an apostrophe before text that starts like a formula. Numbers are left alone."""
    return table.with_columns(pl.col(pl.String).str.replace(r"^([=+@\t\r-])", "'$1"))
