"""The views of one station's TEC, whether its rows come from the database or from files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any, NamedTuple

import polars as pl

from givd.errors import InputError
from givd.gnss.mapping import ThickShell
from givd.gnss.observations import Observations
from givd.gnss.signals import L5_HZ, S_HZ, metres_per_tecu, satellite_name
from givd.spreadsheet import without_formulas
from givd.tec.statistics import local, means
from givd.tec.vertical import MASK_DEG

STEPS_S = (600, 900, 1800, 3600)
DEFAULT_CUTOFF_S = 1200
CUTOFF_RANGE_S = (300, 21_600)
DEFAULT_ZONE = "IST"
DECIMALS = 4
_TRACK = ("satellite", "raw")


@dataclass(frozen=True)
class Question:
    view: str = "series"
    step_s: int = STEPS_S[0]
    cutoff_s: int = DEFAULT_CUTOFF_S
    zone: tzinfo = field(default_factory=lambda: local.parse_zone(DEFAULT_ZONE))
    satellites: tuple[str, ...] = ()  # names or system letters; none means all

    def __post_init__(self) -> None:
        low_s, high_s = CUTOFF_RANGE_S
        if self.view not in ALL_VIEWS:
            raise InputError(f"{self.view[:40]!r} is not one of {', '.join(ALL_VIEWS)}.")
        if self.step_s not in STEPS_S:
            raise InputError(f"the step must be one of {', '.join(map(str, STEPS_S))} s.")
        if self.cutoff_s and not low_s <= self.cutoff_s <= high_s:
            raise InputError(f"the cut-off must be {low_s} to {high_s} s, or 0 for no filter.")


@dataclass(frozen=True)
class ViewTable:
    station: str
    question: Question
    table: pl.DataFrame

    def curves(self) -> list[dict[str, Any]]:
        """The table split by the view's labels, with a list for each other column."""
        labels = ALL_VIEWS[self.question.view].labels
        return self._printable().group_by(labels, maintain_order=True).agg(pl.all()).to_dicts()

    def csv(self, **shared: str | bool) -> bytes:
        """The table as CSV, with the station and a constant column for each keyword."""
        constants = {name: pl.lit(value) for name, value in shared.items()}
        table = self._printable().with_columns(station=pl.lit(self.station), **constants)
        return without_formulas(table.select("station", pl.exclude("station"))).write_csv().encode()

    def _printable(self) -> pl.DataFrame:
        return self.table.with_columns(
            pl.col(pl.Float64).round(DECIMALS).fill_nan(None),
            pl.col(pl.Datetime).dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
            pl.col(pl.Date).cast(pl.String),
        )


def _stepped(minutes: pl.DataFrame, question: Question, *columns: str) -> pl.DataFrame:
    steps = means.one_link_per_satellite(means.average(minutes, question.step_s))
    time = pl.from_epoch(pl.col("time_s").cast(pl.Int64)).alias("time")
    return steps.select(*_TRACK, time, *columns).sort(*_TRACK, "time")


def _series(minutes: pl.DataFrame, question: Question) -> pl.DataFrame:
    smooth = means.low_pass(minutes, question.cutoff_s)
    return _stepped(smooth, question, "vtec_tecu", "stec_tecu", "azimuth_deg", "elevation_deg")


def _sky(minutes: pl.DataFrame, question: Question) -> pl.DataFrame:
    return _series(minutes, question).drop("stec_tecu")


def _delay(minutes: pl.DataFrame, question: Question) -> pl.DataFrame:
    smooth = means.low_pass(minutes, question.cutoff_s)
    thick_factor = pl.Series(ThickShell().slant_factor(smooth["elevation_deg"].to_numpy()))
    vtec_tecu = {"thin": pl.col("vtec_tecu"), "thick": pl.col("stec_tecu") / thick_factor}
    columns = {f"vtec_{shell}_tecu": tecu for shell, tecu in vtec_tecu.items()} | {
        f"{band}_{shell}_m": tecu * metres_per_tecu(frequency_hz)
        for band, frequency_hz in (("l5", L5_HZ), ("s", S_HZ))
        for shell, tecu in vtec_tecu.items()
    }
    return _stepped(smooth.with_columns(**columns), question, "elevation_deg", *columns)


def _mean(minutes: pl.DataFrame, _: Question) -> pl.DataFrame:
    """Unsmoothed minutes above the mask, and their mean. Raw ones count only if all are raw."""
    high = minutes.filter(pl.col("elevation_deg") >= MASK_DEG)
    high = means.one_link_per_satellite(high.filter(pl.col("raw") == pl.col("raw").all()))
    time = pl.from_epoch(pl.col("time_s").cast(pl.Int64)).alias("time")
    tracks, vtec_tecu = high.select(*_TRACK, time, "vtec_tecu"), pl.col("vtec_tecu")
    together = tracks.group_by("raw", "time").agg(
        vtec_tecu.mean(),
        satellite=pl.lit(local.ALL),
        vtec_scatter_tecu=vtec_tecu.std(),
        satellites=pl.len(),
    )
    return pl.concat([tracks, together], how="diagonal").sort(*_TRACK, "time")


class View(NamedTuple):
    labels: tuple[str, ...]  # the columns that name a curve
    compute: Callable[[pl.DataFrame, Question], pl.DataFrame]
    long_term: bool = False  # made from half-hour means, and not from minute means


def _by_local_hour(statistic: Callable[[pl.DataFrame], pl.DataFrame], *labels: str) -> View:
    def compute(half_hours: pl.DataFrame, question: Question) -> pl.DataFrame:
        return statistic(local.local_hours(means.one_link_per_satellite(half_hours), question.zone))

    return View(labels, compute, long_term=True)


VIEWS = {
    "series": View(_TRACK, _series),
    "monthly": _by_local_hour(local.monthly, "month", *_TRACK),
    "seasons": _by_local_hour(local.seasonal, "season", *_TRACK),
    "delay": View(_TRACK, _delay),
    "sky": View(_TRACK, _sky),
    "disturbed": _by_local_hour(local.disturbed_days, "month", "raw"),
}
# With those that the server does not offer: a value a minute is too much for one answer.
ALL_VIEWS = VIEWS | {"mean": View(_TRACK, _mean)}


def parse_satellites(text: str | None) -> tuple[str, ...]:
    """Names and system letters, such as `I02,G`."""
    names = pl.Series(map(satellite_name, (text or "").replace(",", " ").split()), dtype=pl.String)
    for name in names.filter(~names.str.contains(r"^[GIECRJ]([0-9][0-9])?$")):
        raise InputError(f"{name[:40]!r} is not a satellite such as I02, or a system such as G.")
    return tuple(names)


def from_means(station: str, frame: pl.DataFrame, question: Question) -> ViewTable:
    """Computes a view. `frame` holds the kind of means that the view is made from."""
    if wanted := list(question.satellites):
        satellite = pl.col("satellite")
        frame = frame.filter(satellite.is_in(wanted) | satellite.str.head(1).is_in(wanted))
    return ViewTable(station, question, ALL_VIEWS[question.view].compute(frame, question))


def from_rows(rows: Observations, station: str | None, question: Question) -> ViewTable:
    """Computes a view from observations. `station` may be None if they are all one station's."""
    station = choose_station(rows.station_names(), station)
    return from_means(station, means_for(rows, station, question.view), question)


def choose_station(names: Sequence[str], station: str | None) -> str:
    if not names:
        raise InputError("the files hold no rows in that span.")
    if (station is None and len(names) > 1) or station not in (None, *names):
        raise InputError(f"the files hold {', '.join(names)}. Choose one with --station.")
    return station or names[0]


def means_for(rows: Observations, station: str, view: str) -> pl.DataFrame:
    """One station's means, of the kind that a view is made from."""
    minutes = means.minute_means(
        rows[rows.per_row([k.station == station for k in rows.links], bool)]
    )
    prepare = means.half_hour_means if ALL_VIEWS[view].long_term else means.with_vertical
    return prepare(minutes)
