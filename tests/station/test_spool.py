import os
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import GivdError
from givd.gnss.observations import Observations
from givd.station.delivery import spool as spooling
from givd.station.delivery.ledger import LEVEL_SLEW_TECU_S, Ledger
from givd.station.delivery.spool import Spool
from givd.station.follow.watch import Watch
from tests.support.following import arc_rows, drain, follower, joined


def test_rows_and_state_outlive_the_process_together(tmp_path, monkeypatch):
    with Spool(tmp_path) as spool:
        spool.commit(arc_rows(0, 10), b"first")
        write = spooling._write

        def die_before_the_checkpoint(path, data):
            if path.name == "checkpoint":
                raise KeyboardInterrupt
            write(path, data)

        monkeypatch.setattr(spooling, "_write", die_before_the_checkpoint)
        with pytest.raises(KeyboardInterrupt):
            spool.commit(arc_rows(10, 30), b"second")
    with Spool(tmp_path) as spool:
        assert (spool.state(), len(drain(spool)), spool.size_bytes) == (b"first", 10, 0)


def test_one_process_at_a_time(tmp_path):
    with Spool(tmp_path), pytest.raises(GivdError, match="another givd push"):
        Spool(tmp_path)


@pytest.mark.parametrize("damage", [b"", b"1\nPK\x03\x04 rubbish"])
def test_a_damaged_checkpoint_loses_no_rows(tmp_path, damage):
    with Spool(tmp_path / "spool") as spool:
        spool.commit(arc_rows(0, 10), b"")
    (tmp_path / "spool" / "checkpoint").write_bytes(damage)
    with follower(tmp_path) as run:
        assert len(run.poll()) == 10


@given(st.lists(st.tuples(st.integers(1, 200), st.floats(-20, 20)), min_size=1, max_size=12))
def test_however_an_arc_is_levelled_anew_its_rows_come_once_and_without_a_step(passes):
    ledger = Ledger()
    rows = joined([ledger.admit(arc_rows(0, end, level)) for end, level in passes])
    assert rows.time_s.tolist() == arc_rows(0, max(passes)[0]).time_s.tolist()
    assert np.abs(np.diff(rows.stec_tecu)).max(initial=0) <= 30 * LEVEL_SLEW_TECU_S + 1e-9


def test_a_slip_found_after_its_row_was_sent_ends_the_arc():
    ledger = Ledger()
    first = ledger.admit(arc_rows(0, 101))
    later = ledger.admit(Observations.concatenate([arc_rows(0, 100), arc_rows(100, 150, 9, arc=2)]))
    assert later.stec_tecu.tolist() == [9] * 49
    assert later.arc[0] != first.arc[0]


def test_a_poll_does_not_touch_old_files(tmp_path, monkeypatch):
    for day in range(200):
        (path := tmp_path / f"{day}.rnx").write_text("old")
        os.utime(path, (0, time.time() - 86_400))
    watch = Watch([tmp_path], tmp_path / "spool", print)
    assert len(watch.poll()) == 200
    (tmp_path / "new.rnx").write_text("new")
    touched, stat = [], type(tmp_path).stat
    monkeypatch.setattr(type(tmp_path), "stat", lambda p, **k: touched.append(p) or stat(p, **k))
    assert [version.path.name for version in watch.poll()] == ["new.rnx"]
    assert len(touched) == 2


def test_a_live_arc_keeps_its_bias_over_withheld_epochs():
    def debiased(first, end, bias_tecu):
        return replace(
            arc_rows(first, end, -bias_tecu),
            is_raw=np.zeros(10, bool),
            removed_bias_tecu=np.full(10, bias_tecu),
            level_tecu=np.zeros(10),
        )

    ledger = Ledger()
    rows = joined([ledger.admit(debiased(0, 10, 2.0)), ledger.admit(debiased(16, 26, 9.0))])
    assert np.abs(np.diff(rows.stec_tecu)).max() < 0.06  # 1 TECU an hour
    assert rows.raw_tecu == pytest.approx(0)
