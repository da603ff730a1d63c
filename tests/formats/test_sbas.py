import gzip
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.formats import sbas
from givd.formats.bits import Bits
from givd.formats.grid_point import NOT_MONITORED
from givd.formats.sbas import BANDS, IGPS, DelayBlock, GridPoint, Mask, ems_line, sbs_line
from givd.gnss.timescales import calendar_s

# Made by another encoder, and decoded by RTKLIB and cssrlib.
VECTORS = (
    "5348990007FC0003FE0001FF0000FF80007FC0003FE0001FF00007FC23FA16C0",
    "9A489D0007FC0003FE00000000000000000000000000000000000000396C5A80",
    "C669802121490C487244122491448B246121290B486A43D2229134A0025E8140",
)
SLOPE = {
    (lat, lon): GridPoint(2 + 0.1 * lat + 0.05 * (lon - 60), 9)
    for lat in range(0, 45, 5)
    for lon in range(60, 110, 5)
}
POINTS = st.builds(
    GridPoint, st.none() | st.integers(0, 510).map(lambda steps: steps / 8), st.integers(0, 15)
)


def frame(text):
    return Bits.from_bytes(bytes.fromhex(text), sbas.FRAME_BITS)


def through_frames(messages):
    return sbas.grid_points(sbas.decode(sbas.encode(message)) for message in messages)


def test_the_vectors_bit_for_bit():
    cycle = sbas.messages(SLOPE, iodi=1)
    assert [message.TYPE for message in cycle] == [18] * 2 + [26] * 7
    assert [sbas.encode(cycle[second], second) for second in range(3)] == [*map(frame, VECTORS)]


def test_the_bands_are_numbered_as_published():
    assert [len(band) for band in BANDS] == [201] * 8 + [200]
    assert [IGPS[place] for place in [(-55, 55), (-75, 90), (85, 90), (-85, 130)]] == [
        (5, 179),
        (6, 151),
        (6, 178),
        (7, 151),
    ]


@given(st.dictionaries(st.sampled_from(sorted(IGPS)), POINTS, max_size=60), st.integers(0, 3))
def test_any_points_come_back_from_their_frames(points, iodi):
    assert through_frames(sbas.messages(points, iodi)) == points


def test_the_whole_world_comes_back_without_the_places_that_are_no_igp():
    world = {
        (lat, lon): GridPoint((lat + lon) % 511 / 8, lat % 16)
        for lat in range(-90, 95, 5)
        for lon in range(-180, 180, 5)
    }
    assert through_frames(sbas.messages(world, 0)) == {place: world[place] for place in IGPS}


@given(st.floats(-1, 65) | st.floats())
def test_a_delay_is_rounded_or_voided_but_never_wrapped(givd_m):
    (point,) = through_frames(sbas.messages({(0, 0): GridPoint(givd_m, 3)}, 0)).values()
    if -0.0625 <= givd_m < 63.8125:
        assert point.givd_m == pytest.approx(givd_m, abs=0.0625)
    else:
        assert point.givd_m is None


@pytest.mark.parametrize("mask", [Mask(1, 4, 2, (5,)), Mask(1, 4, 1, (6,))])
def test_delays_sent_for_another_mask_are_not_used(mask):
    earlier = sbas.messages({BANDS[4][4]: GridPoint(3.0, 2)}, iodi=1)
    assert [*sbas.grid_points([*earlier, mask]).values()] == [NOT_MONITORED]


@given(st.integers(0, 249))
def test_one_wrong_bit_fails_the_crc(bit):
    with pytest.raises(InputError, match="CRC"):
        sbas.decode(Bits(frame(VECTORS[2]).value ^ 1 << bit, 250))


@pytest.mark.parametrize(
    "message",
    [
        Mask(1, 11, 0, (1,)),
        Mask(1, 8, 0, (201,)),
        Mask(1, 0, 0, (2, 2)),
        Mask(1, 0, 4, (1,)),
        DelayBlock(0, 14, 0, (NOT_MONITORED,) * 15),
        DelayBlock(0, 0, 0, (NOT_MONITORED,) * 14),
        DelayBlock(0, 0, 0, (GridPoint(1.0, 16),) * 15),
    ],
)
def test_a_message_that_does_not_fit_is_refused(message):
    with pytest.raises(InputError):
        sbas.encode(message)


def test_log_lines_are_tagged_in_gps_time():
    time_s, mask = int(calendar_s(2023, 11, 4, 1, 59, 43)), frame(VECTORS[0])
    assert sbs_line(time_s, 127, mask) == f"2286 525601 127 18 : {VECTORS[0][:56]}00"
    assert ems_line(time_s, 127, mask) == f"127 23 11 04 02 00 01 18 {VECTORS[0]}"


def test_an_hour_of_gagan_decodes_to_its_102_points(data):
    with gzip.open(data / "streams" / "308c_sbas.txt.gz", "rt") as log:
        rows = [line.split() for line in log]
    frames = [(int(float(row[1])), frame(row[5])) for row in rows if row[2:4] == ["128", "0"]]
    # The receiver logged two frames that it had not received whole: even their preambles are wrong.
    for damaged in (527_971, 528_561):
        with pytest.raises(InputError, match="CRC"):
            sbas.decode(dict(frames)[damaged])
        frames = [(ended, bits) for ended, bits in frames if ended != damaged]
    received = [sbas.decode(bits) for _, bits in frames]  # raises at a bad CRC
    points = sbas.grid_points(received)
    assert len(frames) == 3249
    assert Counter(IGPS[place][0] for place in points) == {5: 5, 6: 80, 7: 17}
    assert {lon for lat, lon in points if lat == -5} == {70, 75, 80, 85}
    assert 1 < points[20, 80].givd_m < 10
    for (ended, bits), message in zip(frames, received):
        assert message is None or sbas.encode(message, ended - 1) == bits
