from types import SimpleNamespace

from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s
from givd.station.collect.archive import Archive, Span
from givd.station.network.downloads import DownloadError, Downloads

NOON_S = calendar_s(2026, 1, 15, 12)


class Counting(Downloads):
    fault = None

    def get(self, address, refresh=False):
        self.asked.append(address.rpartition("/")[2])
        if self.fault:
            raise self.fault
        return super().get(address, refresh)


def hourly(folder):
    clock, downloads = SimpleNamespace(now_s=NOON_S + 1), Counting(folder / "cache")
    template = f"{folder}/{{ddd}}-{{hh}}"
    archive = Archive(template, folder / "in", downloads, Span(), clock=lambda: clock.now_s)

    def run(for_s=1):
        downloads.asked = []
        for _ in range(0, int(for_s), 10):
            while archive.fetch_some(lambda: False):
                pass
            clock.now_s += 10
        return downloads.asked

    return SimpleNamespace(run=run, archive=archive, downloads=downloads, clock=clock)


def test_a_day_is_backfilled_and_a_late_file_is_asked_for_politely(tmp_path):
    names = [f"014-{h}" for h in range(11, 24)] + [f"015-{h:02d}" for h in range(11)]
    for name in names:
        (tmp_path / name).write_text(name)
    own = hourly(tmp_path)
    assert own.run() == [*names, "015-11"]
    assert 9 <= len(asked := own.run(600)) <= 12
    assert set(asked) == {"015-11"}
    (tmp_path / "015-11").write_text("late")
    assert own.run(2400) == ["015-11"]
    assert (own.archive.health().state, own.archive.health().newest_data_s) == ("ok", NOON_S)
    assert hourly(tmp_path).run() == []  # after a restart


def test_a_failing_archive_is_left_alone_for_longer_and_longer(tmp_path):
    own = hourly(tmp_path)
    own.downloads.fault = DownloadError("the server answered 503.")
    assert len(own.run(HOUR_S)) <= 21
    assert own.archive.health().state == "failing"


def test_old_links_are_removed_but_never_a_local_file(tmp_path):
    (file := tmp_path / "015-11").write_text("rows")
    own = hourly(tmp_path)
    own.run()
    assert len(list(tmp_path.glob("in/*/*"))) == 1
    own.clock.now_s += 23 * DAY_S
    own.run()
    assert not list(tmp_path.glob("in/*"))
    assert file.exists()
