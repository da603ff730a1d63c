"""A real day, cut into hourly files and followed, against the same day converted at once."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from givd.convert.files import convert_files
from givd.convert.inputs import ReadOptions
from givd.formats.files import read_bytes
from givd.gnss.arrays import factorize, rms
from givd.station import push
from givd.station.delivery.uplink import Uplink
from tests.support.acceptance import figure
from tests.support.following import follower, joined

HOURS = range(9, 17)


def keys(rows):
    return np.char.add(rows.satellite, rows.time_s.astype(str))


def test_hourly_files_give_nearly_the_rows_of_the_whole(data, tmp_path):
    day, options = data / "solar-maximum-2024-01-10", ReadOptions("G")
    orbits = shutil.copy(day / "brdc0100.24n.gz", tmp_path)
    text = read_bytes(day / "BELE00BRA_R_20240100000_01D_30S_MO.crx.gz")
    header, *hours = re.split(rb"(?m)^(?=> 2024 01 10 \d\d 00 +0?0\.0)", text)
    (whole := tmp_path / ".whole").write_bytes(header + b"".join(hours[h] for h in HOURS))
    at_once = convert_files([whole], orbits=[orbits], options=options)
    batches = []
    with follower(tmp_path, site=at_once.sites["BELE"], options=options) as run:
        for hour in HOURS:
            (tmp_path / f"bele{hour:02d}.rnx").write_bytes(header + hours[hour])
            batches.append(run.poll())
    live, best = joined(batches), at_once.observations
    _, in_live, in_best = np.intersect1d(keys(live), keys(best), return_indices=True)
    assert len(set(keys(live))) == len(live)
    assert figure("Followed hourly: share of rows", len(in_best) / len(best)) > 0.99
    live, best = live[in_live], best[in_best]
    high = best.elevation_deg > 20
    assert figure("RMS above 20° as sent, TECU", rms((live.stec_tecu - best.stec_tecu)[high])) < 0.8
    last = np.flatnonzero(np.diff(factorize(live.link, live.arc)[0], append=-1))
    newest_tecu = live.level_tecu[last[np.searchsorted(last, np.arange(len(live)))]]
    gap_tecu = live.stec_tecu - live.level_tecu + newest_tecu - best.stec_tecu
    assert figure("RMS above 20° at the newest level", rms(gap_tecu[high])) < 0.001
    within = (np.diff(live.link) == 0) & (np.diff(live.arc) == 0) & (np.diff(best.arc) == 0)
    assert figure("largest step in an arc, TECU", np.abs(np.diff(gap_tecu))[within].max()) < 0.001


def test_a_station_calibrates_itself_once_or_while_following(data, tmp_path, server):
    day, options = data / "europe-2020-10-29", ReadOptions("G")
    given = [next((day / "obs").glob("BRUX*")), day / "COD21294.EPH.Z", day / "codg3030.20i.Z"]
    brux, orbits, biases = (Path(shutil.copy(path, tmp_path)) for path in given)
    files = {"orbits": [orbits], "biases": [biases], "options": options}
    code = convert_files([brux], **files)
    with Uplink(server.url, server.register("BRUX", code.sites["BRUX"])) as uplink:
        once = push.prepare([brux], uplink, calibrate="fitted", **files).observations
    with follower(tmp_path, site=code.sites["BRUX"], options=options, calibrate="fitted") as run:
        followed = run.poll()
        assert any("BRUX: calibrated by the fitted method" in line for line in run.said)
    gap_tecu = once.stec_tecu - code.observations.stec_tecu
    assert 0 < abs(figure("BRUX, own bias less CODE's, TECU", np.median(gap_tecu))) < 2.85  # 1 ns
    assert followed.stec_tecu == pytest.approx(once.stec_tecu, abs=0.01)
