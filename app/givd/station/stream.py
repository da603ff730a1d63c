"""Slant TEC from a live RTCM 3 stream."""

import threading
import time
from collections.abc import Callable, Iterator

from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.orbits import Orbits
from givd.station.stream_address import StreamAddress
from givd.station.stream_connection import receive
from givd.station.stream_tec import StreamTec
from givd.tec.code_jumps import CodeJump

BATCH_S = 2.0
FIRST_REPORT_S, REPORT_EVERY_S = 60.0, 3600.0


def is_stream(text: str) -> bool:
    return text.strip().lower().startswith(("tcp://", "ntrip://"))


def stream_rows(
    address: str,
    *,
    station: str,
    site: Site | None,
    systems: str | None,
    orbits: Orbits | None,
    near_s: float | None,
    stop: threading.Event,
    report: Callable[[str], None],
    on_jumps: Callable[[list[CodeJump]], None] | None = None,
) -> Iterator[Observations]:
    """Raw rows until `stop` is set: a batch every few seconds, empty if there are none.

    `site` overrules the stream's own position, and `orbits` come before its ephemerides.
    `near_s` is a time within three days of a recording; None means the clock.
    `on_jumps` hears of code jumps before the batch that shows them.
    """
    source = StreamAddress.parse(address)
    tec = StreamTec(station, site=site, systems=systems, orbits=orbits, near_s=near_s)

    def tell() -> None:
        for note in tec.take_notes():
            report(f"{source}: {note}")

    def batch() -> Observations:
        if (jumps := tec.take_jumps()) and on_jumps:
            on_jumps(jumps)
        return tec.take_rows()

    batch_s, report_s = time.monotonic() + BATCH_S, time.monotonic() + FIRST_REPORT_S
    has_news = False
    for data in receive(source, stop, report):
        tec.feed(data or b"", is_last=data is None)
        has_news, now_s = has_news or bool(data), time.monotonic()
        if has_news and (data is None or now_s >= report_s):
            tell()
            has_news = False
            report_s = now_s + REPORT_EVERY_S if now_s >= report_s else report_s
        if now_s >= batch_s:
            yield batch()
            batch_s = time.monotonic() + BATCH_S
    tec.finish()
    if has_news:
        tell()
    yield batch()
