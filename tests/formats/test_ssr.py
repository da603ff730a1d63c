import gzip
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMMessage, RTCMReader

from givd.errors import InputError
from givd.formats.bits import Bits
from givd.formats.rtcm.frames import Framer, message_number
from givd.formats.ssr import (
    UPDATE_INTERVALS_S,
    VtecLayer,
    VtecMessage,
    coefficient_counts,
    decode_vtec,
    decode_vtec_payload,
    encode_vtec,
)

LAYER = VtecLayer(450, 2, 2, (30, 2, -5, 10, 1.5, -0.5), (3, -1, 0.25))
MESSAGE = VtecMessage("4076.201", 32400, 60, 1, 256, 0, 1.0, (LAYER,))
VECTORS = {
    "4076.201": "D3001FFEC3920FD20C1010000A05A222EE00321F8300FA00259FF3804B1FE7000640E655FE",
    "1264": "D3001D4F007E9060808000502D1117700190FC1807D0012CFF9C0258FF3800327CCA9B",
}


def flat_layer(degree, order):
    return VtecLayer(450, degree, order, *((1.0,) * n for n in coefficient_counts(degree, order)))


@st.composite
def layers(draw):
    degree = draw(st.integers(1, 16))
    order = draw(st.integers(1, min(degree, 2)))
    value = st.none() | st.integers(-32767, 32767).map(lambda step: step / 200)
    pool = draw(st.lists(value, min_size=1, max_size=7)) * 50
    cosines, sines = coefficient_counts(degree, order)
    height_km = 10 * draw(st.integers(0, 255))
    return VtecLayer(height_km, degree, order, tuple(pool[:cosines]), tuple(pool[-sines:]))


@pytest.mark.parametrize("name", VECTORS)
def test_the_vectors_bit_for_bit(name):
    message = replace(MESSAGE, name=name)
    assert encode_vtec(message).hex().upper() == VECTORS[name]
    assert decode_vtec(bytes.fromhex(VECTORS[name])) == message


@given(
    st.builds(
        VtecMessage,
        st.sampled_from(list(VECTORS)),
        st.integers(0, 604_799),
        st.sampled_from(UPDATE_INTERVALS_S),
        st.integers(0, 15),
        st.integers(0, 65535),
        st.integers(0, 15),
        st.integers(0, 511).map(lambda step: step / 20),
        st.lists(layers(), min_size=1, max_size=4).map(tuple),
        st.booleans(),
    )
)
def test_a_message_survives_the_round_trip(message):
    assert decode_vtec(encode_vtec(message)) == message


@pytest.mark.parametrize("value", [163.84, -163.84, 400.0, 1e308, float("nan")])
def test_a_coefficient_beyond_its_field_is_unavailable(value):
    layer = replace(LAYER, sines_tecu=(163.835, value, -163.835))
    (read,) = decode_vtec(encode_vtec(replace(MESSAGE, layers=(layer,)))).layers
    assert read.sines_tecu == (163.835, None, -163.835)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gps_second_of_week": 604_800}, "second of the week"),
        ({"update_interval_s": 45}, "update interval"),
        ({"iod": 16}, "IOD"),
        ({"provider_id": -1}, "provider"),
        ({"quality_tecu": 25.6}, "quality"),
        ({"layers": ()}, "1 to 4 layers"),
        ({"layers": (replace(LAYER, height_km=455),)}, "multiple of 10"),
        ({"layers": (replace(LAYER, height_km=2560),)}, "height"),
        ({"layers": (replace(LAYER, order=3),)}, "order"),
        ({"layers": (replace(LAYER, sines_tecu=()),)}, "3 sine"),
        ({"layers": (flat_layer(15, 15),) * 2}, "a frame holds 1023"),
    ],
)
def test_what_no_field_can_hold_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        encode_vtec(replace(MESSAGE, **change))


def test_damaged_cut_and_foreign_frames_are_refused():
    frame = encode_vtec(MESSAGE)
    for at in range(len(frame)):
        for spoilt in (frame[:at], frame[:at] + bytes([frame[at] ^ 16]) + frame[at + 1 :]):
            with pytest.raises(InputError):
                decode_vtec(spoilt)
    with pytest.raises(InputError, match="ends before"):
        decode_vtec_payload(frame[3:-6])
    with pytest.raises(InputError, match="1005 is not"):
        decode_vtec_payload(Bits(1005 << 100, 112).to_bytes())


def assert_pyrtcm_agrees(theirs, ours):
    fields = vars(theirs)
    assert (ours.gps_second_of_week, ours.provider_id) == (theirs.IDF003, theirs.IDF008)
    for number, layer in enumerate(ours.layers, 1):
        assert fields[f"IDF036_{number:02}"] == layer.height_km
        for field, values in ("IDF039", layer.cosines_tecu), ("IDF040", layer.sines_tecu):
            read = [v for name, v in fields.items() if name.startswith(f"{field}_{number:02}_")]
            assert read == pytest.approx(values)


def test_pyrtcm_reads_several_layers():
    message = replace(MESSAGE, layers=(LAYER, flat_layer(16, 7), replace(LAYER, height_km=1200)))
    assert_pyrtcm_agrees(RTCMReader.parse(encode_vtec(message)), message)


@pytest.mark.parametrize(
    ("file", "name", "prefix_bits"), [("1240-1264", "1264", 12), ("NTRIP-4076", "4076.201", 23)]
)
def test_real_frames_decode_as_pyrtcm_reads_them(data, file, name, prefix_bits):
    stream = gzip.decompress((data / f"streams/pygpsdata-{file}.log.gz").read_bytes())
    payload = next(
        payload
        for payload in Framer(Counter()).payloads(stream, is_last=True)
        if message_number(payload) == 1264 or RTCMMessage(payload).identity == "4076_201"
    )
    message = decode_vtec_payload(payload)
    assert message.name == name
    assert [(x.height_km, x.degree, x.order) for x in message.layers] == [(450, 12, 12)]
    body = Bits.from_bytes(payload)[prefix_bits:]
    assert Bits.from_bytes(encode_vtec(message)[3:-3])[prefix_bits:] == body
    # pyrtcm miscounts the layers of 1264, so it is given the same fields under the IGS prefix.
    as_igs = Bits(4076, 12) + Bits(1, 3) + Bits(201, 8) + body
    assert_pyrtcm_agrees(RTCMMessage(as_igs.to_bytes()), message)


def test_a_frame_is_read_and_evaluated_without_the_packages_that_fit_it():
    program = f"""
import sys
sys.modules.update(dict.fromkeys(["scipy", "polars", "pyrtcm", "pydantic"]))
import numpy as np
from givd.formats.ssr import decode_vtec
from givd.gnss.geometry import Rays
from givd.models.ssr.layers import SphericalRays, SsrLayer
(x,) = decode_vtec(bytes.fromhex("{VECTORS["1264"]}")).layers
layer = SsrLayer(x.height_km, x.degree, x.order, np.array(x.cosines_tecu + x.sines_tecu))
print(*layer.stec_tecu(SphericalRays(Rays.of(1710665982, 13, 77.5, 45, 40))))  # 09:00, GPS time
"""
    printed = subprocess.check_output([sys.executable, "-c", program])
    assert float(printed) == pytest.approx(75.8227, abs=1e-4)
