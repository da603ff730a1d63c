"""RTCM 3 streams and recordings, decoded to epochs, ephemerides and the station's position."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from statistics import median_low

from givd.errors import InputError
from givd.formats.rtcm.cells import layout_of
from givd.formats.rtcm.columns import MsmColumns
from givd.formats.rtcm.ephemerides import EPHEMERIS_MESSAGES, GLONASS_MESSAGE, ephemeris_of
from givd.formats.rtcm.fields import fields_of
from givd.formats.rtcm.frames import Framer, message_number
from givd.formats.rtcm.msm import FULL_MSM_KINDS, MSM_SYSTEMS, MsmDecoder, message_time_s
from givd.gnss.broadcast import BroadcastOrbits, Ephemeris, KeplerEphemeris
from givd.gnss.geometry import Site
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import HOUR_S, format_time
from givd.gnss.tracks import CODE_PAIRS, Epoch, Recording, Track, choose_pair, join_tracks

_POSITION_MESSAGES = (1005, 1006)
_LEGACY_MESSAGES = (*range(1001, 1005), *range(1009, 1013))

_HEAD_BYTES = 16_384
_DATING_EPHEMERIDES = 15


class RtcmDecoder:
    """`near_s` settles the week. It follows the epochs, so a stream may run for years."""

    def __init__(self, systems: str, near_s: float) -> None:
        self.near_s = self._last_s = near_s
        self.site: Site | None = None
        self.skipped = Counter[str]()
        self.msm = MsmDecoder(self.skipped)
        self._systems = systems
        self._framer = Framer(self.skipped)
        self._paired: set[str] = set()

    def feed(self, piece: bytes, *, is_last: bool = False) -> Iterator[Epoch | Ephemeris]:
        """The epochs and ephemerides that these bytes complete.

        `is_last` marks a break, across which no frame is joined.
        """
        for payload in self._framer.payloads(piece, is_last=is_last):
            try:
                yield from self._decode(payload)
            except InputError as error:
                self.skipped[error.cause] += 1

    def take_notes(self) -> list[str]:
        """What was skipped since the last call."""
        counts = ", ".join(f"{count:,} {what}" for what, count in self.skipped.items())
        notes = [f"skipped {counts}."] if counts else []
        notes += [
            f"{SYSTEM_NAMES[system]} has no usable pair of frequencies, so it gives no TEC."
            for system in sorted(self.msm.seen - self._paired)
        ]
        self.skipped.clear()
        self.msm.seen.clear()
        return notes

    def _decode(self, payload: bytes) -> Iterator[Epoch | Ephemeris]:
        number = message_number(payload)
        system = MSM_SYSTEMS.get(number // 10)
        if number in EPHEMERIS_MESSAGES:
            fields = _ephemeris_fields(payload)
            ephemeris = ephemeris_of(fields, self.near_s)
            if number == GLONASS_MESSAGE:
                self.msm.learn_channel(ephemeris.satellite, fields["DF040"])
            yield ephemeris
        elif number in _POSITION_MESSAGES:
            self.site = _site_of(payload)
        elif system and system in self._systems and number % 10 in FULL_MSM_KINDS:
            layout = layout_of(payload)
            time_s = message_time_s(system, payload, self.near_s)
            self._advance_time(time_s)
            if epochs := self.msm.add(system, payload, layout, time_s):
                self._paired.add(system)
            yield from epochs
        elif number in _LEGACY_MESSAGES or (system and system in self._systems):
            raise InputError("observation messages other than MSM4 to MSM7")
        elif system and system != "R":  # unwanted, but it keeps the ephemerides' date moving
            self._advance_time(message_time_s(system, payload, self.near_s))

    def _advance_time(self, time_s: float) -> None:
        """Only when two messages agree, or corrupt times could lead into another week."""
        if abs(time_s - self._last_s) <= HOUR_S:
            self.near_s = time_s
        self._last_s = time_s


class _RecordingDecoder(RtcmDecoder):
    """Keeps the observation messages, to decode them all together."""

    def tracks_of(self, data: bytes) -> dict[str, dict[str, Track]]:
        self.msm = columns = MsmColumns(self.skipped)
        for _ in self.feed(data, is_last=True):
            pass
        satellites = columns.tracks()
        self._paired.update(name[0] for name in satellites)
        return satellites


def looks_like_rtcm(data: bytes) -> bool:
    """Two valid frames near the start, or one that opens the file."""
    found = list(islice(Framer(Counter()).payloads(data[:_HEAD_BYTES], is_last=True), 2))
    return len(found) == 2 or (len(found) == 1 and data.startswith(found[0], 3))


def parse_rtcm(
    data: bytes, source: str, systems: str, *, station: str, near_s: float, every_pair: bool = False
) -> Recording:
    """The ephemerides give the date. Without any, it is within three days of `near_s`.

    Each satellite keeps its best-tracked pair, or with `every_pair` all of them.
    """
    stated_s = stated_time_s(data, near_s)
    decoder = _RecordingDecoder(systems, stated_s or near_s)
    satellites = decoder.tracks_of(data)
    has_signals, notes = bool(decoder.msm.seen), decoder.take_notes()
    if not has_signals:
        cause = f"no RTCM observations (MSM4 to MSM7) of the systems {systems}."
        raise InputError(" ".join([cause, *notes]), source)
    if stated_s is None:
        notes.append(f"nothing in it gives the week; taken to end on {_day(decoder.near_s)}.")
    if every_pair:
        tracks = tuple(join_tracks(one for pairs in satellites.values() for one in pairs.values()))
    else:
        tracks = tuple(_best_track(name, satellites[name]) for name in sorted(satellites))
    return Recording(source, station, decoder.site, tracks, tuple(notes))


def parse_rtcm_orbits(data: bytes, source: str, near_s: float) -> BroadcastOrbits:
    """The ephemerides in a recording, which may be none."""
    if not looks_like_rtcm(data):
        raise InputError("this is not an RTCM 3 recording.", source)
    decoder = RtcmDecoder("", stated_time_s(data, near_s) or near_s)
    ephemerides: dict[Ephemeris, None] = {}
    for ephemeris in decoder.feed(data, is_last=True):
        if not isinstance(ephemeris, Epoch):
            ephemerides[ephemeris] = None
    return BroadcastOrbits(ephemerides)


def stated_time_s(data: bytes, near_s: float) -> float | None:
    """About when a recording began: the median of its first ephemerides, as some are stale."""
    found = RtcmDecoder("", near_s).feed(data, is_last=True)
    dated = (one.time_s for one in found if isinstance(one, KeplerEphemeris))
    times_s = list(islice(dated, _DATING_EPHEMERIDES))
    return median_low(times_s) if times_s else None


@lru_cache(maxsize=1024)  # a station may send its position every second
def _site_of(payload: bytes) -> Site:
    fields = fields_of(payload)
    if not (site := Site.on_ground(fields["DF025"], fields["DF026"], fields["DF027"])):
        raise InputError("positions that are not on the ground")
    return site


_ephemeris_fields = lru_cache(maxsize=1024)(fields_of)  # each is sent again and again


def _day(time_s: float) -> str:
    return format_time(time_s)[:10]


def _best_track(satellite: str, pairs: dict[str, Track]) -> Track:
    """A listed pair is preferred, unless another has over twice its epochs."""
    longest = max(pairs, key=lambda name: len(pairs[name]))
    names = (*CODE_PAIRS[satellite[0]], longest)
    sizes = {name: len(pairs[name]) for name in names if name in pairs}
    return join_tracks([pairs[choose_pair(sizes) or longest]])[0]
