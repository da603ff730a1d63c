from collections import Counter

import numpy as np
import pytest

from givd.errors import InputError
from givd.formats.rtcm.decoder import RtcmDecoder, looks_like_rtcm, parse_rtcm, parse_rtcm_orbits
from givd.formats.rtcm.frames import Framer, message_number
from givd.gnss.signals import SPEED_OF_LIGHT_M_S
from givd.gnss.timescales import DAY_S, WEEK_S, calendar_s
from tests.support.streams import DAYS_S, SIX_SYSTEMS, WEEK_END, frame, msm, packed, recorded

SUNDAY_S = calendar_s(2024, 1, 7)


def read(data, systems="GIECRJ", near_s=SUNDAY_S):
    return parse_rtcm(data, "a.rtcm3", systems, station="TEST", near_s=near_s)


@pytest.mark.parametrize("kind", [4, 5, 6, 7])
@pytest.mark.parametrize(
    ("family", "signals", "satellite", "pair"),
    [
        (1070, (2, 10), "G05", "C1C-C2W"),
        (1090, (2, 23), "E05", "C1C-C5Q"),
        (1110, (2, 16), "J05", "C1C-C2L"),
        (1120, (2, 8), "C05", "C2I-C6I"),
        (1130, (8, 22), "I05", "C9A-C5A"),
    ],
)
def test_every_kind_of_msm(family, kind, signals, satellite, pair):
    (track,) = read(msm(family + kind, 0, signals=signals)).tracks
    assert (track.satellite, track.signals) == (satellite, pair)
    assert track.code_high_m == pytest.approx(70.5e-3 * SPEED_OF_LIGHT_M_S, abs=1e-3)
    assert track.phase_low_cycles == pytest.approx((70.5 + 2**-14) * track.low_hz / 1000, abs=1e-3)


@pytest.mark.parametrize(
    ("number", "signals", "time_field", "after_s"),
    [
        (1077, (2, 10), 18_000, 0),
        (1077, (2, 10), (WEEK_S - 1) * 1000, -19),
        (1127, (2, 8), 4_000, 0),
        (1087, (2, 9), 3 * 3_600_000, 0),
        (1087, (2, 9), 6 << 27 | 3 * 3_600_000, -DAY_S),
        (1087, (2, 9), 7 << 27 | 23 * 3_600_000, -4 * 3600),
    ],
)
def test_each_systems_time_becomes_utc(number, signals, time_field, after_s):
    (track,) = read(msm(number, time_field, signals=signals)).tracks
    assert track.time_s == [SUNDAY_S + after_s]


def test_the_date_follows_a_stream_for_weeks():
    stream = b"".join(msm(1077, (day % 7 * DAY_S + 18) * 1000) * 2 for day in range(20))
    assert list(read(stream).tracks[0].time_s) == [SUNDAY_S + day * DAY_S for day in range(20)]


@pytest.mark.parametrize("name", [SIX_SYSTEMS, WEEK_END])
def test_the_ephemerides_date_a_recording(data, name):
    recording = read(recorded(name)[:60_000], "G", near_s=calendar_s(2026, 12, 20))
    assert abs(recording.tracks[0].time_s[0] - DAYS_S[name]) < 2 * 3600


def test_a_guessed_week_is_reported():
    assert "taken to end on 2024-01-07" in read(msm(1077, 60_000)).notes[0]


@pytest.mark.parametrize(
    ("number", "step_s", "first", "second", "is_lost"),
    [
        (1074, 1, {"lock": 10}, {"lock": 10}, False),
        (1074, 1, {"lock": 10}, {"lock": 9}, True),
        (1074, 60, {"lock": 10}, {"lock": 10}, True),  # under 33 s of lock, 60 s later
        (1074, 9000, {"lock": 15}, {"lock": 15}, False),
        (1077, 1, {"lock": 500}, {"lock": 501}, False),
        (1077, 1, {"lock": 500}, {"lock": 499}, True),
        (1077, 30, {"lock": 200}, {"lock": 300}, True),
        (1077, 1, {"lock": 500, "half": 1}, {"lock": 500}, True),
    ],
)
def test_lock_time_shows_a_loss_of_lock(number, step_s, first, second, is_lost):
    (track,) = read(msm(number, 0, **first) + msm(number, step_s * 1000, **second)).tracks
    assert list(track.lost_lock) == [False, is_lost]


def test_a_loss_of_lock_outlasts_an_epoch_with_one_signal():
    blank = msm(1074, 1000, lock=7, fine=(0, -(2**-10)))
    (track,) = read(msm(1074, 0, lock=8) + blank + msm(1074, 2000, lock=8)).tracks
    assert list(track.lost_lock) == [False, True]


def test_glonass_needs_its_channel():
    assert read(msm(1087, 0, signals=(2, 9), channel=-4)).tracks[0].high_hz == 1599.75e6
    recording = read(msm(1084, 0, signals=(2, 9)) + msm(1074, 0))
    assert [track.satellite for track in recording.tracks] == ["G05"]
    assert "2 GLONASS signals before their channel was known" in recording.notes[0]


def test_garbage_and_cut_frames_are_counted_and_cost_nothing_else():
    junk, cut = b"$GPGGA,\xd3\x00\xff\r\n", msm(1077, 1000)[:30]
    recording = read(junk + msm(1077, 0) + cut + msm(1077, 2000) + cut)
    assert len(recording.tracks[0]) == 2
    assert f"skipped {len(junk) + 60} bytes" in recording.notes[0]


def test_old_messages_are_refused_with_the_cause():
    with pytest.raises(InputError, match="1 observation messages other than MSM4 to MSM7"):
        read(frame(packed((12, 1004), (52, 0))))


def test_a_position_of_zero_is_no_position():
    assert read(frame(packed((12, 1005), (140, 0))) + msm(1077, 0)).site is None


def test_recognition(data):
    assert looks_like_rtcm(recorded(SIX_SYSTEMS)[77:])
    assert looks_like_rtcm(msm(1077, 0))
    assert not looks_like_rtcm(np.random.default_rng(0).bytes(50_000))
    with pytest.raises(InputError, match="not an RTCM 3 recording"):
        parse_rtcm_orbits(b"text", "a.txt", SUNDAY_S)


def test_an_ephemeris_of_another_week_is_not_moved_to_this_one(data):
    payloads = Framer(Counter()).payloads(recorded(SIX_SYSTEMS))
    gps = next(payload for payload in payloads if message_number(payload) == 1019)
    (ephemeris,) = RtcmDecoder("", DAYS_S[SIX_SYSTEMS] + WEEK_S).feed(frame(gps))
    assert abs(ephemeris.time_s - DAYS_S[SIX_SYSTEMS]) < DAY_S
