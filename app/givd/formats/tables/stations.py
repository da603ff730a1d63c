"""A CSV file of `station,latitude_deg,longitude_deg,height_m`."""

import re
from dataclasses import replace

import polars as pl

from givd.errors import InputError
from givd.formats.tables.text import read_sheet
from givd.gnss.geometry import Site
from givd.gnss.observations import STATION_PATTERN

SITE_RANGES = {"latitude_deg": (-90, 90), "longitude_deg": (-180, 360), "height_m": (-500, 9000)}
DEGREES = "(_?(in_)?(deg|degs|degrees?|dd))?"
_METRES = "(_?(in_)?(m|metres?|meters?))?"
POSITION_LABELS = {
    "latitude_deg": (f"(latitude|lat){DEGREES}(_n|_north)?",),
    "longitude_deg": (f"(longitude|long?|lng){DEGREES}(_e|_east)?",),
    "height_m": (
        f"(ell(ipsoid(al)?)?_)(height|hgt|ht|h){_METRES}",
        f"(height|hgt|ht|h){_METRES}",
        f"(altitude|alt){_METRES}",
    ),
}
_LABELS = POSITION_LABELS | {
    "station": (
        "(station|site|marker)_?(id|code)|station",
        "code|site|sta|stn|marker",
        "(station|site|marker)_?name|name",
        "id",
    ),
    "height_m": (*POSITION_LABELS["height_m"], f"(elevation|elev){_METRES}"),
}
# What may follow a number, and the letter that makes it negative.
_UNITS = {
    "latitude_deg": (r"\s*(?:°|º|deg)?\s*[NS]?", "S"),
    "longitude_deg": (r"\s*(?:°|º|deg)?\s*[EW]?", "W"),
    "height_m": (r"\s*m", None),
}
_SUMMARY_ROW = re.compile(r"(?i)((grand|sub)[ _-]?)?totals?:?|sum:?|average:?")


def parse_station_list(data: bytes, source: str) -> dict[str, Site]:
    """Positions by station. One bad row refuses the list; a height left out is zero."""
    sheet = read_sheet(
        data, source, ("station", "latitude_deg", "longitude_deg"), ("height_m",), labels=_LABELS
    )
    plain = replace(sheet, cells=sheet.cells.select(map(_without_unit, SITE_RANGES)))
    numbers = {name: plain.numbers(name).to_list() for name in SITE_RANGES}
    sites: dict[str, Site] = {}
    for index, cells in enumerate(sheet.cells.fill_null("").iter_rows(named=True)):
        if _SUMMARY_ROW.fullmatch(cells["station"].strip()):
            continue
        try:
            if sheet.overflows[index]:
                raise InputError("more fields than the header; is there a decimal comma in it?")
            station = station_name(cells["station"])
            site = _site(cells, {name: values[index] for name, values in numbers.items()})
            if sites.setdefault(station, site) != site:
                raise InputError(f"{station} is listed twice, with different positions.")
        except InputError as error:
            raise InputError(error.cause, source, sheet.header_line + sheet.row[index]) from None
    if not sites:
        raise InputError("it lists no stations.", source)
    return sites


def station_name(text: str) -> str:
    """A station's name in capitals, checked against `STATION_PATTERN`."""
    station = text.strip().upper()
    if not re.fullmatch(STATION_PATTERN, station):
        raise InputError(f"station {text[:40]!r} is not up to 16 letters, digits, _ or -.")
    return station


def _without_unit(name: str) -> pl.Expr:
    """`900 m` as `900`, and `33.9° S` as `-33.9`. A sign as well as S or W leaves no number."""
    unit, negative = _UNITS[name]
    cell = pl.col(name).str.strip_chars()
    number = cell.str.replace(rf"(?i)(\d){unit}$", "${1}")
    if negative is None:
        return number
    is_negative = cell.str.to_uppercase().str.ends_with(negative)
    return pl.when(is_negative).then("-" + number).otherwise(number).alias(name)


def _site(cells: dict[str, str], numbers: dict[str, float | None]) -> Site:
    numbers = numbers | {"height_m": numbers["height_m"] or 0.0}
    values = []
    for name, (low, high) in SITE_RANGES.items():
        value = numbers[name]
        if value is None or not low <= value <= high:
            raise InputError(f"{name} {cells[name][:40]!r} is not a number from {low} to {high}.")
        values.append(value)
    latitude_deg, longitude_deg, height_m = values
    return Site(latitude_deg, longitude_deg - 360 * (longitude_deg > 180), height_m)
