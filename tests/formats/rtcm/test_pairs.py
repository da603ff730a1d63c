from dataclasses import replace

import pytest

from givd.formats.rtcm.decoder import _best_track
from tests.support.receivers import calm_tecu, simulate_track


@pytest.mark.parametrize(
    ("epochs", "best"),
    [
        ({"C1L-C2L": 5, "C1L-C5Q": 100}, "C1L-C5Q"),
        ({"C1C-C2W": 49, "C1L-C5Q": 100}, "C1L-C5Q"),
        ({"C1L-C5Q": 100, "C1C-C2W": 50}, "C1C-C2W"),
    ],
)
def test_a_pair_seen_briefly_does_not_displace_the_best_tracked(epochs, best):
    track = simulate_track(calm_tecu(), "G05", "C1C-C2W")
    pairs = {name: replace(track[:count], signals=name) for name, count in epochs.items()}
    assert _best_track("G05", pairs).signals == best
