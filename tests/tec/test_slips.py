from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.formats.files import read_bytes
from givd.formats.rinex.observations import parse_rinex_obs
from givd.gnss.signals import SPEED_OF_LIGHT_M_S
from givd.tec.combinations import phase_tecu
from givd.tec.slips import find_arc_starts, repair_slips
from tests.support.receivers import calm_tecu, simulate_track, slip

EPOCH = np.arange(240)


def cuts(track):
    return np.flatnonzero(find_arc_starts(track))[1:].tolist()


def rough_tecu():
    return calm_tecu() + np.cumsum(np.random.default_rng(1).normal(0, 1.0, 240))


@given(st.integers(0, 10_000))
def test_an_unbroken_track_is_one_arc(seed):
    assert cuts(simulate_track(calm_tecu(), seed=seed)) == []


@given(
    st.integers(1, 239), st.sampled_from([(1, 0), (0, 1), (1, 1), (-2, -2), (40, 40), (900, -3)])
)
def test_a_slip_is_cut_where_it_happens(at, cycles):
    assert cuts(slip(simulate_track(calm_tecu()), at, *cycles)) == [at]


@pytest.mark.parametrize("wall_epochs", [1, 2, 3, 6])
def test_bubble_walls_are_not_slips(wall_epochs):
    wall = np.clip(EPOCH - 80, 0, wall_epochs) - np.clip(EPOCH - 150, 0, wall_epochs)
    assert cuts(simulate_track(calm_tecu() + 30 - 8.0 * wall)) == []


def test_slips_are_found_in_a_rough_ionosphere_and_nothing_else_is():
    track = simulate_track(rough_tecu())
    assert cuts(track) == []
    assert cuts(slip(track, 100, 2, 0)) == [100]
    for at in (60, 62, 63, 66):
        track = slip(track, at, 0, 6)
    assert cuts(track) == [60, 62, 63, 66]


def test_a_run_of_large_slips_is_not_taken_for_a_rough_ionosphere():
    track, epochs = simulate_track(calm_tecu()), list(range(100, 140))
    for at in epochs:
        track = slip(track, at, 100, 0)
    assert set(epochs) <= set(cuts(track))


def test_a_long_gap_cuts_and_a_short_one_is_bridged_if_the_phase_ran_on():
    track, short = simulate_track(calm_tecu()), (EPOCH < 50) | (EPOCH > 54)
    assert cuts(track[EPOCH != 50]) == cuts(track[short]) == []
    assert cuts(track[(EPOCH < 50) | (EPOCH > 60)]) == [50]
    assert cuts(slip(track, 52, 1, 1)[short]) == [50]
    assert cuts(simulate_track(rough_tecu())[short]) == [50]


@pytest.mark.parametrize("every", [1, 2, 7])
def test_false_lock_flags_do_not_cut(every):
    assert cuts(replace(simulate_track(calm_tecu()), lost_lock=EPOCH % every == 0)) == []


@pytest.mark.parametrize("cycles", [(1, 1), (1, 0), (5, 4), (9, 7), (77, 60)])
def test_a_slip_among_false_flags_is_cut(cycles):
    track = replace(simulate_track(calm_tecu()), lost_lock=EPOCH % 20 == 0)
    assert cuts(slip(track, 100, *cycles)) == [100]


def test_a_flag_is_believed_where_the_ionosphere_could_hide_a_cycle():
    assert cuts(replace(simulate_track(rough_tecu()), lost_lock=EPOCH == 50)[EPOCH != 50]) == [50]


def test_a_certain_break_is_neither_joined_nor_repaired():
    track = replace(simulate_track(calm_tecu()), is_broken=EPOCH == 50)
    assert cuts(track) == [50]
    assert repair_slips(track, find_arc_starts(track))[1][50]


@given(st.integers(20, 220), st.sampled_from([(1, 0), (1, 1), (5, 4), (9, 7), (900, -3)]))
def test_a_slip_is_repaired_to_the_cycle(at, cycles):
    whole = simulate_track(calm_tecu())
    track = replace(slip(whole, at, *cycles), lost_lock=at == EPOCH)
    repaired, starts = repair_slips(track, find_arc_starts(track))
    assert not starts[1:].any()
    assert phase_tecu(repaired) == pytest.approx(phase_tecu(whole), abs=1e-5)


@pytest.mark.parametrize(
    ("stec_tecu", "noise_m", "cycles"),
    [(rough_tecu(), 0.2, 40), (calm_tecu(), 2.0, 40), (calm_tecu(), 0.2, 40.5)],
    ids=["rough ionosphere", "noisy codes", "half cycle"],
)
def test_a_slip_of_uncertain_cycles_stays_cut(stec_tecu, noise_m, cycles):
    track = slip(simulate_track(stec_tecu, noise_m=noise_m), 100, cycles, 0)
    assert repair_slips(track, find_arc_starts(track))[1][100]


def test_a_receiver_clock_jump_is_not_a_slip():
    track, jump_m = simulate_track(rough_tecu()), 1e-3 * SPEED_OF_LIGHT_M_S * (EPOCH >= 90)
    codes = {"code_high_m": track.code_high_m + jump_m, "code_low_m": track.code_low_m + jump_m}
    assert cuts(replace(track, **codes)) == []


def test_real_bubbles_over_belem_stay_in_one_arc(data):
    path = data / "solar-maximum-2024-01-10/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz"
    tracks = {t.satellite: t[:290] for t in parse_rinex_obs(read_bytes(path), "BELE").tracks}
    assert np.abs(np.diff(phase_tecu(tracks["G09"]))).max() > 2
    assert cuts(tracks["G14"]) == []
    # G09's L2X gains one cycle on its L2W here, with no flag.
    assert cuts(tracks["G09"]) == {"L1C-L2W": [], "L1C-L2X": [105]}[tracks["G09"].phases]
    # G07 loses lock again and again in the same bubbles, with no flag.
    kept = ~find_arc_starts(tracks["G07"])[1:]
    assert np.abs(np.diff(phase_tecu(tracks["G07"]))[kept]).max() < 8
