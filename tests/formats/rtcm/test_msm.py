"""The signals that an MSM's codes and phases are taken from."""

import pytest

from tests.formats.rtcm.test_decoder import read
from tests.support.streams import msm


@pytest.mark.parametrize(
    ("number", "signals", "pair"),
    [
        (1127, (2, 23), "C2I-C5P"),
        (1127, (26, 31), "C1P-C7P"),
        (1097, (4, 14), "C1B-C7I"),
        (1117, (5, 16), "C1E-C2L"),
        (1137, (10, 24), "C9C-C5C"),
    ],
)
def test_any_two_bands_far_enough_apart_make_a_pair(number, signals, pair):
    (track,) = read(msm(number, 0, signals=signals)).tracks
    assert track.signals == pair


def test_an_unknown_signal_is_counted():
    assert "GPS signals of unknown number 6" in " ".join(read(msm(1077, 0, signals=(2, 6))).notes)


def test_a_half_cycle_change_is_a_break_and_a_lost_lock_is_not():
    stream = msm(1074, 0) + msm(1074, 1000, lock=9) + msm(1074, 2000, half=1)
    (track,) = read(stream).tracks
    assert track.lost_lock.tolist() == [False, True, True]
    assert track.is_broken.tolist() == [False, False, True]
