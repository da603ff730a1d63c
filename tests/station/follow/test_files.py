import gzip
import os
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest

from givd.convert.files import convert_files
from givd.convert.inputs import ReadOptions
from givd.formats.tables.observations import write_csv
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.station.follow import arcs
from givd.tec.levelling import level_track
from tests.support import receiver_tables
from tests.support.following import arc_rows, follower, joined, largest_step_tecu
from tests.support.receivers import calm_tecu, navic_files, rinex_of, simulate_track, slip

TRACK = simulate_track(calm_tecu(), "I03", "C9A-C5A", noise_m=0.5)
NO_STEP_TECU = 0.15  # carrier noise and the slide of the bias


@pytest.fixture
def folder(tmp_path):
    """Holds the orbit, and no observations yet."""
    navic_files(tmp_path)[0].unlink()
    return tmp_path


def write(folder, first, end, track=TRACK):
    (path := folder / f"bang{first:03d}.rnx").write_text(rinex_of(track[first:end]))
    return path


def assert_one_whole_arc(batches):
    rows = joined(batches)
    assert rows.time_s.tolist() == TRACK.time_s.tolist()
    assert len(set(rows.arc)) == 1
    assert largest_step_tecu(rows, calm_tecu()) < NO_STEP_TECU
    return rows


def test_a_file_cut_anywhere_as_it_grows_gives_each_row_once(folder):
    text, batches = rinex_of(TRACK), []
    with follower(folder) as run:
        for end in [*range(0, len(text), 613), len(text)]:
            (folder / "bang.rnx").write_text(text[:end])
            batches.append(run.poll())
    assert_one_whole_arc(batches)


def test_an_arc_runs_on_across_files_and_restarts_and_takes_its_best_level(folder):
    multipath_m = np.where(np.arange(240) < 24, 0.6, 0.0)
    track, batches = replace(TRACK, code_low_m=TRACK.code_low_m + multipath_m), []
    for first in range(0, 240, 12):
        path = write(folder, first, first + 12, track)
        with follower(folder) as run:
            batches.append(run.poll())
        path.unlink()
    rows = assert_one_whole_arc(batches)
    error_tecu = rows.stec_tecu - calm_tecu()
    whole = level_track(track, rows.elevation_deg).stec_tecu
    assert rows.stec_tecu - rows.level_tecu + rows.level_tecu[-1] == pytest.approx(whole, abs=0.02)
    assert error_tecu[0] > 2
    assert abs(error_tecu[-1]) < 0.6


def test_a_slip_between_files_starts_a_new_arc(folder):
    batches = []
    with follower(folder) as run:
        for first in (0, 120):
            write(folder, first, first + 120, slip(TRACK, 120, 40, 0))
            batches.append(run.poll())
    rows = joined(batches)
    assert np.unique(rows.arc, return_counts=True)[1].tolist() == [120, 120]
    assert rows.stec_tecu == pytest.approx(calm_tecu(), abs=1)


def test_renaming_and_compressing_send_nothing_again(folder):
    path = write(folder, 0, 240)
    with follower(folder) as run:
        assert len(run.poll()) == 240
        path = path.rename(folder / "renamed.rnx")
        assert not len(run.poll())
        assert run.outbox.journal.counts["readings of files"] == 1
        packed = gzip.compress(path.read_bytes())
        for part in (packed[:500], packed):
            (folder / "renamed.rnx.gz").write_bytes(part)
            assert not len(run.poll())
        assert run.outbox.journal.counts["readings of files"] == 2


def test_files_wait_for_their_orbits_through_a_restart(folder):
    orbit = (folder / "navic.sp3").rename(folder / ".hidden")
    write(folder, 0, 120), write(folder, 120, 240)
    with follower(folder) as run:
        assert not len(run.poll())
        assert "waiting for orbits of I03" in run.said[0]
        assert "Files waiting for orbits: 2." in run.outbox.summary()
    (folder / "2024").mkdir()
    orbit.rename(folder / "2024" / "navic.sp3")
    with follower(folder) as run:
        assert_one_whole_arc([run.poll()])
        assert not run.outbox.state.waiting


def test_a_file_that_comes_late_fills_its_hole(folder):
    batches = []
    with follower(folder) as run:
        for first in (0, 160, 80):
            write(folder, first, first + 80)
            batches.append(run.poll())
    assert joined(batches).time_s.tolist() == TRACK.time_s.tolist()


def test_an_unreadable_file_is_named_once_and_holds_up_nothing(folder):
    (folder / "a.log").write_bytes(b"\x00\x01 receiver log\n")
    (folder / "dangling").symlink_to(folder / "nowhere")
    (folder / "circle").symlink_to(folder)
    os.mkfifo(folder / "pipe")
    write(folder, 0, 240)
    with follower(folder) as run:
        assert_one_whole_arc([run.poll(), run.poll()])
        assert sum("a.log" in line for line in run.said) == 1
        assert "Unreadable files: 1." in run.outbox.summary()


def estimates(dcb_ns):
    receiver = ReceiverBias("BANG", "I", "C9A-C5A", dcb_ns, 0.1)
    return Biases((SatelliteBias("I03", "C9A-C5A", 1.0, 0.1),), (receiver,))


@pytest.mark.parametrize(("before", "after"), [(2, 9), (None, 9), (2, None)])
def test_new_biases_put_no_step_in_an_arc(folder, before, after):
    batches = []
    with follower(folder) as run:
        for first, dcb_ns in ((0, before), (120, after)):
            run.sender.biases = dcb_ns and estimates(dcb_ns)
            write(folder, first, first + 120)
            batches.append(run.poll())
    rows = assert_one_whole_arc(batches)
    assert set(rows.is_raw) == {before is None}
    assert rows.raw_tecu == pytest.approx(calm_tecu(), abs=1)
    if before and after:
        assert rows.removed_bias_tecu[-1] - rows.removed_bias_tecu[0] == pytest.approx(-1, abs=0.01)


def test_a_full_spool_leaves_files_unread_until_it_drains(folder):
    with follower(folder, limit_bytes=1) as run:
        write(folder, 0, 120)
        run.poll(take=False)
        write(folder, 120, 240)
        first = run.poll()
        assert len(first) == 120
        assert "has reached its limit" in run.said[-1]
        assert_one_whole_arc([first, run.poll()])


def test_a_table_cut_within_a_number_never_sends_that_number(folder, tmp_path_factory):
    rinex, orbit = navic_files(tmp_path_factory.mktemp("source"))
    table = write_csv(convert_files([rinex], orbits=[orbit]).observations)
    text = b"".join(b",".join(line.split(b",")[:7]) + b"\n" for line in table.splitlines())
    with follower(folder) as run:
        (folder / "rows.csv").write_bytes(text[: text.index(b"\n", 5000) - 6])
        first = run.poll()
        (folder / "rows.csv").write_bytes(text)
        rows = joined([first, run.poll()])
    assert rows.stec_tecu == pytest.approx(calm_tecu(), abs=0.3)


def test_a_tail_stays_bounded_at_one_hertz():
    day = replace(simulate_track(calm_tecu(86_400)), time_s=np.arange(86_400.0))
    (tail,) = arcs.trim([], [day])
    assert len(tail) < 1900  # 15 minutes whole, and eight hours at 30 s
    assert tail.time_s[-600:].tolist() == day.time_s[-600:].tolist()


def test_accord_bands_that_arrive_apart_are_paired_across_restarts(tmp_path):
    options, batches = ReadOptions(station="BANG", week=receiver_tables.WEEK), []
    for first in (0, 80, 160):
        for band in ("L5", "S"):
            rows = receiver_tables.accord_rows(TRACK[first : first + 80], band)
            (tmp_path / f"{first:03d}_{band}.csv").write_text(receiver_tables.csv_of(rows))
            with follower(tmp_path, options=options) as run:
                batches.append(run.poll())
    assert_one_whole_arc(batches)


@pytest.mark.parametrize(("written_after_s", "count"), [(60, 240), (86_400, 0)])
def test_an_accord_file_with_no_week_is_dated_only_if_it_is_live(tmp_path, written_after_s, count):
    for band in ("L5", "S"):
        path = tmp_path / f"{band}.csv"
        path.write_text(receiver_tables.csv_of(receiver_tables.accord_rows(TRACK, band)))
        os.utime(path, (0, TRACK.time_s[-1] + written_after_s))
    with follower(tmp_path, options=ReadOptions(station="BANG")) as run:
        assert run.poll().time_s.tolist() == TRACK.time_s[:count].tolist()


def test_a_half_written_orbit_file_misplaces_no_row(folder):
    orbit, batches = (folder / "navic.sp3").read_text(), []
    write(folder, 0, 240)
    with follower(folder) as run:
        for end in [*range(len(orbit) - 200, len(orbit), 7), len(orbit)]:
            (folder / "navic.sp3").write_text(orbit[:end])
            batches.append(run.poll())
    assert np.ptp(assert_one_whole_arc(batches).elevation_deg) < 1e-3


def test_a_file_that_breaks_the_conversion_does_not_stop_the_others(folder, monkeypatch):
    convert = arcs.station_tec

    def fail_on_the_last(files, *rest):
        if any(file.source.endswith("bang200.rnx") for file in files):
            raise IndexError
        return convert(files, *rest)

    monkeypatch.setattr(arcs, "station_tec", fail_on_the_last)
    write(folder, 0, 200), write(folder, 200, 240)
    with follower(folder) as run:
        assert len(run.poll()) == 200
        assert "bang200.rnx: cannot be converted" in run.said[0]


def test_a_spool_of_format_1_keeps_its_rows_and_its_arc_runs_on_without_a_level(folder):
    """Written by the first release from epochs 0 to 60 of TRACK, with nothing yet sent."""
    with ZipFile(Path(__file__).parent / "golden/spool-1.zip") as archive:
        archive.extractall(folder / "spool")
    write(folder, 60, 240)
    with follower(folder) as run:
        assert np.isnan(assert_one_whole_arc([run.poll()]).level_tecu).all()
        assert not any("checkpoint" in line for line in run.said)


def test_a_table_that_fills_a_sparse_ones_gaps_loses_no_row(folder):
    rows, batches = arc_rows(0, 120), []
    for name, table in (("sparse", rows[np.arange(0, 120, 7)]), ("full", rows)):
        (folder / f"{name}.csv").write_bytes(write_csv(table))
        with follower(folder) as run:
            batches.append(run.poll())
    assert set(joined(batches).time_s) == set(rows.time_s)
