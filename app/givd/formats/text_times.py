"""Times as they are typed into tables."""

import re

from givd.errors import InputError
from givd.gnss.timescales import parse_time_s

_SPELLED = re.compile(
    r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})"
    r"(?:[T,\s]+(\d{1,2})(:\d\d(?::\d\d(?:[.,]\d+)?)?))?\s*([AP]M)?\s*(Z|UTC|GMT|[+-][\d:]{2,5})?"
)


def read_time_s(text: str) -> float:
    """ISO 8601, or a spreadsheet's date where it has only one reading. No zone means UTC."""
    try:
        return parse_time_s(text)
    except InputError:
        match = _SPELLED.fullmatch(text.strip().upper())
        if match is None:
            raise
        first, second, third, hour, rest, half, zone = match.groups()
        year, month, day = _year_month_day(first, second, third)
        hours = int(hour or 0) % 12 + 12 * (half == "PM") if half else int(hour or 0)
        offset = zone if zone and zone[0] in "+-" else "Z"
        try:
            return parse_time_s(f"{year}-{month:02}-{day:02}T{hours:02}{rest or ':00'}{offset}")
        except InputError:
            raise InputError(f"{text[:40]!r} is not a date and time that exists.") from None


def _year_month_day(first: str, second: str, third: str) -> tuple[int, int, int]:
    if len(first) == 4:
        return int(first), int(second), int(third)
    month, day = sorted((int(first), int(second)))
    if len(third) != 4 or month != day <= 12:
        raise InputError(f"{first}/{second}/{third} is an ambiguous date; write it as YYYY-MM-DD.")
    return int(third), month, day
