"""Writes maps of vertical TEC as IONEX 1.0, laid out so that RTKLIB reads every region."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from givd.formats.ionex import IonexMaps
from givd.gnss.arrays import Floats
from givd.gnss.published_biases import PublishedBias
from givd.gnss.timescales import to_datetime

_NO_VALUE = 9999
_EXPONENT = -1
_VALUES_PER_LINE = 16
_STATION_NAME_LENGTH = 4
# The bias block names no signals: its values are P1−P2.
_P1_P2 = {("G", "C1W", "C2W"), ("R", "C1P", "C2P")}
_BIAS_BLOCK = "DIFFERENTIAL CODE BIASES"


@dataclass(frozen=True)
class Provenance:
    created_s: float
    mask_deg: float = 0.0
    stations: int = 0
    comments: tuple[str, ...] = ()


def write_ionex(maps: IonexMaps, provenance: Provenance) -> bytes:
    """The maps must be evenly spaced, on axes in multiples of 0.1°."""
    # RTKLIB takes an axis that ends above zero as rising, and one that ends below as falling.
    rows = slice(None, None, 1 if maps.latitude_deg[0] > 0 else -1)
    latitude_deg = maps.latitude_deg[rows]
    longitude_deg = maps.longitude_deg + (360 if maps.longitude_deg[-1] < 0 else 0)
    row_titles = [
        _record(_tenths(at_deg, *_range(longitude_deg), maps.height_km), "LAT/LON1/LON2/DLON/H")
        for at_deg in latitude_deg
    ]
    lines = list(_header(maps, latitude_deg, longitude_deg, provenance))
    for kind, stack_tecu in (("TEC", maps.tec_tecu), ("RMS", maps.rms_tecu)):
        for index, map_tecu in enumerate([] if stack_tecu is None else stack_tecu):
            lines.append(_record(f"{index + 1:6d}", f"START OF {kind} MAP"))
            lines.append(_record(_epoch(maps.time_s[index]), "EPOCH OF CURRENT MAP"))
            for title, row_tecu in zip(row_titles, map_tecu[rows], strict=True):
                lines += [title, *_row(row_tecu)]
            lines.append(_record(f"{index + 1:6d}", f"END OF {kind} MAP"))
    return "\n".join([*lines, _record("", "END OF FILE"), ""]).encode("ascii", "replace")


def _header(
    maps: IonexMaps, latitude_deg: Floats, longitude_deg: Floats, provenance: Provenance
) -> Iterator[str]:
    created = f"{to_datetime(provenance.created_s):%Y%m%d %H%M%S} UTC"
    interval_s = round(np.ptp(maps.time_s) / max(len(maps.time_s) - 1, 1))
    yield _record(f"{1.0:8.1f}{'':12}{'IONOSPHERE MAPS':20}GNSS", "IONEX VERSION / TYPE")
    yield _record(f"{'givd':20}{'GVD':20}{created}", "PGM / RUN BY / DATE")
    yield _record(_epoch(maps.time_s[0]), "EPOCH OF FIRST MAP")
    yield _record(_epoch(maps.time_s[-1]), "EPOCH OF LAST MAP")
    yield _record(f"{interval_s:6d}", "INTERVAL")
    yield _record(f"{len(maps.time_s):6d}", "# OF MAPS IN FILE")
    yield _record("  COSZ", "MAPPING FUNCTION")
    yield _record(f"{provenance.mask_deg:8.1f}", "ELEVATION CUTOFF")
    yield _record("Carrier phase levelled to code", "OBSERVABLES USED")
    yield _record(f"{provenance.stations:6d}", "# OF STATIONS")
    yield _record(f"{maps.radius_km:8.1f}", "BASE RADIUS")
    yield _record(f"{2:6d}", "MAP DIMENSION")
    yield _record(_tenths(maps.height_km, maps.height_km, 0.0), "HGT1 / HGT2 / DHGT")
    yield _record(_tenths(*_range(latitude_deg)), "LAT1 / LAT2 / DLAT")
    yield _record(_tenths(*_range(longitude_deg)), "LON1 / LON2 / DLON")
    yield _record(f"{_EXPONENT:6d}", "EXPONENT")
    for comment in (*provenance.comments, "TEC and RMS in 0.1 TECU; 9999 where there is no value."):
        yield from (_record(line, "COMMENT") for line in textwrap.wrap(comment, 60))
    if biases := list(_bias_records(maps.biases)):
        yield _record(_BIAS_BLOCK, "START OF AUX DATA")
        yield from biases
        yield _record(_BIAS_BLOCK, "END OF AUX DATA")
    yield _record("", "END OF HEADER")


def _bias_records(biases: Iterable[PublishedBias]) -> Iterator[str]:
    """Those that the block can name: satellites first, then receivers with one bias a system."""
    for bias in sorted(biases, key=lambda bias: (bias.station, bias.satellite)):
        if (bias.satellite[0], bias.first, bias.second) not in _P1_P2:
            continue
        values = f"{bias.value_ns:10.3f}{bias.sigma_ns:10.3f}"
        if not bias.station:
            yield _record(f"   {bias.satellite}{values}", "PRN / BIAS / RMS")
        elif len(bias.satellite) == 1 and len(bias.station) <= _STATION_NAME_LENGTH:
            yield _record(f"   {bias.satellite}  {bias.station:20}{values}", "STATION / BIAS / RMS")


def _row(values_tecu: Floats) -> Iterator[str]:
    # RTKLIB takes zero as no value, so the least is one unit.
    units = np.maximum(np.rint(values_tecu * 10**-_EXPONENT), 1)
    numbers = np.where(units < _NO_VALUE, units, _NO_VALUE).astype(int).tolist()
    for start in range(0, len(numbers), _VALUES_PER_LINE):
        yield "".join(f"{number:5d}" for number in numbers[start : start + _VALUES_PER_LINE])


def _record(content: str, label: str) -> str:
    return f"{content:60}{label:20}"


def _epoch(time_s: float) -> str:
    return "".join(f"{part:6d}" for part in to_datetime(time_s).timetuple()[:6])


def _range(axis_deg: Floats) -> tuple[float, float, float]:
    return axis_deg[0], axis_deg[-1], axis_deg[1] - axis_deg[0]


def _tenths(*values: float) -> str:
    return "  " + "".join(f"{value:z6.1f}" for value in values)
