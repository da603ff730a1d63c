import os
import time

from givd.station.follow.watch import Watch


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
