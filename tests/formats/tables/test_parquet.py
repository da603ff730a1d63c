import io
import os
import random
from contextlib import suppress
from dataclasses import replace

import pandas as pd
import polars as pl
import pytest

from givd.convert.files import convert_files
from givd.errors import InputError, LimitError
from givd.formats.readers import Kind, detect
from givd.formats.tables import parquet
from givd.formats.tables.observations import write_csv
from givd.formats.tables.parquet import parse_parquet, write_parquet
from givd.gnss.geometry import Site
from givd.tec.table import observation_table
from givd.tec.vertical import vertical_table
from tests.support.fits import MORNING_S, SIMULATOR

ROWS = SIMULATOR.observe(MORNING_S - 300, MORNING_S, step_s=300)[:40].compact()
ROWS = replace(ROWS, time_s=ROWS.time_s + 0.25)
TABLE = observation_table(ROWS)


def saved(table, **options):
    table.write_parquet(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def as_csv(content):
    table = parse_parquet(content, "a")
    assert table.rejected == []
    return write_csv(table.observations)


def test_a_vertical_table_reads_back_as_the_same_rows_with_their_positions():
    content = write_parquet(vertical_table(ROWS, SIMULATOR.sites, mask_deg=0), SIMULATOR.sites)
    assert detect(content) is Kind.PARQUET
    assert as_csv(content) == write_csv(ROWS)
    assert parse_parquet(content, "a").sites == {
        name: SIMULATOR.sites[name] for name in ROWS.station_names()
    }


def test_pandas_reads_it_and_what_pandas_saves_is_read():
    frame = pd.read_parquet(io.BytesIO(write_parquet(TABLE, {})))
    assert frame.time[0] == pd.Timestamp(ROWS.time_s[0], unit="s", tz="UTC")
    frame = frame.astype({"station": "category", "arc": float}).rename(columns=str.upper)
    frame["TIME"] = frame.TIME.dt.tz_convert("Asia/Kolkata").dt.as_unit("ns")
    assert as_csv(frame.set_index("TIME").to_parquet()) == write_csv(ROWS)


@pytest.mark.parametrize(
    "change",
    [
        pl.col("time").dt.replace_time_zone(None).dt.cast_time_unit("ms"),
        pl.col("time").dt.to_string("iso:strict"),
        pl.col("stec_tecu").cast(pl.String),
        pl.lit(float("nan")).alias("level_tecu"),
        pl.concat_list("arc").alias("of_another_program"),
    ],
    ids=["no zone", "time as text", "number as text", "NaN for unknown", "unknown column"],
)
def test_other_types_of_column_mean_the_same(change):
    assert as_csv(saved(TABLE.with_columns(change))) == write_csv(ROWS)


def test_a_bad_row_is_named_and_the_others_are_kept():
    table = TABLE.clone()
    table[1, "stec_tecu"], table[2, "elevation_deg"], table[3, "time"] = float("inf"), 91, None
    read = parse_parquet(saved(table), "a")
    assert read.rejected == [
        (2, "stec_tecu 'inf' is not a finite number."),
        (3, "elevation_deg 91 is outside 0 to 90."),
        (4, "time is missing."),
    ]
    assert len(read.observations) == len(ROWS) - 3


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (saved(TABLE.drop("stec_tecu")), "no column stec_tecu"),
        (saved(TABLE.rename({"calibration": "calibraton"})), "did you mean calibration"),
        (saved(TABLE.with_columns(pl.concat_list("arc"))), "arc holds lists"),
        (saved(TABLE)[:-20], "damaged or cut short"),
    ],
    ids=["missing", "misspelt", "nested", "cut"],
)
def test_refusals_name_the_cause(content, words):
    with pytest.raises(InputError, match=words):
        parse_parquet(content, "a")


def test_rows_are_counted_before_they_are_read(monkeypatch):
    monkeypatch.setattr(parquet, "MAX_ROWS", len(ROWS) - 1)
    with pytest.raises(LimitError, match="more than 39 rows"):
        parse_parquet(saved(TABLE), "a")


@pytest.mark.parametrize(
    "text", ["[]", "no", '{"BHOP": 1}', '{"BHOP": {"latitude_deg": 91, "longitude_deg": 0}}']
)
def test_positions_that_cannot_be_used_are_passed_over(text):
    table = TABLE.with_columns(station=pl.lit("BHOP"))
    assert parse_parquet(saved(table, metadata={"stations": text}), "a").sites == {}


def test_files_that_put_one_name_at_distant_sites_are_not_merged(tmp_path):
    table, paths = TABLE.with_columns(station=pl.lit("ROOF")), [tmp_path / "a", tmp_path / "b"]
    sites = {"A": Site(10, 77), "B": Site(11, 77)}
    for path, site in zip(paths, sites.values()):
        path.write_bytes(write_parquet(table, {"ROOF": site}))
    with pytest.raises(InputError, match="another file calls a distant site ROOF"):
        convert_files(paths)
    assert convert_files(paths, names=dict(zip(paths, sites))).sites == sites


def test_damage_gives_valid_rows_or_an_input_error():
    chance, whole = random.Random(1), write_parquet(TABLE, SIMULATOR.sites)
    for _ in range(int(os.environ.get("FUZZ_ROUNDS", "30"))):
        content = bytearray(whole)
        content[chance.randrange(4, len(content))] = chance.randrange(256)
        with suppress(InputError):
            rows = parse_parquet(bytes(content), "a").observations
            assert (abs(rows.stec_tecu) <= 3000).all()
