"""Rows of raw slant TEC from a live RTCM 3 stream, in bounded memory."""

import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from givd.errors import about
from givd.formats.rtcm.decoder import RtcmDecoder
from givd.gnss.arrays import Floats
from givd.gnss.broadcast import BroadcastOrbits, Ephemeris, KeplerEphemeris
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.old_orbits import StreamLooks
from givd.gnss.orbits import CombinedOrbits, Orbits
from givd.gnss.timescales import WEEK_S, format_time
from givd.gnss.tracks import DEFAULT_SYSTEMS, Epoch
from givd.station.stream.address import StreamAddress
from givd.station.stream.connection import receive
from givd.station.stream.keeper import Keeper
from givd.tec.code_jumps import CodeJump
from givd.tec.live.hatch import HatchBank, Row

BATCH_S = 2.0
FIRST_REPORT_S, REPORT_EVERY_S = 60.0, 3600.0
_CHANNELS_EVERY_S = 30.0
_MAX_EPHEMERIDES = 3  # for each satellite
_GLONASS_SATELLITES = [f"R{slot:02d}" for slot in range(1, 33)]


class StreamTec:
    """The rows depend only on the bytes so far, not on how they were cut into pieces."""

    def __init__(
        self,
        station: str,
        *,
        site: Site | None = None,
        systems: str | None = None,
        orbits: Orbits | None = None,
        near_s: float | None = None,
    ) -> None:
        self._station, self._site, self._given_orbits = station, site, orbits
        self._is_live = near_s is None
        self._decoder = RtcmDecoder((systems or DEFAULT_SYSTEMS).upper(), near_s or time.time())
        self._bank = HatchBank(self._look_angles_deg)
        self._ephemerides: dict[str, list[Ephemeris]] = {}
        self._broadcast = BroadcastOrbits(())
        self._looks = StreamLooks()
        self._rows: list[Row] = []
        self._ephemeris_time_s: float | None = None
        self._has_epochs = False
        self._channels_due_s = 0.0
        self._no_orbit: set[str] = set()

    def feed(self, piece: bytes, *, is_last: bool = False) -> None:
        if self._is_live:
            self._decoder.near_s = time.time()
        self._fill_glonass_channels()
        for item in self._decoder.feed(piece, is_last=is_last):
            if isinstance(item, Epoch):
                self._has_epochs = True
                self._looks.watch(self._orbits, self._site or self._decoder.site, item)
                self._rows += self._bank.add(item)
            else:
                self._add_ephemeris(item)

    @property
    def stated_site(self) -> Site | None:
        """The position in the stream itself."""
        return self._decoder.site

    def place(self, site: Site | None) -> None:
        self._site = site

    def finish(self) -> None:
        self.feed(b"", is_last=True)
        self._rows += self._bank.flush()

    def take_rows(self) -> Observations:
        rows, self._rows = self._rows, []
        if not rows:
            return Observations.empty()
        columns = dict(zip(Row._fields, zip(*rows)))
        return Observations.of(station=self._station, is_raw=True, **columns)

    def take_jumps(self) -> list[CodeJump]:
        return self._bank.take_jumps()

    def take_notes(self) -> list[str]:
        """What has prevented rows since the last call."""
        notes = self._decoder.take_notes()
        if not self._has_epochs:
            notes.append("no dual-frequency observations (MSM4 to MSM7) have come.")
        elif not (self._site or self._decoder.site):
            notes.append(
                f"no position (1005 or 1006) has come. Register {self._station} on the server."
            )
        if self._no_orbit:
            notes.append(f"no orbit yet for {' '.join(sorted(self._no_orbit))}.")
            if (
                self._ephemeris_time_s
                and abs(self._ephemeris_time_s - self._decoder.near_s) > WEEK_S / 2
            ):
                day = format_time(self._ephemeris_time_s)[:10]
                notes.append(f"the ephemerides are of {day}. For a recording, give --date {day}.")
        notes += self._looks.take_notes()
        self._has_epochs, self._no_orbit = False, set()
        return notes

    @property
    def _orbits(self) -> Orbits:
        given = self._given_orbits
        return CombinedOrbits([given, self._broadcast]) if given else self._broadcast

    def _add_ephemeris(self, ephemeris: Ephemeris) -> None:
        if isinstance(ephemeris, KeplerEphemeris):
            self._ephemeris_time_s = ephemeris.time_s
        own = self._ephemerides.get(ephemeris.satellite, [])
        if ephemeris not in own:
            self._ephemerides[ephemeris.satellite] = [*own, ephemeris][-_MAX_EPHEMERIDES:]
            self._broadcast = BroadcastOrbits(e for one in self._ephemerides.values() for e in one)

    def _fill_glonass_channels(self) -> None:
        """MSM4 and MSM6 name no GLONASS channels, so a navigation file may have to."""
        channels = self._decoder.msm.glonass_channels
        if self._given_orbits and not channels and time.monotonic() >= self._channels_due_s:
            self._channels_due_s = time.monotonic() + _CHANNELS_EVERY_S
            for satellite in _GLONASS_SATELLITES:
                channel = self._given_orbits.glonass_channel(satellite, self._decoder.near_s)
                if channel is not None:
                    channels[satellite] = channel

    def _look_angles_deg(self, satellite: str, time_s: Floats) -> tuple[Floats, Floats]:
        if not (site := self._site or self._decoder.site):
            return np.full(len(time_s), np.nan), np.full(len(time_s), np.nan)
        position_m = self._looks.position_m(self._orbits, satellite, time_s)
        if np.isnan(position_m[-1, 0]):
            self._no_orbit.add(satellite)
        else:
            self._no_orbit.discard(satellite)
        return site.look_angles_deg(position_m)


def is_stream(text: str) -> bool:
    return text.strip().lower().startswith(("tcp://", "ntrip://", "ntrips://"))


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
    keeper: Keeper | None = None,
) -> Iterator[Observations]:
    """Raw rows until `stop` is set: a batch every few seconds, empty if there are none.

    `site` overrules the stream's own position, and `orbits` come before its ephemerides.
    `near_s` is a time within three days of a recording; None means the clock.
    `on_jumps` is called with code jumps before the batch that shows them.
    With a `keeper`, store each batch before asking for the next.
    """
    source = StreamAddress.parse(address)
    tec = StreamTec(station, site=site, systems=systems, orbits=orbits, near_s=near_s)

    def report_notes() -> None:
        for note in (notes := tec.take_notes()):
            report(about(source, note))
        if keeper:
            keeper.notes = " ".join(notes)

    def batch(is_last: bool = False) -> Observations:
        if (jumps := tec.take_jumps()) and on_jumps:
            on_jumps(jumps)
        if not keeper:
            return tec.take_rows()
        rows = keeper.screen(tec.take_rows(), tec.stated_site, is_last)
        tec.place(keeper.site)
        return rows

    received = (
        keeper.receive(source, stop, report)
        if keeper
        else receive(source, stop, report, lambda: site)
    )

    batch_s, report_s = time.monotonic() + BATCH_S, time.monotonic() + FIRST_REPORT_S
    has_new_data = False
    for data in received:
        tec.feed(data or b"", is_last=data is None)
        has_new_data, now_s = has_new_data or bool(data), time.monotonic()
        if has_new_data and (data is None or now_s >= report_s):
            report_notes()
            has_new_data = False
            report_s = now_s + REPORT_EVERY_S if now_s >= report_s else report_s
        if now_s >= batch_s:
            yield batch()
            batch_s = time.monotonic() + BATCH_S
    tec.finish()
    if has_new_data:
        report_notes()
    yield batch(is_last=True)
    if keeper:
        keeper.finish()
