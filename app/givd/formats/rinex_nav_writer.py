"""NavIC Klobuchar sets as a RINEX navigation file without ephemerides."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from givd.errors import InputError
from givd.formats.rinex_nav_ionosphere import KlobucharSet
from givd.gnss.timescales import to_datetime, utc_to_gps_s

_VERSIONS = {3: "3.04", 4: "4.00"}


def format_rinex_nav(
    sets: Sequence[KlobucharSet], version: int, prn: int, created_s: float, comment: str = ""
) -> bytes:
    """Sets of one day in a version 3 header, or any number as version 4 records; oldest first."""
    if version not in _VERSIONS:
        raise InputError(f"the RINEX version is 3 or 4, not {version}.")
    header = [
        (f"{_VERSIONS[version]:>9}{'':11}{'N: GNSS NAV DATA':20}I: IRNSS", "RINEX VERSION / TYPE"),
        (f"{'givd':40}{to_datetime(created_s):%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"),
        ("Klobuchar coefficients for the delay at L5", "COMMENT"),
        *([(comment[:60], "COMMENT")] if comment else []),
        *(_header_records(sets, prn) if version == 3 else []),
        (f"{round(float(utc_to_gps_s(_time_s(sets[0]))) - _time_s(sets[0])):6d}", "LEAP SECONDS"),
        ("", "END OF HEADER"),
    ]
    lines = [f"{content:60}{label}" for content, label in header]
    if version == 4:
        lines += [line for own in sets for line in _body_record(own, prn)]
    return "".join(f"{line}\n" for line in lines).encode("ascii", "replace")


def _header_records(sets: Sequence[KlobucharSet], prn: int) -> Iterator[tuple[str, str]]:
    # A header dates a set by its hour of the day alone.
    if len({_sent(own).date() for own in sets}) > 1:
        raise InputError("RINEX 3 holds the coefficients of one day. Ask for version 4.")
    for own in sets:
        mark = f"{chr(ord('A') + _sent(own).hour)} {prn:02d}"
        for name, values in (("IRNA", own.alpha), ("IRNB", own.beta)):
            yield f"{name} {''.join(f'{v:12.4E}' for v in values)} {mark}", "IONOSPHERIC CORR"


def _body_record(own: KlobucharSet, prn: int) -> list[str]:
    numbers = [f"{value:19.12E}" for value in (*own.alpha, *own.beta)]
    rows = [f"{_sent(own):%Y %m %d %H %M %S}", *numbers[:3]], numbers[3:7], numbers[7:]
    return [f"> ION I{prn:02d} LNAV", *("    " + "".join(row) for row in rows)]


def _time_s(own: KlobucharSet) -> float:
    if own.time_s is None:
        raise InputError("a Klobuchar set needs a time to be written.")
    return own.time_s


def _sent(own: KlobucharSet) -> datetime:
    """In NavIC's system time, which reads as GPS time does."""
    return to_datetime(float(utc_to_gps_s(_time_s(own))))
