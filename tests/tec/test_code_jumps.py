import re
import shutil

import numpy as np
import pytest

from givd.convert.files import convert_files
from givd.convert.inputs import ReadOptions
from givd.formats.files import read_bytes
from givd.gnss.biases import Biases, SatelliteBias
from givd.gnss.observations import Observations
from givd.gnss.timescales import calendar_s
from givd.tec.code_jumps import describe_jumps
from givd.tec.live.hatch import HatchBank
from givd.tec.slant import level_station
from tests.support.following import follower, joined
from tests.support.levelling import code_jump
from tests.support.receivers import SITE, START_S, calm_tecu, simulate_track, slip
from tests.support.streams import epochs_of, overhead

both_ways = pytest.mark.parametrize("levelling", ["live", "final"])


class Overhead:
    def position_ecef_m(self, satellite, time_s):
        return np.tile(4 * SITE.ecef_m, (len(time_s), 1))


def sky(*jumps, seed=0):
    """Eight satellites with 1.9 TECU of code noise."""
    tracks = [
        simulate_track(calm_tecu(), f"G{n:02d}", noise_m=0.14, seed=10 * seed + n)
        for n in range(1, 9)
    ]
    for jump in jumps:
        tracks = [code_jump(track, *jump) for track in tracks]
    return tracks


def levelled(tracks, levelling):
    tec = level_station("BANG", SITE, tracks, Overhead(), levelling)
    epoch = np.rint((tec.rows.time_s - START_S) / 30).astype(int)
    return tec, epoch, tec.rows.stec_tecu - calm_tecu()[epoch]


@both_ways
def test_a_jump_and_its_return_show_in_full_with_no_gap(levelling):
    tec, epoch, error_tecu = levelled(sky((100, 30), (106, -30)), levelling)
    assert [round(jump.step_tecu / 10) for jump in tec.jumps] == [3, -3]
    assert set(tec.rows.arc) == {START_S + 30 * at for at in (0, 100, 106)}
    for at in range(95, 115):
        assert (epoch == at).sum() == 8
        assert error_tecu[epoch == at].mean() == pytest.approx(30 * (100 <= at < 106), abs=2)


@both_ways
@pytest.mark.parametrize("seed", range(5))
def test_a_step_of_five_tecu_is_found(levelling, seed):
    (jump,) = levelled(sky((100, -5), seed=seed), levelling)[0].jumps
    assert abs(jump.time_s - START_S - 3000) <= 30
    assert jump.found_s - START_S <= 3090


@both_ways
def test_a_step_on_some_satellites_or_in_the_phase_is_no_code_jump(levelling):
    assert not levelled(sky((100, 30))[:4] + sky()[4:], levelling)[0].jumps
    assert not levelled([slip(track, 100, 10, 0) for track in sky()], levelling)[0].jumps


@both_ways
def test_steps_that_recur_start_no_arcs_unless_one_stands_out(levelling):
    flaps = [(at, 10 * (-1) ** n) for n, at in enumerate(range(20, 180, 20))]
    tec = levelled(sky(*flaps, (200, 30)), levelling)[0]
    assert set(tec.rows.arc) == {START_S + 30 * at for at in (0, 20, 40, 200)}
    assert "GPS C1C-C2W code keeps stepping" in describe_jumps("BANG", tec.jumps)[1]


def test_a_stream_tells_of_a_jump_once():
    bank = HatchBank(overhead)
    epochs = [epoch for track in sky((20, 30)) for epoch in epochs_of(track[:30])]
    rows = [row for e in sorted(epochs, key=lambda e: e.time_s) for row in bank.add(e)]
    assert [jump.time_s for jump in bank.take_jumps()] == [START_S + 600]
    assert {row.arc for row in rows if row.time_s >= START_S + 600} == {START_S + 600}
    assert not bank.take_jumps()


@pytest.fixture(scope="module")
def iitk(data):
    """The header, the first six hours of 2026-01-19, and the orbits."""
    folder = data / "india-2026-01"
    text = read_bytes(folder / "obs/IITK00IND_R_20260190000_01D_30S_MO.crx.gz")
    header, *hours = re.split(rb"(?m)^(?=> 2026 +0?1 19 +\d+ +0?0 +0?0\.0)", text)
    return header, hours[:6], folder / "extrapolated-017-021.sp3.gz"


JUMP_S, RETURN_S = (calendar_s(2026, 1, 19, 2) + 60 * minute + 12 for minute in (7, 27))


def step_tecu(rows: Observations, time_s):
    at = np.flatnonzero((rows.time_s[1:] == time_s) & (np.diff(rows.link) == 0))
    assert len(at) >= 6
    assert (np.diff(rows.arc)[at] != 0).all()
    return np.median(np.diff(rows.raw_tecu)[at])


@both_ways
def test_a_real_jump_is_cut_and_told(iitk, tmp_path, levelling):
    header, hours, orbits = iitk
    (path := tmp_path / "iitk.rnx").write_bytes(header + b"".join(hours[:3]))
    found = convert_files([path], orbits=[orbits], options=ReadOptions("G", levelling=levelling))
    assert 18 < step_tecu(found.observations, JUMP_S) < 28
    assert 18 < -step_tecu(found.observations, RETURN_S) < 28
    assert re.search(r"IITK: .* jumped .* \+2\d TECU at 2026-01-19T02:07:12", " ".join(found.notes))


def test_a_followed_receiver_is_calibrated_afresh_after_a_real_jump(iitk, tmp_path):
    header, hours, orbits = iitk
    shutil.copy(orbits, tmp_path)
    (path := tmp_path / "iitk0.rnx").write_bytes(header + hours[0])
    site = convert_files([path], orbits=[orbits], systems="G").sites["IITK"]
    pairs = [(f"G{n:02d}", pair) for n in range(1, 33) for pair in ("C1W-C2W", "C1C-C2W")]
    biases, batches, said = Biases(tuple(SatelliteBias(*p, 0.0, 0.1) for p in pairs), ()), [], []
    for hour, text in enumerate(hours):
        (tmp_path / f"iitk{hour}.rnx").write_bytes(header + text)
        with follower(tmp_path, site=site, options=ReadOptions("G"), calibrate="fitted") as run:
            run.sender.biases = biases
            batches.append(run.poll())
            said += run.said
    rows = joined(batches)
    assert 18 < step_tecu(rows, JUMP_S) < 28
    assert sum("code jumped" in line for line in said) == 1
    assert run.outbox.state.recent.time_s.min() == RETURN_S
    early = joined(batches[:4])  # under two hours after the return
    assert early.is_raw[early.time_s >= JUMP_S].all()
    assert not rows.is_raw.all()
