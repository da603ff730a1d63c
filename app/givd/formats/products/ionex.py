"""IONEX: two-dimensional maps of vertical TEC, and the code biases in the header.

Reads versions 1.0 and 1.1. Writes 1.0, laid out so that RTKLIB reads every region.
"""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from givd.errors import InputError, LimitError
from givd.formats.files import read_bytes
from givd.formats.fixed_width import (
    Skipped,
    bias_ns,
    clock_reading_s,
    label_of,
    number,
    reading,
    text_lines,
)
from givd.formats.products.code_dcb import legacy_biases
from givd.gnss.arrays import Floats, Numbers
from givd.gnss.published_biases import BiasList, PublishedBias
from givd.gnss.timescales import DAY_S, to_datetime

MAX_AXIS_POINTS = 3601
_MIN_STEP_DEG = 0.001
_MAX_EXPONENT = 10
_NO_VALUE = 9999
_VALUES_PER_LINE, _VALUE_WIDTH = 16, 5
_BIAS_LABELS = ("PRN / BIAS / RMS", "STATION / BIAS / RMS")

_Lines = Iterator[tuple[int, str]]

_EXPONENT = -1
_MAX_STATION_NAME_LENGTH = 4
# The bias block names no signals: its values are P1−P2.
_P1_P2 = {("G", "C1W", "C2W"), ("R", "C1P", "C2P")}
_BIAS_BLOCK = "DIFFERENTIAL CODE BIASES"


@dataclass(frozen=True)
class IonexMaps:
    time_s: Floats
    latitude_deg: Floats  # ascending, as is longitude
    longitude_deg: Floats
    tec_tecu: Floats  # shaped (time, latitude, longitude); NaN where there is no value
    rms_tecu: Floats | None
    height_km: float
    radius_km: float
    biases: tuple[PublishedBias, ...]
    notes: tuple[str, ...] = ()

    def vtec_tecu(self, time_s: Numbers, latitude_deg: Numbers, longitude_deg: Numbers) -> Floats:
        """Vertical TEC between the two nearest maps, each rotated with the Sun; NaN outside."""
        time, latitude, longitude = np.broadcast_arrays(time_s, latitude_deg, longitude_deg)
        place = np.interp(time, self.time_s, np.arange(len(self.time_s)))
        vtec = np.zeros(time.shape)
        earlier = np.floor(np.nan_to_num(place)).astype(int)
        later = np.ceil(np.nan_to_num(place)).astype(int)
        for index, weight in ((earlier, 1 - (place - earlier)), (later, place - earlier)):
            rotated_deg = longitude + 360 * (time - self.time_s[index]) / DAY_S
            value = self._sample(index, latitude, rotated_deg)
            # The rotation can carry a point off the edge of a regional map.
            vtec += weight * np.where(
                np.isnan(value), self._sample(index, latitude, longitude), value
            )
        return np.where((time >= self.time_s[0]) & (time <= self.time_s[-1]), vtec, np.nan)

    def _sample(self, index: Floats, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        west_deg = self.longitude_deg[0]
        east_deg = west_deg + (longitude_deg - west_deg) % 360
        # A global map stops half a cell or one cell short of the poles; its last row serves there.
        south_deg, north_deg = self.latitude_deg[[0, -1]]
        if south_deg <= -85 and north_deg >= 85:
            latitude_deg = np.clip(latitude_deg, south_deg, north_deg)
        values = np.full(index.shape, np.nan)
        for i in np.unique(index):
            axes, own = (self.latitude_deg, self.longitude_deg), index == i
            # A corner with no value invalidates a point only if it has some weight there.
            layers = np.dstack([np.nan_to_num(self.tec_tecu[i]), np.isnan(self.tec_tecu[i])])
            bilinear = RegularGridInterpolator(axes, layers, bounds_error=False)
            value, missing = bilinear((latitude_deg[own], east_deg[own])).T
            values[own] = np.where(missing > 0, np.nan, value)
        return values


def read_ionex(path: Path) -> IonexMaps:
    """The maps in a file, which may be compressed."""
    return parse_ionex(read_bytes(path), str(path))


def parse_ionex(data: bytes, source: str) -> IonexMaps:
    """The TEC maps, the RMS maps if each TEC map has one, and the header's biases."""
    lines = enumerate(text_lines(data, source), 1)
    header = _IonexHeader(lines, source)
    latitude_deg, longitude_deg = map(header.axis, ("LAT1 / LAT2 / DLAT", "LON1 / LON2 / DLON"))
    lowest_km, highest_km = header.numbers("HGT1 / HGT2 / DHGT", 2, 6, 2)
    if lowest_km != highest_km:
        raise InputError("maps at several heights are not supported.", source)
    maps = _read_maps(lines, header, (len(latitude_deg), len(longitude_deg)))
    times_s = sorted(maps["TEC"])
    if not times_s:
        raise header.skipped.refusal("the file holds no whole TEC map.")
    rows, columns = np.argsort(latitude_deg), np.argsort(longitude_deg)

    def stack(kind: str) -> Floats:
        return np.array([maps[kind][time_s][rows][:, columns] for time_s in times_s])

    return IonexMaps(
        np.array(times_s),
        latitude_deg[rows],
        longitude_deg[columns],
        stack("TEC"),
        stack("RMS") if maps["RMS"].keys() >= maps["TEC"].keys() else None,
        lowest_km,
        header.numbers("BASE RADIUS", 0, 8, 1)[0],
        tuple(header.biases()),
        tuple(header.skipped.notes),
    )


def parse_ionex_biases(data: bytes, source: str) -> list[PublishedBias]:
    """The header's biases, without reading the maps."""
    header = _IonexHeader(enumerate(text_lines(data, source), 1), source)
    if biases := header.biases():
        return BiasList(biases, header.skipped.notes)
    raise header.skipped.refusal("the map has no block of code biases.")


class _IonexHeader:
    def __init__(self, lines: _Lines, source: str) -> None:
        self.source, self.skipped = source, Skipped(source)
        self.records: dict[str, list[tuple[int, str]]] = {}
        for line_number, line in lines:
            if label_of(line) == "END OF HEADER":
                return
            self.records.setdefault(label_of(line), []).append((line_number, line[:60]))
        raise InputError("the header has no END OF HEADER line.", source)

    def _record(self, label: str) -> tuple[int, str]:
        if label not in self.records:
            raise InputError(f"the header has no {label} line.", self.source)
        return self.records[label][0]

    def numbers(self, label: str, start: int, width: int, count: int) -> list[float]:
        line_number, line = self._record(label)
        with reading(f"a valid {label} record", line, self.source, line_number):
            return [number(line[start + i * width :][:width], 10**width) for i in range(count)]

    def time_s(self, label: str) -> float:
        line_number, line = self._record(label)
        with reading("a date and time", line, self.source, line_number):
            return clock_reading_s(line)

    def axis(self, label: str) -> Floats:
        first, last, step = self.numbers(label, 2, 6, 3)
        count = round((last - first) / step) + 1 if abs(step) >= _MIN_STEP_DEG else 0
        if count < 2:
            raise InputError(f"{label} spans no grid.", self.source, self._record(label)[0])
        if count > MAX_AXIS_POINTS:
            raise LimitError(f"{label} spans over {MAX_AXIS_POINTS:,} points.", self.source)
        return np.linspace(first, last, count)

    def biases(self) -> list[PublishedBias]:
        span_s = self.time_s("EPOCH OF FIRST MAP"), self.time_s("EPOCH OF LAST MAP")
        biases = []
        for label in _BIAS_LABELS:
            for line_number, line in self.records.get(label, []):
                with self.skipped.reading("a bias and its RMS", line, line_number):
                    owner = line[3].strip() or "G"
                    if label.startswith("PRN"):
                        station, owner, rest = "", f"{owner}{int(line[4:6]):02d}", line[6:]
                    else:
                        station, rest = line[6:10].upper(), line[20:]
                    value_ns, sigma_ns = map(bias_ns, rest.split()[:2])
                    biases += legacy_biases(station, owner, "P1-P2", (value_ns, sigma_ns), span_s)
        return biases


def _read_maps(
    lines: _Lines, header: _IonexHeader, shape: tuple[int, int]
) -> dict[str, dict[float, Floats]]:
    """The maps by kind and time. A bad row has no values; a bad map is left out."""
    maps: dict[str, dict[float, Floats]] = {"TEC": {}, "RMS": {}}
    exponent, skipped = -1.0, header.skipped
    time_s, rows = header.time_s("EPOCH OF FIRST MAP"), list[Floats]()
    stated = [(at, f"{text:60}EXPONENT") for at, text in header.records.get("EXPONENT", [])]
    for line_number, line, below in _labelled(chain(stated, lines)):
        label = label_of(line)
        what = f"a valid {label} record"
        if label == "EPOCH OF CURRENT MAP":
            time_s, rows = np.nan, []
            with skipped.reading(what, line[:60], line_number):
                time_s = clock_reading_s(line[:60])
        elif label == "EXPONENT":  # never skipped: it scales all that follows
            with reading(what, line[:60], header.source, line_number):
                exponent = number(line[:6], _MAX_EXPONENT)
        elif label == "LAT/LON1/LON2/DLON/H":
            rows.append(np.full(shape[1], np.nan))
            with skipped.reading("followed by a whole row of map values", line[:60], line_number):
                rows[-1] = _read_row(below, shape[1], header.source) * 10.0**exponent
        elif label in ("END OF TEC MAP", "END OF RMS MAP"):
            if len(rows) != shape[0]:
                cause = f"the map has {len(rows)} latitudes, and the header says {shape[0]}."
                skipped.causes[line_number] = cause
            elif np.isnan(time_s):
                skipped.causes[line_number] = "the map has no time."
            else:
                maps[label[7:10]][time_s] = np.array(rows)
            time_s, rows = np.nan, []
    return maps


def _labelled(lines: _Lines) -> Iterator[tuple[int, str, list[tuple[int, str]]]]:
    """Each labelled line's number and text, with the lines of values below it."""
    head, below = (0, ""), list[tuple[int, str]]()
    for line_number, line in lines:
        if label_of(line)[:3].isalpha():
            yield *head, below
            head, below = (line_number, line), []
        elif line.strip():
            below.append((line_number, line))
    yield *head, below


def _read_row(lines: list[tuple[int, str]], count: int, source: str) -> Floats:
    if len(lines) != -(-count // _VALUES_PER_LINE):
        raise ValueError(len(lines))
    values: list[int] = []
    for line_number, line in lines:
        width = _VALUE_WIDTH * min(_VALUES_PER_LINE, count - len(values))
        with reading("a whole row of map values", line, source, line_number):
            if len(line.rstrip()) < width:
                raise ValueError(line)
            values += [int(line[at : at + _VALUE_WIDTH]) for at in range(0, width, _VALUE_WIDTH)]
    return np.where(np.equal(values, _NO_VALUE), np.nan, values)


@dataclass(frozen=True)
class IonexProvenance:
    created_s: float
    mask_deg: float = 0.0
    stations: int = 0
    comments: tuple[str, ...] = ()


def write_ionex(maps: IonexMaps, provenance: IonexProvenance) -> bytes:
    """An IONEX file. The maps must be evenly spaced, on axes in multiples of 0.1°."""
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
    maps: IonexMaps, latitude_deg: Floats, longitude_deg: Floats, provenance: IonexProvenance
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
        elif len(bias.satellite) == 1 and len(bias.station) <= _MAX_STATION_NAME_LENGTH:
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
