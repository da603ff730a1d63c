import pytest

from givd.errors import GivdError
from givd.station.delivery import spool as spooling
from givd.station.delivery.spool import Spool
from tests.support.following import arc_rows, drain, follower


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
