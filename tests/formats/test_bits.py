import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm.rtcmhelpers import calc_crc24q

from givd.errors import InputError
from givd.formats.bits import BitReader, Bits, Field, crc24q


@given(st.lists(st.tuples(st.integers(1, 40), st.booleans()), max_size=8), st.data())
def test_any_layout_survives_a_round_trip_through_bytes(shapes, data):
    layout = [Field(f"field{i}", *shape) for i, shape in enumerate(shapes)]
    values = {field.name: data.draw(st.integers(*field.limits)) for field in layout}
    bits = Bits.pack(layout, values)
    assert BitReader(Bits.from_bytes(bits.to_bytes(), bits.length)).unpack(layout) == values


@pytest.mark.parametrize(
    ("signed", "value"), [(False, 256), (False, -1), (True, 128), (True, -129)]
)
def test_a_value_out_of_range_is_refused_and_never_wrapped(signed, value):
    with pytest.raises(InputError, match="its field holds"):
        Bits.of(Field("delay", 8, signed), value)


def test_the_checksum_is_crc_24q():
    assert Bits.from_bytes(b"123456789").crc24q() == Bits(0xCDE703, 24)


def test_the_published_check_value():
    assert crc24q(b"123456789") == 0xCDE703


@given(st.binary())
def test_agrees_with_pyrtcm(data):
    assert crc24q(data) == calc_crc24q(data)
