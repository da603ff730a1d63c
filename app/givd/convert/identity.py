"""Which station a recording is of. Two stations are never given one name."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, count
from pathlib import Path

from givd.convert.inputs import read_biases
from givd.formats.files import read_head
from givd.formats.readers import is_own_product
from givd.formats.receivers.rows import file_name
from givd.formats.tables.stations import station_name
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias
from givd.gnss.tracks import Recording

MAX_NAME_LENGTH = 16
# A four-character name, with the first monument and the country, or a DOMES number.
_IGS_NAME = re.compile(r"([A-Z0-9]{4})(00[A-Z]{3})?(_?\d{5}[MS]\d{3})?")
# The word that starts a file's name. Two digits or more begin a date or an hour.
_FILE_WORD = re.compile(r"[A-Z][A-Z0-9]{3}[A-Z]*(\d(?!\d))?")
_SHARED = "*"  # holds a short name that several markers begin with


def _written(marker: str) -> str:
    """The marker in the characters that a station's name may have."""
    return re.sub(r"[^A-Z0-9_-]+", "_", marker.upper()).strip("_-")


def _canonical(marker: str) -> str:
    """The same for every spelling of one station's marker, such as `brux` and `BRUX00BEL`."""
    igs = _IGS_NAME.fullmatch(_written(marker))
    return igs[1] if igs else _written(marker)


def _with_country(marker: str) -> str:
    igs = _IGS_NAME.fullmatch(_written(marker))
    return igs[1] + (igs[2] or "") if igs else _written(marker)


def _are_alike(one: str, other: str) -> bool:
    """`BRUX` is `BRUX00BEL`, but `BRUX00FRA` is not."""
    return one in (other, _canonical(other)) or other == _canonical(one)


def _distinct(markers: Iterable[str]) -> dict[str, str]:
    """One spelling for each station. It has the country only where that tells two apart."""
    spellings = {marker: _with_country(marker) for marker in markers}
    countries = Counter(map(_canonical, {s for s in spellings.values() if s != _canonical(s)}))
    return {
        marker: own if countries[_canonical(own)] > 1 else _canonical(own)
        for marker, own in spellings.items()
    }


def _marker(recording: Recording) -> str:
    """The marker or else, if the station was named after the file, the file's first word."""
    word = _FILE_WORD.match(file_name(recording.source).upper())
    named = word[0] if word and word[0].startswith(recording.station) else recording.station
    return _written(recording.marker) or named


def count_stations(recordings: Iterable[Recording]) -> int:
    """How many different markers there are."""
    return len(set(_distinct(recording.marker for recording in recordings).values()) - {""})


def station_names(recordings: Sequence[Recording]) -> list[str]:
    """Each one's own short name or, where two markers would then merge, its whole marker."""
    distinct, markers = _distinct(map(_marker, recordings)), defaultdict[str, set[str]](set)
    for recording in recordings:
        markers[recording.station].add(distinct[_marker(recording)])

    def name(recording: Recording) -> str:
        others, whole = sorted(markers[recording.station]), distinct[_marker(recording)]
        if len(others) == 1:
            return recording.station
        if sum(other[:MAX_NAME_LENGTH] == whole[:MAX_NAME_LENGTH] for other in others) == 1:
            return whole[:MAX_NAME_LENGTH]
        return f"{whole[: MAX_NAME_LENGTH - 7]}-{whole[-3:]}-{others.index(whole) + 1}"

    return [name(recording) for recording in recordings]


class RunningNames:
    """Names for files that come one by one: a name belongs to the first marker that takes it.

    `markers` holds each name's marker. It is updated in place, for the caller to keep.
    """

    def __init__(self, chosen: str | None = None, markers: dict[str, str] | None = None) -> None:
        self._chosen = station_name(chosen) if chosen else ""
        self._markers = {} if markers is None else markers

    @property
    def abbreviated(self) -> set[str]:
        """The names that are only the start of their marker."""
        cut = {name for name, marker in self._markers.items() if _is_cut(name, marker)}
        return cut - {self._chosen}

    def expect(self, recordings: Sequence[Recording]) -> None:
        """Of files that come together, none takes a name merely by being read first."""
        for recording, name in zip(recordings, station_names(recordings)):
            marker = _with_country(_marker(recording))
            if self._chosen and _are_alike(marker, self._chosen):
                self._markers.setdefault(self._chosen, marker)
            elif not self._chosen and name == recording.station:
                self._markers.setdefault(name, marker)
        for recording in () if self._chosen else recordings:
            self._markers.setdefault(recording.station, _SHARED)

    def of(self, recording: Recording) -> str:
        """The chosen or the short name, unless another marker has it; then the whole marker."""
        if self._chosen and not _written(recording.marker):
            return self._chosen
        return self._claim(self._chosen or recording.station, _with_country(_marker(recording)))

    def of_table(self, rows: Observations) -> Observations:
        """The chosen name goes to a table of one station, as it would to a marker."""
        names = rows.station_names()
        if not self._chosen or len(names) != 1 or names == [self._chosen]:
            return rows
        return renamed(rows, self._claim(self._chosen, names[0]))

    def _claim(self, wanted: str, marker: str) -> str:
        # ROOF2 is not ROOF1, whichever file comes first.
        is_sibling = len(marker) == len(wanted) > 4 and marker[:4] == wanted[:4]
        whole = [own[:MAX_NAME_LENGTH] for own in (_canonical(marker), marker)]
        numbered = (f"{marker[: MAX_NAME_LENGTH - 4]}-{number}" for number in count(2))
        names = chain([marker if is_sibling else wanted], whole, numbered)
        name = next(n for n in names if _are_alike(self._markers.setdefault(n, marker), marker))
        self._markers[name] = max(self._markers[name], marker, key=len)
        return name


def renamed(rows: Observations, station: str) -> Observations:
    """One station's rows under another name."""
    rows = rows.compact()
    return replace(rows, links=tuple(link._replace(station=station) for link in rows.links))


def is_abbreviated(recording: Recording) -> bool:
    """Whether its name is only the start of a marker that is no IGS name, so may be another's."""
    return _is_cut(recording.station, _marker(recording))


def _is_cut(name: str, marker: str) -> bool:
    return len(name) <= 4 and _canonical(marker) != name


def doubtful_names(
    abbreviated: Iterable[str], published: Sequence[PublishedBias], paths: Iterable[Path]
) -> list[str]:
    """The abbreviated names in these bias files, but for those that `givd calibrate` wrote."""
    if not (names := set(abbreviated) & {bias.station for bias in published}):
        return []
    ours = read_biases([path for path in paths if is_own_product(read_head(path))])
    return sorted(names - {bias.station for bias in ours})


def describe_doubt(names: Sequence[str]) -> list[str]:
    note = (
        f"the published biases of {', '.join(names)} are not used, since the marker's or file's "
        "name only begins alike. If it is that station, say so with --station."
    )
    return [note] if names else []


def own_biases(
    published: Sequence[PublishedBias], stations: Iterable[str], abbreviated: Iterable[str]
) -> list[PublishedBias]:
    """Without the receiver biases of names that were guessed, and with those of `BRUX00BEL`."""
    guessed = set(abbreviated)
    longer = [(name, short) for name in stations if (short := _canonical(name)) != name]
    # Of two countries' stations with the same four characters, either could be the published one.
    shorts = Counter(short for _, short in longer)
    longer = [(name, short) for name, short in longer if shorts[short] == 1]
    return [
        *(bias for bias in published if bias.station not in guessed),
        *(
            replace(b, station=name)
            for name, short in longer
            for b in published
            if b.station == short
        ),
    ]
