from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.formats.ashf_frame import RIM_SIGMA, SIGMA, STEP, AshfFrame, decode_ashf, encode_ashf
from givd.formats.bits import Bits

EXAMPLE = AshfFrame(
    *(6, 1711000800, 9000, "thin", 350, 21, -83, 36, None),
    *(0.125, tuple(range(-12, 13)), 4.0, 32.0, 8.0, tuple(range(12))),
)
frames = st.builds(
    AshfFrame,
    st.integers(0, 15),
    st.integers(0, 2**32 - 1),
    st.integers(0, 511).map(lambda minutes: 60 * minutes),
    st.sampled_from(["thin", "thick", "mslm"]),
    *(st.integers(*ends) for ends in ((200, 1000), (-90, 90), (-180, 180), (1, 180))),
    st.none() | st.integers(10, 200).map(lambda tenths: tenths / 10),
    st.sampled_from(STEP.values),
    st.one_of(
        st.tuples(*[st.integers(-(2 ** (width - 1)), 2 ** (width - 1) - 1)] * terms)
        for terms, width in ((9, 28), (16, 15), (25, 10), (36, 7))
    ),
    *(st.sampled_from(ladder.values) for ladder in (SIGMA, RIM_SIGMA, SIGMA)),
    st.tuples(*[st.integers(0, 15)] * 12),
)


@given(frames, st.integers(0, 439))
def test_a_frame_survives_the_round_trip_and_no_flipped_bit(frame, flipped):
    bits = encode_ashf(frame)
    assert decode_ashf(bits.to_bytes()) == frame
    with pytest.raises(InputError, match="CRC"):
        decode_ashf(Bits(bits.value ^ 1 << flipped, 440))


def test_fields_stand_where_the_specification_says():
    bits = encode_ashf(EXAMPLE)
    documented = {(1, 2): 1, (3, 6): 6, (7, 38): 1711000800, (39, 47): 150, (48, 49): 2}
    documented |= {(50, 51): 0, (52, 61): 350, (62, 69): 21, (70, 78): 512 - 83, (79, 86): 36}
    documented |= {(87, 94): 0, (95, 99): 15, (100, 105): 24, (106, 110): 21, (111, 116): 30}
    documented |= {(117, 164): 0x0123456789AB, (165, 174): 1024 - 12, (405, 414): 12}
    assert {(first, last): bits[first - 1 : last].value for first, last in documented} == documented


@given(st.floats(0.25, 360))
def test_an_error_term_is_never_rounded_down(sigma_tecu):
    read = decode_ashf(encode_ashf(replace(EXAMPLE, sigma_tecu=sigma_tecu)))
    assert 1 - 1e-9 <= read.sigma_tecu / sigma_tecu < 1.13


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"counts": (512,) * 25}, "coefficient is 512"),
        ({"counts": (0,) * 49}, "degree"),
        ({"height_km": 350.5}, "height_km"),
        ({"stretch": 2.25}, "stretch"),
        ({"sigma_tecu": 400.0}, "sigma_tecu"),
        ({"growth_tecu_per_hour": float("nan")}, "growth"),
    ],
)
def test_what_the_fields_cannot_hold_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        encode_ashf(replace(EXAMPLE, **change))


def test_a_newer_version_is_refused():
    newer = Bits(2, 2) + encode_ashf(EXAMPLE)[2:416]
    with pytest.raises(InputError, match="version 2"):
        decode_ashf(newer + newer.crc24q())
