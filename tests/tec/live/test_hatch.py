import pickle
from dataclasses import replace

import numpy as np
import pytest

from givd.gnss.observations import Observations
from givd.tec.live.hatch import HatchBank
from tests.support.levelling import assert_same_rows, live, troubled_sky
from tests.support.streams import epochs_of, hatched, overhead, simulated_epochs

START_S = 1_700_000_022.0  # a whole 30 s of GPS time
TIME_S = START_S + 30.0 * np.arange(120)
TEC_TECU = 40 + 0.1 * np.arange(120)
LATER = np.arange(120) >= 60


def test_the_level_converges_and_sigma_shrinks():
    rows = hatched(simulated_epochs(TIME_S, TEC_TECU))
    error_tecu = rows.stec_tecu - np.interp(rows.time_s, TIME_S, TEC_TECU)
    assert abs(error_tecu[-1]) < 0.6
    assert np.all(np.abs(error_tecu) < 2 * rows.sigma_tecu)
    assert rows.sigma_tecu[0] > rows.sigma_tecu[30] > rows.sigma_tecu[-1]
    assert set(rows.arc) == {START_S}


def test_no_row_depends_on_what_comes_after_its_release():
    epochs = simulated_epochs(TIME_S, TEC_TECU, slips=(9 * LATER, 0))
    whole, early = hatched(epochs), hatched(epochs[:55], flush=False)
    assert early.time_s[-1] == TIME_S[53]
    assert all(np.array_equal(part, full[: len(part)]) for part, full in zip(early, whole))


@pytest.mark.parametrize("cycles", [(1, 0), (0, 1), (1, 1), (-50, 12)])
def test_an_unflagged_slip_starts_an_arc(cycles):
    rows = hatched(simulated_epochs(TIME_S, TEC_TECU, slips=[n * LATER for n in cycles]))
    assert np.array_equal(rows.arc, np.where(rows.time_s < TIME_S[60], START_S, TIME_S[60]))


def test_a_bubble_wall_is_not_a_slip():
    tec_tecu = TEC_TECU - np.interp(np.arange(120), [59, 62, 75, 78], [0, 25, 25, 0])
    rows = hatched(simulated_epochs(TIME_S, tec_tecu))
    assert set(rows.arc) == {START_S}


def test_a_long_gap_and_a_flagged_slip_start_arcs_but_a_false_flag_does_not():
    epochs = simulated_epochs(TIME_S, TEC_TECU)
    for at in (60, 80):
        epochs[at] = epochs[at]._replace(lost_lock=True)
    epochs[80:] = [e._replace(values=tuple(np.add(e.values, (0, 0, 0, 9, 7)))) for e in epochs[80:]]
    assert set(hatched(epochs[:30] + epochs[40:]).arc) == set(TIME_S[[0, 40, 80]])


def test_one_wild_code_leaves_the_level_alone():
    epochs = simulated_epochs(TIME_S, TEC_TECU)
    time_s, high_m, *rest = epochs[20].values
    epochs[20] = epochs[20]._replace(values=(time_s, high_m + 300, *rest))
    rows = hatched(epochs)
    assert np.abs(rows.stec_tecu - np.interp(rows.time_s, TIME_S, TEC_TECU)).max() < 5


def test_a_fast_stream_is_thinned_and_repeats_are_dropped():
    epochs = simulated_epochs(START_S + np.arange(100.0), np.full(100, 30.0))
    assert list(hatched(epochs[:70] + epochs[40:]).time_s - START_S) == list(range(10, 100, 10))


def test_the_best_pair_is_used_and_the_next_takes_over():
    best = simulated_epochs(TIME_S[:60], TEC_TECU[:60])
    other = simulated_epochs(TIME_S, TEC_TECU, signals="C1C-C2L")
    rows = hatched(sorted(best + other, key=lambda epoch: epoch.time_s))
    assert set(rows.signals[rows.time_s < TIME_S[57]]) == {"C1C-C2W"}
    assert set(rows.signals[rows.time_s > TIME_S[65]]) == {"C1C-C2L"}
    assert len(set(rows.time_s)) == len(rows.time_s)


def test_memory_does_not_grow():
    bank, sizes = HatchBank(overhead), []
    for epoch in simulated_epochs(START_S + np.arange(2000.0), np.full(2000, 30.0)):
        bank.add(epoch)
        if epoch.time_s - START_S in (199, 1999):
            sizes.append(len(pickle.dumps(bank)))
    assert sizes[1] < 1.05 * sizes[0]


@pytest.mark.parametrize(("seed", "interval_s"), [(0, 30), (1, 1)])
def test_a_stream_sends_the_live_rows_of_a_file(seed, interval_s):
    tracks = [
        replace(track, time_s=START_S + (track.time_s - track.time_s[0]) / 30 * interval_s)
        for track in troubled_sky(seed)
    ]
    epochs = sorted((e for track in tracks for e in epochs_of(track)), key=lambda e: e.time_s)
    sent = Observations.of(station="BANG", is_raw=True, **hatched(epochs)._asdict())
    assert len(sent) > 80
    assert_same_rows(sent, live(tracks), 1e-6)


def test_a_system_that_falls_silent_still_gives_its_last_row():
    gps = simulated_epochs(TIME_S[:20], TEC_TECU[:20])
    qzss = [e._replace(satellite="J01") for e in simulated_epochs(TIME_S[:24], TEC_TECU[:24])]
    rows = hatched(sorted(gps + qzss, key=lambda epoch: epoch.time_s), flush=False)
    assert rows.time_s[rows.satellite == "G05"][-1] == TIME_S[19]


def test_a_clock_set_back_starts_an_arc():
    epochs = simulated_epochs(TIME_S, TEC_TECU)
    assert set(hatched(epochs[60:] + epochs[:20]).arc) == set(TIME_S[[0, 60]])
