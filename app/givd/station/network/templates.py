"""Addresses with the time in them, such as `https://host/{yyyy}/{ddd}/brdc{ddd}0.{yy}n.gz`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from difflib import get_close_matches

from givd.errors import InputError
from givd.gnss.timescales import DAY_S, GPS_EPOCH_S, HOUR_S, WEEK_S, calendar_s, to_datetime

QUARTER_HOUR_S = 900  # the length of the IGS's high-rate files
MONTH_S, YEAR_S = 31 * DAY_S, 366 * DAY_S  # at their longest

# Field: how often it changes, and its text. Files are named by the calendar, without leap seconds.
_TIME_FIELDS: dict[str, tuple[int, Callable[[datetime], str]]] = {
    "yyyy": (YEAR_S, lambda t: f"{t:%Y}"),
    "yy": (YEAR_S, lambda t: f"{t:%y}"),
    "mm": (MONTH_S, lambda t: f"{t:%m}"),
    "week": (WEEK_S, lambda t: f"{int((t.timestamp() - GPS_EPOCH_S) // WEEK_S):04d}"),
    "ddd": (DAY_S, lambda t: f"{t:%j}"),
    "dd": (DAY_S, lambda t: f"{t:%d}"),
    "dow": (DAY_S, lambda t: f"{t:%w}"),
    "hh": (HOUR_S, lambda t: f"{t:%H}"),
    "h": (HOUR_S, lambda t: chr(ord("a") + t.hour)),
    "H": (HOUR_S, lambda t: chr(ord("A") + t.hour)),
    "min": (QUARTER_HOUR_S, lambda t: f"{t:%M}"),
}
_STATION_FIELDS = ("station", "STATION")
_FIELD = re.compile(r"\{([^{}]*)\}")
_OTHER_NAMES = {"doy": "ddd", "year": "yyyy", "month": "mm", "day": "dd", "hour": "hh"}


def is_template(text: str) -> bool:
    """Whether it has a field in braces."""
    return _FIELD.search(text) is not None


def with_station(text: str, station: str) -> str:
    """With `{station}` and `{STATION}` filled in, in small letters and in capitals."""
    return text.replace("{station}", station.lower()).replace("{STATION}", station.upper())


@dataclass(frozen=True, repr=False)  # the text may hold a password
class Template:
    """One address for each period. Text with no time field is one address for all time."""

    text: str
    station: str | None = None

    def __post_init__(self) -> None:
        if re.search("[{}]", _FIELD.sub("", self.text)):
            raise InputError("a brace in the address has no partner.")
        known = (*_TIME_FIELDS, *_STATION_FIELDS)
        for name in _FIELD.findall(self.text):
            if name in _STATION_FIELDS and self.station is None:
                raise InputError(f"{{{name}}} can be used only in a station's source.")
            if name not in known:
                word = _OTHER_NAMES.get(name.lower(), name.lower())
                close = get_close_matches(word, known, 1, 0.7)
                listed = " ".join(f"{{{each}}}" for each in known)
                hint = f"Did you mean {{{close[0]}}}?" if close else f"The fields are {listed}."
                raise InputError(f"{{{name[:40]}}} is not a field. {hint}")

    @property
    def period_s(self) -> float:
        """That of the finest field; a year if there is none."""
        names = _TIME_FIELDS.keys() & _FIELD.findall(self.text)
        return min((_TIME_FIELDS[name][0] for name in names), default=YEAR_S)

    def address(self, time_s: float) -> str:
        """The address of the file that holds this time."""
        moment = to_datetime(self._start_s(time_s))
        text = with_station(self.text, self.station or "")
        return _FIELD.sub(lambda field: _TIME_FIELDS[field[1]][1](moment), text)

    def addresses(self, start_s: float, end_s: float) -> list[tuple[float, str]]:
        """The start and address of each file that overlaps the span, whose end is exclusive."""
        found: dict[str, float] = {}
        time_s = self._start_s(start_s)
        while max(time_s, start_s) < end_s:
            found.setdefault(self.address(time_s), time_s)
            time_s = self._start_s(time_s + self.period_s)
        return [(time_s, address) for address, time_s in found.items()]

    def _start_s(self, time_s: float) -> float:
        period_s = self.period_s
        if period_s < MONTH_S:
            return time_s - (time_s - GPS_EPOCH_S) % period_s
        moment = to_datetime(time_s)
        return calendar_s(moment.year, moment.month if period_s == MONTH_S else 1, 1)
