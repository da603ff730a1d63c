"""CSV tables of rays: the truth, another model's predictions, and the rays for it to answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from givd.client.outside import outside_answers
from givd.errors import InputError
from givd.formats.tables.observations import MAX_TECU
from givd.formats.tables.stations import DEGREES, POSITION_LABELS, SITE_RANGES
from givd.formats.tables.text import Sheet, read_sheet, read_time_s
from givd.gnss.arrays import Floats, Texts
from givd.gnss.geometry import Rays, unit_vectors, wrap_longitude_deg
from givd.gnss.signals import satellite_name
from givd.gnss.timescales import format_time
from givd.models.prediction import Prediction
from givd.spreadsheet import without_formulas
from givd.study.evaluation.targets import Targets

RAY_COLUMNS = ("time", "latitude_deg", "longitude_deg", "azimuth_deg", "elevation_deg")
# How far a prediction's ray may be from a scored one: enough for two decimals and whole seconds.
MATCH_S, MATCH_DEG = 0.9, 0.02
_LABELS = {
    **POSITION_LABELS,
    "azimuth_deg": (f"(azimuth|azi?){DEGREES}",),
    "elevation_deg": (f"(elevation|elev|el){DEGREES}",),
}
_RANGES: dict[str, tuple[float, float]] = {
    **SITE_RANGES,
    "azimuth_deg": (-180, 360),
    "elevation_deg": (0, 90),
    "stec_tecu": (-MAX_TECU, MAX_TECU),
    "bound_tecu": (0, 1e6),
    "arc": (0, 2**53),
}


@dataclass(frozen=True)
class ListedPredictions:
    """Answers the rays that it lists, in any order, and no others."""

    rays: Rays
    stec_tecu: Floats
    bound_tecu: Floats

    def predict(self, rays: Rays) -> Prediction:
        tree = KDTree(_in_tolerances(self.rays))
        # With no match, the index is one past the end.
        _, row = tree.query(_in_tolerances(rays), p=np.inf, distance_upper_bound=1)
        stec_tecu, bound_tecu = (np.append(c, np.nan) for c in (self.stec_tecu, self.bound_tecu))
        return outside_answers(stec_tecu[row], bound_tecu[row])


def parse_truth(data: bytes, source: str) -> Targets:
    table = _Table(data, source, ("site", "station", "satellite", "arc", "height_m"))
    rays, site = table.rays(), table.texts("site")
    site = np.where(site == "", table.texts("station"), site)
    place = np.char.add(*(np.char.mod("%+.2f", c) for c in (rays.latitude_deg, rays.longitude_deg)))
    return Targets.of(
        rays,
        table.numbers("stec_tecu"),
        np.where(site == "", place, site),
        np.array([satellite_name(name) for name in table.texts("satellite").tolist()]),
        np.nan_to_num(table.numbers("height_m", required=False)),
        np.nan_to_num(table.numbers("arc", required=False), nan=-1),
    )


def parse_predictions(data: bytes, source: str) -> ListedPredictions:
    table = _Table(data, source, ("bound_tecu",))
    values = (table.numbers(name, required=False) for name in ("stec_tecu", "bound_tecu"))
    return ListedPredictions(table.rays(), *values)


def write_rays(targets: Targets, **more: Floats) -> bytes:
    """The rays without their truth, and any further columns."""
    rays = targets.rays
    times_s, time = np.unique(rays.time_s, return_inverse=True)
    frame = pl.DataFrame(
        {
            "site": targets.site,
            "satellite": targets.satellite,
            "time": np.array([format_time(time_s) for time_s in times_s.tolist()])[time],
            **{name: getattr(rays, name) for name in RAY_COLUMNS[1:]},
            "height_m": targets.height_m,
            **more,
        }
    )
    return without_formulas(frame).fill_nan(None).write_csv(float_precision=5).encode()


def _in_tolerances(rays: Rays) -> Floats:
    place = unit_vectors(rays.latitude_deg, rays.longitude_deg)
    direction = unit_vectors(rays.elevation_deg, rays.azimuth_deg)
    angles = np.hstack([place, direction]) / np.radians(MATCH_DEG)
    return np.column_stack([rays.time_s / MATCH_S, angles])


class _Table:
    """One bad cell refuses the table: a score must not rest on part of its input unawares."""

    def __init__(self, data: bytes, source: str, optional: Sequence[str]) -> None:
        self.source = source
        self.sheet: Sheet = read_sheet(
            data, source, (*RAY_COLUMNS, "stec_tecu"), optional, labels=_LABELS
        )
        if not len(self.sheet.row):
            raise InputError("it lists no rays.", source)
        if self.sheet.overflows.any():
            cause = "more fields than the header; is there a decimal comma in it?"
            raise self._fault(self.sheet.overflows.arg_true()[0], cause)

    def _fault(self, index: int, cause: str) -> InputError:
        return InputError(cause, self.source, self.sheet.header_line + self.sheet.row[index])

    def texts(self, name: str) -> Texts:
        cells = self.sheet.cells[name].fill_null("").str.strip_chars().str.slice(0, 40)
        # Two names that both lost their letters in decoding would pass for one site.
        if (garbled := cells.str.contains(r"[\x00-\x1f\x{fffd}]")).any():
            cause = f"{name} has unreadable or control characters. Save the file as UTF-8."
            raise self._fault(garbled.arg_true()[0], cause)
        return np.array(cells.str.normalize("NFKC").str.to_uppercase().to_list(), dtype=np.str_)

    def numbers(self, name: str, required: bool = True) -> Floats:
        """NaN where an optional cell is empty or says that it has no value."""
        column, (low, high) = self.sheet.numbers(name), _RANGES[name]
        values = column.to_numpy()
        bad = ~((low <= values) & (values <= high))
        if bad.any() and not required:
            bad &= ~np.isin(self.texts(name), ("", "NAN", "NA", "N/A", "NULL"))
        if bad.any():
            index = int(bad.argmax())
            cell = (self.sheet.cells[name][index] or "")[:40]
            raise self._fault(index, f"{name} {cell!r} is not a number from {low:g} to {high:g}.")
        return values

    def rays(self) -> Rays:
        texts, firsts, code = np.unique(self.texts("time"), return_index=True, return_inverse=True)
        times_s = []
        for text, index in zip(texts.tolist(), firsts.tolist()):
            try:
                times_s.append(read_time_s(text))
            except InputError as error:
                raise self._fault(index, error.cause) from None
        latitude, longitude, azimuth, elevation = map(self.numbers, RAY_COLUMNS[1:])
        if elevation.max() <= 1.571 and azimuth.max() <= 6.284:
            raise InputError("no elevation_deg is above 1.571: is it in radians?", self.source)
        time_s = np.array(times_s)[code]
        return Rays(time_s, latitude, wrap_longitude_deg(longitude), azimuth % 360, elevation)
