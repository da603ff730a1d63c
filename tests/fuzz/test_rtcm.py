"""Damage under a valid checksum, which is what reaches the decoders."""

import random
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.formats.rtcm.decoder import parse_rtcm, parse_rtcm_orbits
from givd.formats.rtcm.frames import Framer, message_number
from givd.station.stream.address import StreamAddress
from givd.station.stream.ntrip import Reply
from givd.station.stream.source import StreamTec
from tests.support.streams import DAYS_S, NTRIP_2, SIX_SYSTEMS, chunked, frame, msm, recorded

NEAR_S = DAYS_S[SIX_SYSTEMS]


def damaged(seed):
    rng, frames = random.Random(seed), []
    for payload in map(bytearray, Framer(Counter()).payloads(recorded(SIX_SYSTEMS)[:45_000])):
        if rng.random() < 0.3:
            for _ in range(rng.choice([1, 3, 30])):
                at = rng.randrange(min(len(payload), rng.choice([8, 30, 1024])))
                payload[at] = rng.choice([0, 255, rng.randrange(256)])
            del payload[rng.choice([1024, 1024, rng.randrange(len(payload))]) :]
        frames.append(frame(bytes(payload)))
    return b"".join(frames)


@pytest.mark.parametrize("seed", range(3))
def test_damaged_messages_give_valid_rows_or_none(data, seed):
    stream = damaged(seed)
    recording = parse_rtcm(stream, "a", "GIECRJ", station="A", near_s=NEAR_S)
    assert all(np.all(np.diff(track.time_s) > 0) for track in recording.tracks)
    assert all(one.is_plausible for one in parse_rtcm_orbits(stream, "a", NEAR_S).ephemerides)
    tec = StreamTec("A", near_s=NEAR_S)
    tec.feed(stream)
    tec.finish()
    rows = tec.take_rows()
    assert np.isfinite(rows.stec_tecu + rows.sigma_tecu + rows.azimuth_deg).all()
    assert np.all(np.abs(rows.time_s - NEAR_S) < 7200)
    assert "malformed" in tec.take_notes()[0]


def test_a_wild_time_does_not_move_the_week():
    # Each wild time is within half a week of the last, and together they go round the week.
    days = (0, 3, 6, 0.001)
    stream = b"".join(msm(1077, round(day * 86_400_000)) for day in (*days[:1] * 3, *days[1:]))
    (track,) = parse_rtcm(stream, "a", "G", station="A", near_s=NEAR_S).tracks
    assert np.diff(track.time_s).min() == pytest.approx(86.4)


@given(st.lists(st.binary(max_size=20) | st.just(b"\xd3\x00"), max_size=6), st.integers(1, 90))
def test_every_frame_is_found_however_it_is_cut(junk, size):
    frames = [msm(1077, 1000 * at) for at in range(len(junk))]
    data, skipped = b"".join(a + b for a, b in zip(junk, frames)), Counter()
    framer = Framer(skipped)
    found = [one for at in range(0, len(data), size) for one in framer.payloads(data[at:][:size])]
    found += framer.payloads(b"", is_last=True)
    assert found == [one[3:-3] for one in frames]
    assert skipped.total() == sum(map(len, junk))


@given(st.binary(max_size=200), st.integers(1, 50), st.integers(1, 50))
def test_chunks_are_undone_however_they_are_cut(data, chunk, size):
    answer, reply = NTRIP_2 + chunked(data, chunk), Reply()
    pieces = [one for at in range(0, len(answer), size) for one in reply.data(answer[at:][:size])]
    assert b"".join(pieces) == data


@given(st.sampled_from(["tcp://", "ntrip://", "ntrip://a:b@c/"]), st.text("a1:@/[].%\r\n é"))
def test_any_address_is_refused_or_safe_in_a_request(start, rest):
    with suppress(InputError):
        assert not set(str(StreamAddress.parse(start + rest))) & set("\r\n @é")


@pytest.mark.parametrize("seed", range(6))
def test_one_damaged_frame_leaves_the_other_epochs_as_they_were(data, seed):
    def rows(frames):
        read = parse_rtcm(b"".join(frames), "a", "G", station="A", near_s=NEAR_S, every_pair=True)
        return {
            (own.satellite, own.signals, *row)
            for own in read.tracks
            for row in zip(own.time_s, own.code_high_m, own.code_low_m, own.phase_high_cycles)
        }

    rng = random.Random(seed)
    payloads = list(Framer(Counter()).payloads(recorded(SIX_SYSTEMS)[:30_000]))
    frames = [frame(payload) for payload in payloads]
    at = rng.choice([i for i, own in enumerate(payloads) if message_number(own) // 10 == 107])
    cut = rng.randrange(3, len(payloads[at]) // 2)
    bad = [frames[at][:cut], frame(payloads[at][:cut]), b"\xd3\x03\xff" + frames[at][3:]][seed % 3]
    others = rows(frames[:at] + frames[at + 1 :])
    assert others
    assert rows([*frames[:at], bad, *frames[at + 1 :]]) == others
