"""A CSV file of `station,latitude_deg,longitude_deg,height_m`."""

import re

from givd.errors import InputError
from givd.formats.tables.text import read_sheet
from givd.gnss.geometry import Site
from givd.gnss.observations import STATION_PATTERN

SITE_RANGES = {"latitude_deg": (-90, 90), "longitude_deg": (-180, 360), "height_m": (-500, 9000)}
_SUMMARY_ROW = re.compile(r"(?i)((grand|sub)[ _-]?)?totals?:?|sum:?|average:?")


def parse_station_list(data: bytes, source: str) -> dict[str, Site]:
    """Positions by station. One bad row refuses the list; a height left out is zero."""
    sheet = read_sheet(data, source, ("station", "latitude_deg", "longitude_deg"), ("height_m",))
    numbers = {name: sheet.numbers(name).to_list() for name in SITE_RANGES}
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
