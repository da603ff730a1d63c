import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from givd.convert.files import convert_files
from givd.convert.inputs import ReadOptions
from givd.formats.files import read_bytes
from givd.gnss.arrays import rms
from givd.gnss.observations import Observations
from givd.tec.live.leveller import LiveLeveller, PairChooser
from tests.support.levelling import assert_same_rows, live, sighted, troubled_sky
from tests.support.peers import BELE, CAS_BIASES, NAVIGATION
from tests.support.receivers import START_S, calm_tecu, simulate_track, slip

EPOCH = np.arange(240)


def between(track, first_s, end_s):
    own = (track.time_s >= first_s) & (track.time_s < end_s)
    return replace(track[own], lost_lock=track.lost_lock[own])


def epochs_of(rows):
    return np.rint((rows.time_s - START_S) / 30).astype(int)


@settings(max_examples=25, phases=[Phase.generate])
@given(st.integers(0, 999), st.integers(1, 239))
def test_tracks_cut_at_any_epoch_give_exactly_the_leading_rows(seed, cut):
    tracks, end_s = troubled_sky(seed), START_S + 30 * cut
    whole, early = live(tracks), live(t[t.time_s < end_s] for t in tracks)
    assert_same_rows(early, whole[whole.time_s < end_s])


@settings(max_examples=8, phases=[Phase.generate])
@given(st.integers(0, 999), st.integers(3, 90))
def test_the_rows_do_not_depend_on_how_the_epochs_are_split(seed, size):
    tracks, leveller, chooser, parts = troubled_sky(seed), LiveLeveller("BANG"), PairChooser(), []
    for first_s in START_S + 30 * EPOCH[::size]:
        pieces = [between(track, first_s, first_s + 30 * size) for track in tracks]
        parts.append(leveller.extend(map(sighted, chooser.choose(filter(len, pieces))))[0])
    assert_same_rows(Observations.concatenate(parts), live(tracks), 1e-6)


@given(st.integers(0, 10_000))
def test_an_unbroken_track_is_one_arc_whose_level_accounts_for_every_step(seed):
    rows = live([simulate_track(calm_tecu(), seed=seed)])
    assert epochs_of(rows).tolist() == list(range(4, 240))
    assert len(set(rows.arc)) == 1
    assert np.std(rows.stec_tecu - rows.level_tecu - calm_tecu()[4:]) < 0.02


@given(st.integers(8, 230), st.sampled_from([(1, 0), (0, 1), (1, 1), (-2, -2), (900, -3)]))
def test_no_slip_reaches_a_row(at, cycles):
    rows = live([slip(simulate_track(calm_tecu()), at, *cycles)])
    assert epochs_of(rows).tolist() == [*range(4, at), *range(at + 4, 240)]
    assert np.array_equal(rows.arc, np.where(epochs_of(rows) < at, START_S, START_S + 30 * at))


def test_false_flags_and_a_short_gap_cost_no_row():
    track = replace(simulate_track(calm_tecu()), lost_lock=(EPOCH > 10) & (EPOCH % 3 == 0))
    rows = live([track[(EPOCH < 100) | (EPOCH > 103)]])
    assert epochs_of(rows).tolist() == [*range(4, 100), *range(104, 240)]
    assert set(rows.arc) == {START_S}


def test_flags_are_judged_from_past_epochs_alone():
    track = slip(replace(simulate_track(calm_tecu()), lost_lock=EPOCH % 5 == 0), 150, 9, 7)
    whole = live([track])
    for end_s in track.time_s[145:162]:
        assert_same_rows(live([track[track.time_s < end_s]]), whole[whole.time_s < end_s])


def test_a_certain_break_starts_an_arc_though_only_its_own_piece_has_the_column():
    track, leveller, arcs = simulate_track(calm_tecu()), LiveLeveller("BANG"), set()
    middle = replace(track, is_broken=EPOCH == 100)[80:160]
    for piece in (track[:80], middle, track[160:]):
        arcs |= set(leveller.extend([sighted(piece)])[0].arc)
    assert arcs == {START_S, START_S + 3000}


@pytest.mark.parametrize("wall_epochs", [1, 2, 3, 6])
def test_bubble_walls_stay_in_their_arc(wall_epochs):
    wall = np.clip(EPOCH - 80, 0, wall_epochs) - np.clip(EPOCH - 150, 0, wall_epochs)
    rows = live([simulate_track(calm_tecu() + 30 - 8.0 * wall)])
    assert len(set(rows.arc)) == 1
    assert len(rows) >= 228


def test_the_newest_level_gives_the_whole_arc_its_accuracy():
    rows = live(simulate_track(calm_tecu(), f"G{n:02d}", seed=n) for n in range(1, 21))
    newest_tecu = np.repeat(rows.level_tecu[235::236], 236)
    error_tecu = rows.stec_tecu - calm_tecu()[epochs_of(rows)]
    assert rms(error_tecu - rows.level_tecu + newest_tecu) < 0.22  # 2.7 TECU over √240 is 0.17
    assert rms(error_tecu) > 0.3


def test_an_arc_of_over_a_year_keeps_its_level():
    track = simulate_track(np.full(12_000, 30.0))
    rows = live([replace(track, time_s=START_S + 3600.0 * np.arange(12_000))])
    assert len(rows) > 11_900
    assert rms(rows.stec_tecu - 30) < 0.7


def test_a_real_file_cut_among_bubbles_gives_exactly_the_leading_rows(data, tmp_path):
    header, *epochs = re.split(rb"(?m)^(?=> 2024)", read_bytes(data / BELE))

    def convert(count, levelling="live"):
        (path := tmp_path / "bele.rnx").write_bytes(header + b"".join(epochs[:count]))
        files = {"orbits": [data / NAVIGATION], "biases": [data / CAS_BIASES]}
        return convert_files([path], **files, options=ReadOptions("GE", levelling=levelling))

    whole, final = convert(300).observations, convert(300, "final").observations
    for count in np.random.default_rng(0).integers(10, 300, 4):
        early = convert(count).observations
        assert_same_rows(early, whole[whole.time_s <= whole.time_s.min() + 30 * (count - 5)])
    assert (whole.elevation_deg > 15).sum() > 0.95 * (final.elevation_deg > 15).sum()
    g09 = whole[whole.satellite == "G09"]
    assert np.abs(np.diff(g09.stec_tecu - g09.level_tecu))[np.diff(g09.arc) == 0].max() > 2
