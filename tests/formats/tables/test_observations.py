import contextlib
import json
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.formats.tables.observations import looks_like_table, parse_table, write_csv
from givd.gnss.observations import Observations

SIX_S = datetime(2024, 3, 21, 6, tzinfo=UTC).timestamp()
HEADER = "station,time,satellite,signals,azimuth_deg,elevation_deg,stec_tecu"
FIRST = "BANG,2024-03-21T06:00:00Z,I02,C9A-C5A,250.5,48.25,61.5"
SECOND = "TRIV,2024-03-21T06:01:00Z,G05,C1W-C2W,10.5,20.75,-3.25"
CLEAN = f"{HEADER}\n{FIRST}\n{SECOND}\n"
ROW = dict(zip(HEADER.split(","), FIRST.split(",")))

SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "Latin-1 title": f"Données, by station\n\n{CLEAN}".encode("latin-1"),
    "empty rows": f"{HEADER}\n\n{FIRST}\n,,,,,,\n  \n{SECOND}\n\n".encode(),
    "letter case": CLEAN.swapcase().encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "trailing separators": CLEAN.replace("\n", ",\n").encode(),
    "short rows": f"{HEADER},arc,note\n{FIRST}\n{SECOND}".encode(),
    "no zone": CLEAN.replace("Z", "").replace("21T", "21 ").encode(),
    "another zone": CLEAN.replace("06:00:00Z", "11:30:00+05:30").encode(),
    "day first": CLEAN.replace("2024-03-21T", "21/03/2024 ").encode(),
    "month first": CLEAN.replace("2024-03-21T0", "3/21/2024 ").replace("Z", " AM").encode(),
}


def parse_rows(*rows):
    return parse_table(json.dumps({"observations": rows}).encode(), "body", now_s=SIX_S)


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(name):
    table = parse_table(SAVED[name], "t.csv")
    assert looks_like_table(SAVED[name])
    assert table.rejected == []
    assert table.observations.links == (("BANG", "I02", "C9A-C5A"), ("TRIV", "G05", "C1W-C2W"))
    assert table.observations.time_s.tolist() == [SIX_S, SIX_S + 60]
    assert table.observations.stec_tecu.tolist() == [61.5, -3.25]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"stec_tecu": float("nan")}, "not a finite number"),
        ({"stec_tecu": float("inf")}, "not a finite number"),
        ({"stec_tecu": "Infinity"}, "not a finite number"),
        ({"stec_tecu": "1e999"}, "not a finite number"),
        ({"stec_tecu": 10**400}, "not a finite number"),
        ({"stec_tecu": True}, "not a finite number"),
        ({"stec_tecu": None}, "stec_tecu is missing"),
        ({"stec_tecu": -1_000_000}, "-1000000 is outside"),
        ({"sigma_tecu": "NaN"}, "not a finite number"),
        ({"elevation_deg": 91}, "outside 0 to 90"),
        ({"time": "2024-03-21T11:30:00"}, "in the future"),
        ({"time": "01/02/2024 06:00"}, "ambiguous date"),
        ({"time": "2024-02-30T00:00:00Z"}, "exists"),
        ({"time": "1970-01-01T00:00:00Z"}, "before GPS"),
        ({"station": "=1+1"}, "station '=1+1'"),
        ({"station": "\ud800"}, "station '?'"),
        ({"satellite": "X01"}, "satellite 'X01'"),
        ({"signals": "C5A-C9A"}, "higher frequency first"),
        ({"calibration": "rough"}, "debiased or raw"),
        ({"calibration": "raw", "removed_bias_tecu": 2}, "belongs on debiased rows"),
        ({"arc": 1.5}, "whole number"),
        ({"station": "TRIV", "azimuth_deg": 4.4, "elevation_deg": 0.84}, "radians"),
    ],
)
def test_a_bad_row_is_named_and_its_neighbours_are_kept(change, reason):
    table = parse_rows(ROW, ROW | change, ROW)
    assert table.rows.tolist() == [1, 3]
    assert [rejection.row for rejection in table.rejected] == [2]
    assert reason in table.rejected[0].reason


@pytest.mark.parametrize("bad", [FIRST.replace("48.25", "48,25"), '"' + FIRST, "BANG,2024-03"])
def test_a_malformed_line_spoils_only_itself(bad):
    table = parse_table(f"{HEADER}\n{FIRST}\n\n{bad}\n{SECOND}\n".encode(), "t.csv")
    assert table.rows.tolist() == [1, 4]
    assert [rejection.row for rejection in table.rejected] == [3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (FIRST, "no header row"),
        (CLEAN.replace("stec_tecu", "tec"), "line 1: no column stec_tecu"),
        (f"{HEADER},time\n", "time appears twice"),
        (f"{HEADER},calibraton\n", "did you mean calibration"),
        ('{"observations": [', "not valid JSON"),
        ('{"rows": []}', "expected"),
        pytest.param("[" * 100_000, "nested too deeply", id="nested"),
    ],
)
def test_an_unusable_table_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text.encode(), "t.csv")


def test_other_files_do_not_look_like_tables():
    assert not looks_like_table(b"station,latitude_deg,longitude_deg\nBANG,13,77\n")
    assert not looks_like_table(b"     3.04           OBSERVATION DATA    M")


@given(st.lists(st.tuples(st.integers(0, 10**9), st.integers(-(10**6), 10**6), st.booleans())))
def test_what_is_written_is_read_back(rows):
    ms, stec, is_raw = np.array(rows, dtype=int).reshape(-1, 3).T
    written = Observations.of(
        station=np.where(is_raw, "0001", "NA"),
        satellite="G01",
        signals="C1C-C2W",
        time_s=SIX_S + ms / 1000,
        azimuth_deg=10,
        elevation_deg=30,
        stec_tecu=stec / 1000,
        is_raw=is_raw,
        removed_bias_tecu=np.where(is_raw, np.nan, 2.5),
        arc=np.where(is_raw, -1, 7),
    )
    read = parse_table(write_csv(written), "t.csv").observations
    for name in ("station", "is_raw", "arc", "stec_tecu", "removed_bias_tecu", "sigma_tecu"):
        np.testing.assert_array_equal(getattr(read, name), getattr(written, name))
    np.testing.assert_allclose(read.time_s, written.time_s, rtol=0, atol=1e-6)


@given(st.binary() | st.text(',"\n\r\0 A1.').map(str.encode))
def test_no_line_of_noise_costs_an_earlier_row(noise):
    assert parse_table(CLEAN.encode() + noise, "t.csv").rows.tolist()[:2] == [1, 2]
    with contextlib.suppress(InputError):
        assert len(parse_table(noise, "t.csv").rows) == 0


def test_two_stray_quotes_do_not_swallow_the_rows_between_them():
    table = parse_table(f'{HEADER}\n"{FIRST}\n{SECOND}\n{FIRST}"\n'.encode(), "t.csv")
    assert table.rows.tolist() == [2]


def test_a_level_is_kept_to_four_decimals_however_large_and_must_be_finite():
    row = "BANG,2024-03-21T06:00:0{}Z,I02,C9A-C5A,250.5,48.25,61.5,{}\n"
    text = "station,time,satellite,signals,azimuth_deg,elevation_deg,stec_tecu,level_tecu\n"
    text += "".join(row.format(*cell) for cell in enumerate(["-9876543210.1234", "", "inf", "NaN"]))
    table = parse_table(text.encode(), "a")
    assert [bad.row for bad in table.rejected] == [3, 4]
    again = parse_table(write_csv(table.observations), "b").observations
    np.testing.assert_array_equal(again.level_tecu, [-9876543210.1234, np.nan])
    assert b"level_tecu" not in write_csv(again[1:])
    cells = dict(zip(*(line.split(",") for line in text.splitlines()[:2]))) | {"level_tecu": 2.5}
    assert parse_table(json.dumps([cells]).encode(), "c").observations.level_tecu == [2.5]
