"""Which column of an Accord receiver's CSV holds what. Names vary, so they are matched loosely."""

import re
from collections.abc import Iterator

from givd.formats.text import Header, column_name, find_header

REQUIRED = ("time", "satellite", "code", "phase")
PER_CHANNEL = ("satellite", "code", "phase", "azimuth", "elevation", "x", "y", "z", "lock")
BANDS = ("L5", "S", "L1")

# Matched against a name's letters, without its band and its channel number.
_PATTERNS = {
    "time": r"(gps|irnss|navic)?(towc?|sow|timeofweek(count)?|time)(sec|secs|seconds)?",
    "week": r"(gps|irnss|navic)?(week|wn)(no|num|number)?",
    "satellite": r"(prn|sv|sat|satellite)(prn|no|id|num|number)?",
    "code": r"(pr|psr|pseudorange|code)(m|metres|meters)?",
    "phase": r"(carrier(phase|delay)?|phase|adr)(cyc|cycles?)?",
    "azimuth": r"az(im|imuth)?(angle)?(deg|degrees?)?",
    "elevation": r"el(ev|evation)?(angle)?(deg|degrees?)?",
    "lock": r"locktime(sec|secs|seconds)?",
    **{axis: rf"(sat|satellite|sv)?(pos|position)?{axis}(pos|position)?m?" for axis in "xyz"},
}
_NAME = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _PATTERNS.items()))


def looks_like_accord(head: bytes) -> bool:
    """True also if one column is lacking, so that the reader can name it."""
    header = find_accord_header(head)
    if header is None or "stec_tecu" in map(column_name, header.labels):
        return False
    return len(set(header.names) & set(REQUIRED)) >= 3


def find_accord_header(text: bytes) -> Header | None:
    return find_header(text, REQUIRED, _quantity)


def band_named(text: str) -> str | None:
    """The band, if the text names just one."""
    named = {word.upper().removesuffix("BAND") for word in _words(text)} & set(BANDS)
    return named.pop() if len(named) == 1 else None


def channels(header: Header) -> Iterator[tuple[str | None, dict[str, int | None]]]:
    """Each set of columns that holds one satellite on one band, and the band if it is named.

    A row has either one satellite, or a block of columns for each of the receiver's channels.
    """
    times = _places(header, "time")
    time = next((index for index in times if "tow" in header.labels[index].lower()), times[0])
    shared = {"time": time, "week": _nth(_places(header, "week"), 0)}
    bands = dict.fromkeys(band_named(header.labels[index]) for index in _places(header, "code"))
    for band in bands:
        places = {name: _places_on(header, name, band) for name in PER_CHANNEL}
        for channel in range(len(places["code"])):
            columns = shared | {name: _nth(own, channel) for name, own in places.items()}
            if all(columns[name] is not None for name in REQUIRED):
                yield band, columns


def _places(header: Header, quantity: str) -> list[int]:
    return [index for index, name in enumerate(header.names) if name == quantity]


def _places_on(header: Header, quantity: str, band: str | None) -> list[int]:
    """A column that names no band serves any."""
    return [i for i in _places(header, quantity) if band_named(header.labels[i]) in (band, None)]


def _nth(places: list[int], n: int) -> int | None:
    return places[n] if n < len(places) else None


def _words(text: str) -> list[str]:
    """Without the unit (s), which is not the S band."""
    return re.findall(r"(?<![a-z])l[15](?!\d)|[a-z]+", re.sub(r"[(\[/']s\b", " ", text.lower()))


def _quantity(label: str) -> str:
    words = [word for word in _words(label[:80]) if word.upper() not in (*BANDS, "BAND", "SBAND")]
    match = _NAME.fullmatch("".join(words))
    return (match.lastgroup or "") if match else ""
