"""Damaged tables give good rows or an InputError. FUZZ_ROUNDS sets the length of the search."""

import json
import os
import random
import re
from contextlib import suppress

import numpy as np
import pytest

from givd.convert.files import convert_files
from givd.convert.inputs import ReadOptions
from givd.errors import InputError, LimitError
from givd.formats.tables.observations import parse_table, write_csv
from givd.formats.tables.stations import parse_station_list
from tests.support.receiver_tables import WEEK, accord_csv, cmn, cmn_row, ismr, tec_suite

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "30"))
SEEDS = {
    "accord": accord_csv("S"),
    "cmn": cmn(*(cmn_row(30 * i) for i in range(4))),
    "ismr": ismr(range(12)),
    "tec-suite": tec_suite([(-70 + 0.01 * i, 30 + i % 2, 0) for i in range(25)]),
    "csv": "station,time,satellite,signals,azimuth_deg,elevation_deg,stec_tecu,arc\n"
    + "BANG,2024-03-21T06:00:00Z,I02,C9A-C5A,250.5,48.25,61.5,1\n" * 3,
    "json": '[{"station": "A", "time": "2024-03-21 06:00", "satellite": "I02", "arc": 1,\n'
    '"signals": "C9A-C5A", "azimuth_deg": 1, "elevation_deg": 45, "stec_tecu": 3}]',
}
STATIONS = "station,latitude_deg,longitude_deg,height_m\nBANG,13,77.5,900\nTRIV,8.5,76.9,\n"
TOKENS = b'nan inf -inf 1e999 1e300 -1e14 1e-300 0 -1 99999999999999999999 604800 " , ; # L5 S PRN'
PIECES = [*TOKENS.split(), b"", b"\n", b"\r", b"\0", b"\xff", b"\xef\xbb\xbf", "٣".encode(), b"\t"]


def mutate(text, chance):
    data = text.encode()
    for _ in range(chance.choice((1, 1, 2, 5))):
        # Half of the damage goes to the header.
        start = chance.randrange(1 + min(len(data), chance.choice((250, len(data)))))
        word = re.compile(rb"[\w.+-]+").search(data, start)
        spans = [(start, start), (start, start + chance.randrange(40)), (start, len(data))]
        start, end = chance.choice(spans + [word.span()] * 4 if word else spans)
        data = data[:start] + chance.choice([*PIECES, data[start:end] * 2]) + data[end:]
    return data


def convert(folder, data):
    """Whatever is converted must be a table that the server accepts."""
    paths = [folder / "input", folder / "partner"]
    paths[0].write_bytes(data)
    paths[1].write_text(accord_csv("L5"))
    options = ReadOptions(station="BANG", week=WEEK)
    rows = convert_files(paths[: 1 + (b"TOWC" in data)], options=options, jobs=1).observations
    assert np.isfinite(rows.stec_tecu).all()
    faults = parse_table(write_csv(rows), "output").rejected
    assert not [fault for fault in faults if "radians" not in fault.reason]
    return rows


@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_table_gives_good_rows_or_a_clear_error(tmp_path, name):
    assert len(convert(tmp_path, SEEDS[name].encode()))
    for seed in range(ROUNDS):
        print(f"seed {seed}")
        with suppress(InputError):
            convert(tmp_path, mutate(SEEDS[name], random.Random(seed)))


def test_a_damaged_station_list_gives_places_or_a_clear_error():
    for seed in range(ROUNDS):
        with suppress(InputError):
            sites = parse_station_list(mutate(STATIONS, random.Random(seed)), "list")
            assert all(np.isfinite(site.ecef_m).all() for site in sites.values())


@pytest.mark.parametrize("name", [name for name in SEEDS if name != "json"])
def test_an_overlong_line_is_refused_by_number(tmp_path, name):
    line = SEEDS[name].count("\n") + 1
    with pytest.raises(LimitError, match=f"line {line}: .* 16,384 bytes"):
        convert(tmp_path, SEEDS[name].encode() + b"9," * 10_000)


@pytest.mark.parametrize("name", ["accord", "cmn", "ismr", "tec-suite"])
def test_too_many_lines_are_refused(tmp_path, name):
    with pytest.raises(LimitError, match="more than 5,000,000 rows"):
        convert(tmp_path, SEEDS[name].encode() + b"\n" * 5_000_000)


ROWS = [
    {
        "station": "BANG",
        "time": f"2024-03-21T06:0{minute}:00Z",
        "satellite": "I02",
        "signals": "C9A-C5A",
        "azimuth_deg": "250.125",
        "elevation_deg": "48.250",
        "stec_tecu": f"1.{minute}25",
        "calibration": "raw",
        "remark": "café",
    }
    for minute in range(6)
]
# Some would prove a mark of thousands, or open a cell that runs into the next rows.
CELLS = [*PIECES, b"1,234.5", b"1.234,5", b"1.234.567", b"1,234,567", b'"a', b'a"', b'""', b'"\n']


def written(rows):
    return {*write_csv(rows).splitlines()[1:]}


@pytest.mark.parametrize(
    ("separator", "point", "quote"),
    [(",", ".", ""), (",", ".", '"'), (";", ",", ""), ("\t", ".", "")],
)
def test_damage_to_one_row_leaves_the_others_as_they_were(separator, point, quote):
    lines = [
        [f"{quote}{cell.replace('.', point)}{quote}".encode() for cell in cells]
        for cells in (ROWS[0], *(row.values() for row in ROWS))
    ]

    def read(lines):
        data = b"".join(separator.encode().join(cells) + b"\n" for cells in lines)
        return parse_table(data, "table").observations

    clean = read(lines)
    assert clean.stec_tecu.tolist() == [float(row["stec_tecu"]) for row in ROWS]
    for seed in range(5 * ROUNDS):
        chance, damaged = random.Random(seed), [list(cells) for cells in lines]
        row = chance.randrange(len(ROWS))
        cells = damaged[row + 1]
        for _ in range(chance.choice((1, 1, 2))):
            column, piece = chance.randrange(len(cells)), chance.choice(CELLS)
            cells[column] = chance.choice((piece, piece + cells[column], cells[column][:3] + piece))
        if chance.random() < 0.2:
            del cells[chance.randrange(len(cells)) :]
        assert written(clean[np.arange(len(ROWS)) != row]) <= written(read(damaged)), (seed, cells)


def test_damage_to_one_json_row_leaves_the_others_as_they_were():
    clean = parse_table(json.dumps(ROWS).encode(), "table").observations
    values = [None, True, [], {}, 1e308, np.nan, *(cell.decode("latin-1") for cell in CELLS)]
    for seed in range(5 * ROUNDS):
        chance, rows = random.Random(seed), [dict(row) for row in ROWS]
        row, key = chance.randrange(len(ROWS)), chance.choice(list(ROWS[0]))
        del rows[row][key]
        rows[row][chance.choice((key, key, key[:-1], "sigma_tec"))] = chance.choice(values)
        found = parse_table(json.dumps(rows).encode(), "table").observations
        assert written(clean[np.arange(len(ROWS)) != row]) <= written(found), (seed, rows[row])


def test_a_misplaced_or_misspelt_json_key_is_named():
    rows = [dict(row) for row in ROWS]
    rows[2]["calibraton"] = rows[2].pop("calibration")
    (rejection,) = parse_table(json.dumps(rows).encode(), "table").rejected
    assert rejection.row == 3
    assert "calibraton" in rejection.reason
    with pytest.raises(InputError, match="put calibration in each"):
        parse_table(json.dumps({"calibration": "raw", "observations": ROWS}).encode(), "table")
