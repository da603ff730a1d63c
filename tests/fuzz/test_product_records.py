"""Damage to one record of an orbit or bias file never changes or loses the others."""

from hypothesis import example, given, settings
from hypothesis import strategies as st

from givd.formats.products.bias_sinex import parse_bias_sinex, write_bias_sinex
from givd.formats.products.code_dcb import parse_code_dcb
from givd.formats.products.sp3 import parse_sp3
from givd.formats.rinex.navigation import parse_rinex_nav
from givd.gnss.biases import Biases, SatelliteBias
from tests.support.navigation import NOON_S, glonass_record, kepler_record, navigation_file

NAMES = ["G01", "G02", "G03"]


@st.composite
def damaged(draw, record):
    """A line of the record is overwritten, cut, lost or repeated."""
    lines = record.splitlines()
    row = draw(st.integers(0, len(lines) - 1))
    line, at = lines[row], draw(st.integers(0, len(lines[row])))
    junk = draw(st.text("x*#- ", min_size=1, max_size=5))
    choices = [[line[:at] + junk + line[at + len(junk) :]], [line[:at]], [], [line, line]]
    lines[row : row + 1] = draw(st.sampled_from(choices))
    return "".join(f"{line}\n" for line in lines)


@settings(max_examples=200)
@given(damaged(kepler_record("G02")) | damaged(glonass_record()))
def test_navigation(record):
    before, after = kepler_record("G01"), kepler_record("G03")
    clean = parse_rinex_nav(navigation_file(before, after), "a").ephemerides
    orbits = parse_rinex_nav(navigation_file(before, record, after), "a")
    assert set(clean) <= set(orbits.ephemerides)
    assert len(orbits.ephemerides) > 2 or orbits.notes


def sp3_line(name, minute):
    return f"P{name}" + f"{15_000 + minute + int(name[1:]) / 10:14.6f}" * 3 + "\n"


@given(damaged(sp3_line("G02", 15)))
@example("*" + sp3_line("G02", 15)[1:])
def test_sp3(record):
    text = "".join(
        f"*  2020  1  3  0 {minute:2}  0.00000000\n" + "".join(sp3_line(n, minute) for n in NAMES)
        for minute in (0, 15, 30)
    )
    clean = parse_sp3(text.encode(), "a").samples
    samples = parse_sp3(text.replace(sp3_line("G02", 15), record).encode(), "a").samples
    for name in NAMES:
        kept = clean[name][:: 2 if name == "G02" else 1].tolist()
        assert all(row in samples[name].tolist() for row in kept)


SINEX = write_bias_sinex(
    Biases(tuple(SatelliteBias(name, "C1C-C2W", 1.5, 0.1) for name in NAMES)),
    NOON_S,
    NOON_S + 60,
    NOON_S,
).decode()
DCB = "DIFFERENTIAL (P1-P2) CODE BIASES\n" + "".join(
    f"{name:26}{1.5:9.3f}{0.1:12.3f}\n" for name in NAMES
)


@given(st.sampled_from([(parse_bias_sinex, SINEX), (parse_code_dcb, DCB)]), st.data())
def test_biases(case, data):
    parse, text = case
    line = next(line for line in text.splitlines(keepends=True) if "G02" in line)
    found = parse(text.replace(line, data.draw(damaged(line))).encode(), "a")
    assert {bias for bias in parse(text.encode(), "a") if bias.satellite != "G02"} <= set(found)
