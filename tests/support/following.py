"""A follower driven one poll at a time, with its rows taken straight from the spool."""

import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np

from givd.convert.inputs import ReadOptions
from givd.formats.tables.observations import parse_table
from givd.gnss.observations import Observations
from givd.station.delivery.outbox import Journal, Outbox
from givd.station.delivery.sender import Delivery
from givd.station.delivery.spool import Spool
from givd.station.follow.files import FileFollower
from tests.support.receivers import SITE, START_S


def wait_for(condition, seconds=90):
    deadline_s = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.05)


def drain(spool):
    tables = []
    while batches := spool.oldest():
        tables += [parse_table(spool.read(batch), "spool").observations for batch in batches]
        spool.remove(batches)
    return Observations.concatenate(tables).sorted()


def joined(batches):
    return Observations.concatenate(batches).sorted()


def largest_step_tecu(rows, truth_tecu):
    return np.abs(np.diff(rows.stec_tecu - np.nan_to_num(rows.level_tecu) - truth_tecu)).max()


@contextmanager
def follower(folder, *, site=SITE, biases=(), options=None, calibrate=None, limit_bytes=1 << 30):
    """`poll()` gives the rows that one poll spooled; `sender.biases` stands for the server's."""
    said, sender = [], SimpleNamespace(biases=None, delivery=Delivery())
    with Spool(folder / "spool", limit_bytes) as spool:
        outbox = Outbox(
            spool, SimpleNamespace(site=lambda _: site), sender, Journal(said.append), calibrate
        )
        files = FileFollower(outbox, [folder], [], biases, options or ReadOptions(), lambda: False)

        def poll(take=True):
            files.look()
            while files.convert_some():
                pass
            return drain(spool) if take else None

        yield SimpleNamespace(poll=poll, said=said, sender=sender, outbox=outbox, files=files)


def arc_rows(first, end, level_tecu=0.0, arc=1, station="BANG"):
    """Epochs `first` to `end` of one flat, raw arc."""
    return Observations.of(
        station=station,
        satellite="I03",
        signals="C9A-C5A",
        time_s=START_S + 30.0 * np.arange(first, end),
        azimuth_deg=120,
        elevation_deg=60,
        stec_tecu=level_tecu,
        is_raw=True,
        arc=arc,
        sigma_tecu=1,
    )
