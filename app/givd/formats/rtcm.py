"""A recorded RTCM 3 stream."""

from array import array
from collections import Counter
from itertools import islice
from statistics import median_low

from givd.errors import InputError
from givd.formats.rtcm_decoder import RtcmDecoder
from givd.formats.rtcm_frames import Framer
from givd.gnss.broadcast import BroadcastOrbits, Ephemeris, KeplerEphemeris
from givd.gnss.timescales import format_time
from givd.gnss.track_epochs import Epoch
from givd.gnss.tracks import CODE_PAIRS, Recording, Track, choose_pair, join_tracks

_SNIFFED_BYTES = 16_384
_DATING_EPHEMERIDES = 15

_Rows = dict[str, tuple[Epoch, "array[float]"]]  # one satellite's, by pair


def looks_like_rtcm(data: bytes) -> bool:
    """Two valid frames near the start, or one that opens the file."""
    found = list(islice(Framer(Counter()).payloads(data[:_SNIFFED_BYTES], is_last=True), 2))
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
    epoch, rows = pairs[choose_pair(sizes) or next(iter(pairs))]
    return join_tracks([epoch.track_of(rows)])[0]
