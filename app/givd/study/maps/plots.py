"""Maps with coastlines, and latitude-time sections. Grey is where the stations did not see."""

import math
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from givd.errors import InputError
from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import wrap_longitude_deg
from givd.gnss.timescales import to_datetime
from givd.study.figures import Picture, date_numbers, days_of, mark_times
from givd.study.maps.coastlines import coastlines_deg
from givd.study.maps.series import FIELDS, MapSeries
from givd.tec.statistics.local import solar_zone

NO_DATA = "#d9d9d9"
USUAL_MAPS, MAX_MAPS = 6, 24
MAX_NAMED_STATIONS = 10
MAX_TIME_CELLS = 1000
SECTION_REACH_DEG = 5.0  # of the stations marked, and of ROTI, which is too sparse on one meridian
_MAP_IN = 3.3  # a panel's width
_TOP_PERCENTILE = 99.9
_HALO = [withStroke(linewidth=1.8, foreground="white", alpha=0.75)]
_STATION: dict[str, Any] = {"marker": "^", "ls": "", "mfc": "white", "mec": "black", "mew": 0.7}


class Scale(NamedTuple):
    """One field's colours, shared by all its panels."""

    field: str
    norm: Normalize
    is_exceeded: bool

    @classmethod
    def of(cls, field: str, values: Floats, top: float | None) -> "Scale":
        sizes = np.abs(values[np.isfinite(values)])
        if not len(sizes):
            raise InputError(f"the maps have no value of {field} there: no station saw it.")
        if top is None:
            top = max(float(np.percentile(sizes, _TOP_PERCENTILE)), FIELDS[field].min_top)
            top = float(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(0, top)[-1])
        return cls(field, Normalize(-top * (field == "departure"), top), bool(sizes.max() > top))

    def paint(self, axes: Axes, x: Floats, y: Floats, values: Floats) -> QuadMesh:
        axes.set_facecolor(NO_DATA)
        palette = FIELDS[self.field].palette
        return axes.pcolormesh(x, y, values, cmap=palette, norm=self.norm, rasterized=True)

    def add_bar(self, figure: Picture, beside: Sequence[Axes], **style: Any) -> None:
        field = FIELDS[self.field]
        ends = "both" if self.field == "departure" else "max"
        label = f"{field.name} ({field.unit})".replace("days ", "days\n")
        colours = ScalarMappable(self.norm, field.palette)
        extend = ends if self.is_exceeded else "neither"
        figure.colorbar(colours, ax=beside, label=label, extend=extend, pad=0.015, **style)


def draw_maps(
    series: MapSeries,
    time_s: Floats,
    fields: Sequence[str],
    zone: tzinfo | None = None,
    top: float | None = None,
) -> Picture:
    """A panel for each epoch; with several fields, a row for each."""
    if len(time_s) * len(fields) > MAX_MAPS:
        raise InputError(f"a picture holds at most {MAX_MAPS} maps. Make an animation.")
    rows = len(fields) if len(fields) > 1 else math.ceil(len(time_s) / 4)
    columns = len(time_s) if len(fields) > 1 else math.ceil(len(time_s) / rows)
    figure, grid = map_panels(series, rows, columns)
    for field, panels in zip(fields, grid.reshape(len(fields), -1)):
        values = series.read(field, time_s)
        scale = Scale.of(field, values, top)
        for axes, epoch_s, own in zip(panels, time_s, values):
            draw_map(axes, series, own, scale)
            if field == "vtec":
                _add_contours(axes, series, own, scale)
            if field == fields[0]:
                axes.set_title(epoch_title(series, epoch_s, zone), size="medium")
        for spare in range(len(time_s), len(panels)):
            panels[spare].set_visible(False)
            panels[spare - columns].tick_params(labelbottom=True)
        scale.add_bar(figure, list(panels), aspect=20 * rows / len(fields))
    add_title(figure, series, fields)
    return figure


def _add_contours(axes: Axes, series: MapSeries, vtec_tecu: Floats, scale: Scale) -> None:
    """At each panel's own levels, since a night is nearly one colour on the day's scale."""
    known_tecu = vtec_tecu[np.isfinite(vtec_tecu)]
    if len(known_tecu) and np.ptp(known_tecu) > 1:
        levels = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(known_tecu.min(), known_tecu.max())
        axes_deg = series.longitude_deg, series.latitude_deg
        colours = np.where(np.less(scale.norm(levels), 0.6), "white", "#303030").tolist()
        lines = axes.contour(*axes_deg, vtec_tecu, levels, colors=colours, linewidths=0.5)
        axes.clabel(lines, fmt="%g", fontsize=7)


def usual_epochs_s(time_s: Floats) -> Floats:
    """A few, evenly spread."""
    return np.unique(time_s[np.linspace(0, len(time_s), USUAL_MAPS, endpoint=False).astype(int)])


def map_panels(series: MapSeries, rows: int, columns: int) -> tuple[Picture, Any]:
    shape = float(np.ptp(series.latitude_deg) / np.ptp(series.longitude_deg)) * _aspect(series)
    width_in = _MAP_IN * (1.5 if rows * columns <= 2 else 1) / max(shape, 1) ** 0.5
    figure = Picture(1.5 + width_in * columns, 0.8 + (width_in * shape + 0.3) * rows)
    figure.set_layout_engine("compressed", h_pad=0.06, w_pad=0.06)
    return figure, figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)


def draw_map(axes: Axes, series: MapSeries, values: Floats, scale: Scale) -> QuadMesh:
    mesh = scale.paint(axes, series.longitude_deg, series.latitude_deg, values)
    (south, north), (west, east) = series.latitude_deg[[0, -1]], series.longitude_deg[[0, -1]]
    shores = coastlines_deg(south, north, west, east)
    # A pale line under a dark one shows on every colour.
    for colour, width, alpha in (("white", 1.6, 0.35), ("black", 0.7, 1.0)):
        axes.add_collection(LineCollection(shores, colors=colour, linewidths=width, alpha=alpha))
    places = _places_deg(series)
    for name, place in places.items():
        axes.plot(*place, ms=5 if len(places) <= 100 else 2.5, **_STATION)
        if len(places) <= MAX_NAMED_STATIONS:
            style: dict[str, Any] = {"size": 7, "path_effects": _HALO, "parse_math": False}
            axes.annotate(name, place, (4, 3), textcoords="offset points", **style)
    axes.set(xlim=(west, east), ylim=(south, north), aspect=_aspect(series))
    for axis, wording in ((axes.xaxis, _longitude), (axes.yaxis, _latitude)):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(wording)
    return mesh


def epoch_title(series: MapSeries, epoch_s: float, zone: tzinfo | None) -> str:
    time = to_datetime(epoch_s)
    if zone:
        return f"{time.astimezone(zone):%Y-%m-%d %H:%M} {zone}"
    meridian_deg = round(_usual_meridian_deg(series))
    local = time.astimezone(solar_zone(meridian_deg))
    return (
        f"{time:%Y-%m-%d %H:%M} UTC\n{local:%H:%M} local solar time at {_longitude(meridian_deg)}"
    )


def add_title(figure: Picture, series: MapSeries, fields: Sequence[str], where: str = "") -> None:
    names = {"ROTI" if field == "roti" else "Vertical TEC" for field in fields}
    subject = " and ".join(sorted(names, reverse=True))
    subject = FIELDS["sigma"].name if list(fields) == ["sigma"] else subject
    figure.suptitle(f"{subject}{where} ({series.provenance})", parse_math=False)


def draw_section(
    series: MapSeries,
    time_s: Floats,
    fields: Sequence[str],
    longitude_deg: float | None = None,
    zone: tzinfo | None = None,
    top: float | None = None,
) -> Picture:
    """Each field against time and latitude, with UTC below and local time above."""
    column = _column(series, longitude_deg)
    meridian_deg = float(series.longitude_deg[column])
    figure = Picture(11, 1.6 + (2.2 if len(fields) > 1 else 3.2) * len(fields))
    stack = figure.subplots(len(fields), sharex=True, sharey=True, squeeze=False)[:, 0]
    cell, edges_s = _time_cells(time_s, series.step_s)
    half_deg = (series.latitude_deg[1] - series.latitude_deg[0]) / 2
    edges_deg = np.append(series.latitude_deg - half_deg, series.latitude_deg[-1] + half_deg)
    for axes, field in zip(stack, fields):
        reach_deg = SECTION_REACH_DEG * (field == "roti")
        near = np.flatnonzero(np.abs(series.longitude_deg - meridian_deg) <= reach_deg)
        values = np.fmax.reduce(series.read(field, time_s, slice(near[0], near[-1] + 1)), axis=2)
        values = _by_cell(values, cell, is_greatest=field == "roti")
        scale = Scale.of(field, values, top)
        scale.paint(axes, date_numbers(edges_s), edges_deg, values.T)
        scale.add_bar(figure, [axes], aspect=14)
        axes.set(ylabel="Latitude", ylim=series.latitude_deg[[0, -1]])
        axes.yaxis.set_major_formatter(_latitude)
        _mark_stations(axes, series, meridian_deg)
        if reach_deg:
            note = f"Greatest within {reach_deg:g}° of longitude"
            axes.text(0.995, 0.97, note, transform=axes.transAxes, ha="right", va="top", size=8)
    mark_times(stack[-1].xaxis)
    cell_s = edges_s[1] - edges_s[0]
    stack[-1].set_xlabel(
        "UTC" + f", in steps of {cell_s / 60:g} min" * bool(cell_s > series.step_s)
    )
    local = stack[0].secondary_xaxis("top")
    own_zone = zone or solar_zone(meridian_deg)
    mark_times(local.xaxis, own_zone)
    local.set_xlabel(f"Time ({zone})" if zone else str(own_zone).replace("solar", "Local solar"))
    where = f" along {_longitude(meridian_deg)}, {days_of(time_s[0], time_s[-1])}"
    add_title(figure, series, fields, where)
    return figure


def _time_cells(time_s: Floats, step_s: float) -> tuple[Ints, Floats]:
    """Each epoch's cell, and the cells' edges. One narrower than a pixel might not be drawn."""
    step = np.rint((time_s - time_s[0]) / step_s).astype(int)
    steps_per_cell = math.ceil((step[-1] + 1) / MAX_TIME_CELLS)
    cell = step // steps_per_cell
    return cell, time_s[0] + step_s * (steps_per_cell * np.arange(cell[-1] + 2) - 0.5)


def _by_cell(values: Floats, cell: Ints, is_greatest: bool) -> Floats:
    """The mean or the greatest of each cell's epochs, and NaN in a cell that has none."""
    filled, first = np.unique(cell, return_index=True)
    cells = np.full((cell[-1] + 1, values.shape[1]), np.nan)
    if is_greatest:
        cells[filled] = np.fmax.reduceat(values, first)
    else:
        count = np.add.reduceat(np.isfinite(values), first, dtype=float)
        cells[filled] = np.add.reduceat(np.nan_to_num(values), first) / np.where(
            count, count, np.nan
        )
    return cells


def _mark_stations(axes: Axes, series: MapSeries, meridian_deg: float) -> None:
    south, north = axes.get_ylim()
    near = {
        name: latitude_deg
        for name, (longitude_deg, latitude_deg) in _places_deg(series).items()
        if abs(longitude_deg - meridian_deg) <= SECTION_REACH_DEG and south <= latitude_deg <= north
    }
    edge = axes.get_yaxis_transform()
    names_fit = (np.diff(sorted(near.values())) > (north - south) / 20).all()
    for name, latitude_deg in near.items():
        axes.plot(1, latitude_deg, transform=edge, clip_on=False, ms=5, zorder=3, **_STATION)
        if names_fit:
            axes.text(
                1.008, latitude_deg, name, transform=edge, size=7, va="center", parse_math=False
            )


def _column(series: MapSeries, longitude_deg: float | None) -> int:
    west, east = series.longitude_deg[[0, -1]]
    meridian_deg = _usual_meridian_deg(series) if longitude_deg is None else longitude_deg
    if not (math.isfinite(meridian_deg) and (meridian_deg - west) % 360 <= east - west):
        span = f"{_longitude(west)} to {_longitude(east)}"
        raise InputError(f"longitude {meridian_deg:g}° is outside the maps, which span {span}.")
    return int(np.abs(wrap_longitude_deg(series.longitude_deg - meridian_deg)).argmin())


def _usual_meridian_deg(series: MapSeries) -> float:
    """Through the middle of the stations, or else of the maps."""
    west, east = series.longitude_deg[[0, -1]]
    inside = [x for x, _ in _places_deg(series).values() if west <= x <= east]
    return float(np.median(inside or [west, east]))


def _places_deg(series: MapSeries) -> dict[str, tuple[float, float]]:
    """Each station's longitude, on the maps' side of 180°, and latitude."""
    middle = series.longitude_deg.mean()
    return {
        name: (float(middle + wrap_longitude_deg(site.longitude_deg - middle)), site.latitude_deg)
        for name, site in series.sites.items()
    }


def _aspect(series: MapSeries) -> float:
    """Equirectangular, and true to shape at the middle latitude."""
    return 1 / max(math.cos(math.radians(series.latitude_deg.mean())), 0.3)


def _latitude(latitude_deg: float, _: object = None) -> str:
    return f"{abs(latitude_deg):g}°{'N' * int(latitude_deg > 0)}{'S' * int(latitude_deg < 0)}"


def _longitude(longitude_deg: float, _: object = None) -> str:
    east_deg = float(wrap_longitude_deg(longitude_deg))
    return f"{abs(east_deg):g}°" + ("EW"[east_deg < 0] if east_deg % 180 else "")
