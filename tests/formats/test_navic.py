from dataclasses import replace
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.formats.bits import Bits
from givd.formats.navic import (
    CoefficientMessage,
    GridMessage,
    GridPoint,
    Subframe,
    decode_subframe,
    encode_subframe,
    message_slots,
)
from givd.gnss.klobuchar import COEFFICIENT_STEPS
from givd.gnss.timescales import calendar_s


def coefficients(counts):
    values = tuple(count * step for count, step in zip(counts, COEFFICIENT_STEPS))
    return CoefficientMessage(values[:4], values[4:])


GRID = Subframe(1000, 4, 2, GridMessage(2, tuple(GridPoint(5 + i, i) for i in range(15)), 3))
COEFFICIENTS = Subframe(1000, 3, 2, coefficients([66, 69, -35, -126, 108, -76, -43, 127]))
# From an independent encoder, checked with RTKLIB and pycrate.
VECTORS = {
    GRID: "8B01F4185018805023021C1901090A5062C39820D1270A3C5A03111A90E4C3000BF8F5D400",
    COEFFICIENTS: "8B01F410B0000000000000000000000000000000000109177609B2D355FC000009734DFC00",
}

delays_m = st.none() | st.integers(0, 510).map(lambda count: count / 8)
points = st.tuples(*[st.builds(GridPoint, delays_m, st.integers(0, 15))] * 15)
grids = st.builds(GridMessage, st.integers(0, 5), points, st.integers(0, 7))
messages = grids | st.tuples(*[st.integers(-128, 127)] * 8).map(coefficients)
heads = st.integers(1, 50400), st.integers(3, 4), st.integers(0, 63)
subframes = st.builds(Subframe, *heads, messages, st.booleans(), st.booleans())


@pytest.mark.parametrize(("subframe", "text"), VECTORS.items(), ids=["type 5", "type 11"])
def test_known_subframes_bit_for_bit(subframe, text):
    assert encode_subframe(subframe) == Bits.from_bytes(bytes.fromhex(text), 292)
    assert decode_subframe(bytes.fromhex(text)) == subframe


@given(subframes, st.integers(6, 291))
def test_a_subframe_survives_the_round_trip_and_no_flipped_bit(subframe, flipped):
    bits = encode_subframe(subframe)
    assert decode_subframe(bits) == subframe
    with pytest.raises(InputError, match="CRC"):
        decode_subframe(Bits(bits.value ^ 1 << flipped, 292))


@given(st.floats() | st.floats(-1, 65))
def test_a_delay_is_rounded_or_else_do_not_use(givd_m):
    sent = replace(GRID, message=GridMessage(0, (GridPoint(givd_m, 3),) * 15))
    read_m = decode_subframe(encode_subframe(sent)).message.points[0].givd_m
    assert abs(read_m - givd_m) <= 1 / 16 if -1 / 16 <= givd_m <= 63.8125 else read_m is None


@pytest.mark.parametrize("count", [128, -129, float("nan"), float("inf")])
def test_a_coefficient_out_of_range_is_refused(count):
    with pytest.raises(InputError, match="alpha3"):
        coefficients([0, 0, 0, count, 0, 0, 0, 0]).pack()


def test_other_messages_and_lengths_are_refused():
    known = encode_subframe(GRID)
    other = known[:30] + Bits(9, 6) + known[36:262]
    with pytest.raises(InputError, match="type 9"):
        decode_subframe(other + other.crc24q() + Bits(0, 6))
    with pytest.raises(InputError, match="292 bits"):
        decode_subframe(known.to_bytes()[:-1])


def test_region_1_turns_the_corner_as_in_the_icd():
    assert replace(GRID.message, region=1).points_deg[4:6] == ((5, 105), (10, 60))


def test_slots_skip_the_ephemeris_and_wrap_with_the_week():
    week_s = calendar_s(2024, 3, 24) - 18
    slots = list(islice(message_slots(week_s - 20), 4))
    assert slots == [(50399, 3), (50400, 4), (3, 3), (4, 4)]
