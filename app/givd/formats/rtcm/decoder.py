"""RTCM 3 streams and recordings, decoded to epochs, ephemerides and the station's position."""

from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from statistics import median_low

from givd.errors import InputError
from givd.formats.rtcm.ephemerides import EPHEMERIS_MESSAGES, GLONASS_MESSAGE, ephemeris_of
from givd.formats.rtcm.frames import Framer, fields_of, message_number, week_time_s
from givd.formats.rtcm.msm import FULL_MSM_KINDS, MSM_SYSTEMS, MsmDecoder, epoch_time_s
from givd.gnss.broadcast import BroadcastOrbits, Ephemeris, KeplerEphemeris
from givd.gnss.geometry import Site
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import HOUR_S, format_time
from givd.gnss.tracks import CODE_PAIRS, Epoch, Recording, Track, choose_pair, join_tracks

_POSITION_MESSAGES = (1005, 1006)
_LEGACY_MESSAGES = (*range(1001, 1005), *range(1009, 1013))

_HEAD_BYTES = 16_384
_DATING_EPHEMERIDES = 15

_Rows = dict[str, tuple[Epoch, "array[float]"]]  # one satellite's, by pair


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
            fields = fields_of(payload)
            ephemeris = ephemeris_of(fields, self.near_s)
            if number == GLONASS_MESSAGE:
                self.msm.learn_channel(ephemeris.satellite, fields["DF040"])
            yield ephemeris
        elif number in _POSITION_MESSAGES:
            self._read_position(payload)
        elif system and system in self._systems and number % 10 in FULL_MSM_KINDS:
            fields = fields_of(payload)
            time_s = epoch_time_s(system, fields, self.near_s)
            self._advance_time(time_s)
            if epochs := self.msm.epochs(system, fields, time_s):
                self._paired.add(system)
            yield from epochs
        elif number in _LEGACY_MESSAGES or (system and system in self._systems):
            raise InputError("observation messages other than MSM4 to MSM7")
        elif system and system != "R":  # unwanted, but it keeps the ephemerides' date moving
            milliseconds = int.from_bytes(payload[3:7]) >> 2
            self._advance_time(week_time_s(system, milliseconds / 1000, self.near_s))

    def _advance_time(self, time_s: float) -> None:
        """Only when two messages agree, or corrupt times could lead into another week."""
        if abs(time_s - self._last_s) <= HOUR_S:
            self.near_s = time_s
        self._last_s = time_s

    def _read_position(self, payload: bytes) -> None:
        fields = fields_of(payload)
        ecef_m = fields["DF025"], fields["DF026"], fields["DF027"]
        if not (site := Site.on_ground(*ecef_m)):
            raise InputError("positions that are not on the ground")
        self.site = site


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
    decoder = RtcmDecoder(systems, stated_s or near_s)
    satellites: dict[str, _Rows] = {}
    for epoch in decoder.feed(data, is_last=True):
        if isinstance(epoch, Epoch):
            pairs = satellites.setdefault(epoch.satellite, {})
            pairs.setdefault(epoch.signals, (epoch, array("d")))[1].extend(epoch.row)
    has_signals, notes = bool(decoder.msm.seen), decoder.take_notes()
    if not has_signals:
        cause = f"no RTCM observations (MSM4 to MSM7) of the systems {systems}."
        raise InputError(" ".join([cause, *notes]), source)
    if stated_s is None:
        notes.append(f"nothing in it gives the week; taken to end on {_day(decoder.near_s)}.")
    if every_pair:
        found = (pair for pairs in satellites.values() for pair in pairs.values())
        tracks = tuple(join_tracks(epoch.track_of(rows) for epoch, rows in found))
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


def _day(time_s: float) -> str:
    return format_time(time_s)[:10]


def _best_track(satellite: str, pairs: _Rows) -> Track:
    sizes = {name: len(pairs[name][1]) for name in CODE_PAIRS[satellite[0]] if name in pairs}
    epoch, rows = pairs[choose_pair(sizes) or max(pairs, key=lambda name: len(pairs[name][1]))]
    return join_tracks([epoch.track_of(rows)])[0]
