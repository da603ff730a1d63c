"""A damaged navigation file is read or refused by name, and never gives an infinite value."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from givd.errors import InputError
from givd.formats.rinex.navigation import parse_group_delays, parse_rinex_nav
from givd.gnss.orbits import CombinedOrbits
from tests.support.navigation import (
    NOON_S,
    as_version_2,
    glonass_record,
    kepler_record,
    navigation_file,
)

pytestmark = pytest.mark.filterwarnings("error")

RECORDS = [kepler_record("C01"), glonass_record(extra=[[0, 1e-9]]), kepler_record("E11")]
SEEDS = [
    navigation_file(*RECORDS),
    navigation_file(*(f"> EPH {r[:3]} LNAV\n{r}" for r in RECORDS), version="4.00"),
    navigation_file(as_version_2(kepler_record()), version="2.11"),
    navigation_file(as_version_2(glonass_record()), version="2.01", kind="G"),
]
WORDS = [b"\n", b"E+99", b"E308", b"nan", b"inf", b"-", b" " * 19, b"> EPH", b"\0", b"R", b"0" * 19]
EDITS = st.tuples(
    st.integers(0, 1700), st.sampled_from(WORDS) | st.binary(max_size=4), st.booleans()
)


def use(data):
    with suppress(InputError):
        orbits = parse_rinex_nav(data, "a")
        for satellite in orbits.satellites:
            position_m = orbits.position_ecef_m(satellite, NOON_S + np.array([-900.0, 900]))
            assert not (np.abs(position_m) > 1e8).any()
            orbits.glonass_channel(satellite, NOON_S)
        assert all(np.isfinite(bias.value_ns) for bias in parse_group_delays(data, "a"))


@settings(max_examples=300)
@given(st.sampled_from(SEEDS), st.lists(EDITS, min_size=1, max_size=3))
def test_edits_anywhere(data, edits):
    for at, text, overwrites in edits:
        at %= len(data)
        data = data[:at] + text + data[at + len(text) * overwrites :]
    use(data)


@pytest.mark.parametrize("value", [b"", b"0", b"-1.0E+308", b"1.0E+308", b"1.0E+999"])
def test_extremes_in_every_field(value):
    data = SEEDS[0]
    for end in (at + 4 for at in range(162, len(data)) if data[at : at + 2] in (b"E+", b"E-")):
        use(data[: end - 19] + value.rjust(19) + data[end:])


@pytest.mark.parametrize("version", ["2.11", "3.04", "4.00"])
@pytest.mark.parametrize("body", ["", "\n", "> EPH G01 LNAV\n", "     1.0\n", "G"])
def test_a_header_with_no_records_is_refused(version, body):
    with pytest.raises(InputError, match="no whole ephemeris"):
        CombinedOrbits.of([parse_rinex_nav(navigation_file(body, version=version), "a")])
