from hypothesis import given
from hypothesis import strategies as st
from pyrtcm.rtcmhelpers import calc_crc24q

from givd.formats.bits import crc24q


def test_the_published_check_value():
    assert crc24q(b"123456789") == 0xCDE703


@given(st.binary())
def test_agrees_with_pyrtcm(data):
    assert crc24q(data) == calc_crc24q(data)
