"""Which station a recording is of. Two stations are never given one name."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from givd.formats.tables.stations import station_name
from givd.gnss.published_biases import PublishedBias
from givd.gnss.tracks import Recording

MAX_NAME_LENGTH = 16
# A four-character name, with the first monument and the country, or a DOMES number.
_IGS_NAME = re.compile(r"([A-Z0-9]{4})(00[A-Z]{3})?(_?\d{5}[MS]\d{3})?")


def _written(marker: str) -> str:
    """The marker in the characters that a station's name may have."""
    return re.sub(r"[^A-Z0-9_-]+", "_", marker.upper()).strip("_-")


def _canonical(marker: str) -> str:
    """The same for every spelling of one station's marker, such as `brux` and `BRUX00BEL`."""
    igs = _IGS_NAME.fullmatch(_written(marker))
    return igs[1] if igs else _written(marker)


def count_stations(recordings: Iterable[Recording]) -> int:
    """How many different markers there are."""
    return len({_canonical(recording.marker) for recording in recordings} - {""})


def station_names(recordings: Sequence[Recording]) -> list[str]:
    """Each one's own short name or, where two markers would then merge, its whole marker."""
    markers = defaultdict[str, set[str]](set)
    for recording in recordings:
        markers[recording.station].add(_canonical(recording.marker) or recording.station)

    def name(recording: Recording) -> str:
        others, whole = sorted(markers[recording.station]), _canonical(recording.marker)
        if len(others) == 1 or not whole:
            return recording.station
        if sum(other[:MAX_NAME_LENGTH] == whole[:MAX_NAME_LENGTH] for other in others) == 1:
            return whole[:MAX_NAME_LENGTH]
        return f"{whole[: MAX_NAME_LENGTH - 7]}-{whole[-3:]}-{others.index(whole) + 1}"

    return [name(recording) for recording in recordings]


class RunningNames:
    """Names for files that come one by one: a name belongs to the first marker that takes it."""

    def __init__(self, chosen: str | None = None) -> None:
        self._chosen = chosen and station_name(chosen)
        self._markers: dict[str, str] = {}

    def of(self, recording: Recording) -> str:
        """The chosen or the short name, unless another marker has it; then the whole marker."""
        marker, chosen = _canonical(recording.marker), self._chosen or ""
        # ROOF2 is not ROOF1, whichever file comes first.
        is_sibling = (
            len(marker) == len(chosen) > 4 and marker[:4] == chosen[:4] and marker != chosen
        )
        name = chosen or recording.station
        if not marker or (not is_sibling and self._markers.setdefault(name, marker) == marker):
            return name
        whole = marker[:MAX_NAME_LENGTH]
        return whole if whole != name else f"{whole[: MAX_NAME_LENGTH - 2]}-2"


def is_abbreviated(recording: Recording) -> bool:
    """Whether its name is only the start of a marker that is no IGS name, so may be another's."""
    marker = _canonical(recording.marker)
    return marker not in ("", recording.station) and len(recording.station) <= 4


def own_biases(
    published: Sequence[PublishedBias], stations: Iterable[str], abbreviated: Iterable[str]
) -> list[PublishedBias]:
    """Without the receiver biases of names that were guessed, and with those of `BRUX00BEL`."""
    guessed = set(abbreviated)
    longer = [(name, short) for name in stations if (short := _canonical(name)) != name]
    return [
        *(bias for bias in published if bias.station not in guessed),
        *(
            replace(b, station=name)
            for name, short in longer
            for b in published
            if b.station == short
        ),
    ]
