"""Damage to one line of a RINEX observation file never changes or loses the other records."""

import random

import pytest

from givd.formats.rinex.observations import parse_rinex_obs
from tests.fuzz.test_receiver_files import ROUNDS
from tests.support import rinex_2
from tests.support.receivers import START_S, rinex_epoch, rinex_header, types_record

SATELLITES = ["G01", "G02", "G03"]
TYPES = ["C1C", "L1C", "C2W", "L2W"]


def fields(second, prn=0):
    return [base + 100 * second + prn + 0.125 for base in (2e7, 1e8, 3e7, 8e7)]


def version_3(second):
    values = {name: fields(second, prn) for prn, name in enumerate(SATELLITES)}
    return rinex_epoch(START_S + second, values)


def version_2(second):
    return rinex_2.epoch(second, [*fields(second)[:2], 1, 1, 1, *fields(second)[2:]], SATELLITES)


FILES = {
    "RINEX 3": (rinex_header(types_record("G", TYPES)), version_3),
    "RINEX 2": (rinex_2.header(types=["C1", "L1", "S1", "D1", "S2", "P2", "L2"]), version_2),
}


def read(text):
    recording = parse_rinex_obs(text.encode("latin-1"), "f")
    rows = {
        (t.satellite, time_s - START_S, *values)
        for t in recording.tracks
        for time_s, *values in zip(
            t.time_s, t.code_high_m, t.code_low_m, t.phase_high_cycles, t.phase_low_cycles
        )
    }
    return rows, recording.notes


def damage(line, chance):
    at = chance.randrange(len(line) - 1)
    junk = chance.choice(["*", "*" * 14, "\x00", "\xff", "?"])
    return chance.choice(
        [
            "",
            line * 2,
            line[:at] + "\n",
            (line[:at] + junk + line[at + len(junk) :]).rstrip() + "\n",
        ]
    )


@pytest.mark.parametrize("name", FILES)
def test_one_damaged_line(name):
    header, epoch = FILES[name]
    before, lines, after = header + epoch(0), epoch(10).splitlines(keepends=True), epoch(20)
    clean, _ = read(before + "".join(lines) + after)
    assert len(clean) == 9
    for seed in range(ROUNDS):
        chance = random.Random(seed)
        at = chance.randrange(len(lines))
        middle = "".join([*lines[:at], damage(lines[at], chance), *lines[at + 1 :]])
        rows, notes = read(before + middle + after)
        lost = clean - rows
        assert rows <= clean, seed
        assert {row[1] for row in lost} <= {10}, seed
        assert notes or not lost, seed
        if name == "RINEX 3" and at:
            assert {row[0] for row in lost} <= {SATELLITES[at - 1]}, seed
