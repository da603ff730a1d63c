"""Slant delays for a single-frequency recording, through the depletion filter.

Code minus carrier gives the delay's change but its level only slowly. The filter begins from a
`Start`: a server, an IONEX map or a broadcast Klobuchar set, each with a standard deviation.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from givd.client.client import Client
from givd.errors import InputError, about
from givd.formats.rinex.header import Header
from givd.formats.rinex.observations import SingleRecording, SingleTrack
from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import Rays, Site
from givd.gnss.klobuchar import KlobucharSet
from givd.gnss.mapping import ThinShell
from givd.gnss.orbits import Orbits
from givd.gnss.signals import SYSTEM_NAMES, band_frequency_hz, metres_per_tecu
from givd.gnss.timescales import HOUR_S
from givd.models.prediction import SIGMAS_PER_BOUND, Model, Prediction
from givd.spreadsheet import without_formulas
from givd.tec.depletion import DepletionFilter, Estimate
from givd.tec.slant import ELEVATION_MASK_DEG

NO_START = -1
_ESTIMATE_SCHEMA = dict(zip(Estimate._fields, (pl.Float64, pl.Float64, pl.Boolean)))
_INPUT_COLUMNS = ("satellite", "time_s", "code_m", "phase_cycles", "elevation_deg", "lost_lock")
_CSV_COLUMNS = (
    "satellite",
    "elevation_deg",
    *_ESTIMATE_SCHEMA,
    "azimuth_deg",
    "frequency_hz",
    "start_m",
)


@dataclass(frozen=True)
class Start:
    """An a priori correction.

    Its sigma comes from its own bound or, if larger, from a share of its value and a floor.
    """

    name: str
    predict: Callable[[Rays], Prediction]
    share: float = 0.0
    floor_tecu: float = 0.1

    def answer_tecu(self, rays: Rays) -> tuple[Floats, Floats]:
        """Slant TEC and its sigma; NaN where there is no answer."""
        answers = self.predict(rays)
        floor_tecu = self.floor_tecu * ThinShell().slant_factor(rays.elevation_deg)
        assumed_tecu = np.hypot(self.share * answers.stec_tecu, floor_tecu)
        sigma_tecu = np.fmax(answers.bound_tecu / SIGMAS_PER_BOUND, assumed_tecu)
        return np.where(answers.ok, answers.stec_tecu, np.nan), sigma_tecu


def server_start(client: Client, model: str | None = None) -> Start:
    def predict(rays: Rays) -> Prediction:
        # An hour a request, in order, so that the server loads each fit once and answers in time.
        order = np.argsort(rays.time_s, kind="stable")
        hours = np.split(order, np.flatnonzero(np.diff(rays.time_s[order] // HOUR_S)) + 1)
        parts = [client.delays(rays[rows], model=model) for rows in hours]
        columns = zip(*((part.stec_tecu, part.bound_tecu, part.status) for part in parts))
        return Prediction(*(np.concatenate(column)[np.argsort(order)] for column in columns))

    return Start("server", predict)


def map_start(model: Model) -> Start:
    return Start("IONEX map", model.predict, share=0.15, floor_tecu=3.0)


def broadcast_starts(
    sets: Sequence[KlobucharSet], model_of: Callable[[list[KlobucharSet]], Model]
) -> list[Start]:
    """GPS first, whose set is meant for the whole world. Each removes about half of the delay."""
    systems = {name: [s for s in sets if s.system == key] for key, name in SYSTEM_NAMES.items()}
    return [
        Start(f"{name} Klobuchar", model_of(system_sets).predict, share=0.4, floor_tecu=8.0)
        for name, system_sets in systems.items()
        if system_sets
    ]


def first_answers(starts: Sequence[Start], rays: Rays) -> tuple[Floats, Floats, Ints]:
    """Slant TEC and sigma from the first start that answers each ray, and that start's index."""
    stec_tecu, sigma_tecu = np.full((2, len(rays)), np.nan)
    index = np.full(len(rays), NO_START)
    for number, start in enumerate(starts):
        if (rows := np.flatnonzero(index == NO_START)).size:
            stec_tecu[rows], sigma_tecu[rows] = start.answer_tecu(rays[rows])
            index[rows[np.isfinite(stec_tecu[rows])]] = number
    return stec_tecu, sigma_tecu, index


@dataclass(frozen=True)
class Corrected:
    station: str
    rows: pl.DataFrame  # `time`, `time_s`, and the other columns of the CSV
    notes: list[str]

    def csv(self) -> bytes:
        table = self.rows.select("time", *_CSV_COLUMNS, "start").fill_nan(None)
        whole = without_formulas(table).with_columns(pl.col("frequency_hz").cast(pl.Int64))
        return whole.write_csv(datetime_format="%Y-%m-%dT%H:%M:%S%.fZ", float_precision=3).encode()

    def summary(self) -> str:
        rows = self.rows
        return (
            f"{len(rows):,} rows from {rows['satellite'].n_unique()} satellites at {self.station}; "
            f"{rows['depleted'].sum():,} depleted."
        )


def correct(
    recording: SingleRecording, orbits: Orbits, starts: Sequence[Start], site: Site | None = None
) -> Corrected:
    """Each ray starts from the first of `starts` that answers it. `site` overrules the header."""
    site = checked_site(recording, starts, site)
    rows, skipped = _rows_above_mask(recording, site, orbits)
    time_s, *angles_deg = (rows[n].to_numpy() for n in ("time_s", "azimuth_deg", "elevation_deg"))
    rays = Rays.of(time_s, site.latitude_deg, site.longitude_deg, *angles_deg)
    stec_tecu, sigma_tecu, index = first_answers(starts, rays)
    names = [start.name for start in starts]
    if (index == NO_START).all():
        raise InputError(f"no correction for this time and place in: {', '.join(names)}.")
    scale_m_per_tecu = metres_per_tecu(1.0) / rows["frequency_hz"].to_numpy() ** 2
    rows = rows.with_columns(
        time=pl.Series(np.round(time_s * 1e6).astype(np.int64)).cast(pl.Datetime("us")),
        start_m=scale_m_per_tecu * stec_tecu,
        start_sigma_m=scale_m_per_tecu * sigma_tecu,
        start=pl.Series([*names, None]).gather(index % (len(names) + 1)),
    )
    rows = _filter(rows.sort("time_s", "satellite"), recording.frequency_hz)
    notes = [about(recording.source, note) for note in recording.notes]
    return Corrected(recording.station, rows, [*notes, skipped, *_describe_starts(rows, names)])


def checked_site(
    file: SingleRecording | Header, starts: Sequence[Start], site: Site | None
) -> Site:
    """The receiver's position, once it is known that there is one and a start as well."""
    if not (site := site or file.site):
        cause = "the header position is missing, 0 0 0 or not on the ground."
        fix = f"Give {file.station}'s position with --stations."
        raise InputError(f"{cause} {fix}", file.source, file.site_line)
    if not starts:
        raise InputError(
            "there is no correction to start from. Give --server, --ionex, or with --orbits "
            "a navigation file that has Klobuchar coefficients."
        )
    return site


def _rows_above_mask(
    recording: SingleRecording, site: Site, orbits: Orbits
) -> tuple[pl.DataFrame, str]:
    """The epochs above the mask with their look angles, and a sentence on the others."""
    tables, skipped = [], Counter[str]()
    for track in recording.tracks:
        if (frequency_hz := _frequency_hz(track, orbits)) is None:
            skipped["with no GLONASS channel"] += len(track.time_s)
            continue
        position_m = orbits.position_ecef_m(track.satellite, track.time_s)
        azimuth_deg, elevation_deg = site.look_angles_deg(position_m)
        skipped["with no orbit"] += int(np.isnan(elevation_deg).sum())
        skipped[f"below {ELEVATION_MASK_DEG:g}°"] += int((elevation_deg < ELEVATION_MASK_DEG).sum())
        columns = {name: getattr(track, name) for name in _INPUT_COLUMNS if name != "elevation_deg"}
        angles = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}
        table = pl.DataFrame(columns | angles | {"frequency_hz": frequency_hz})
        tables.append(table.filter(elevation_deg >= ELEVATION_MASK_DEG))
    counts = ", ".join(f"{count:,} rows {why}" for why, count in skipped.items() if count)
    if not any(map(len, tables)):
        raise InputError(f"nothing to correct: skipped {counts}.", recording.source)
    read = f"Read {recording.frequency_hz / 1e6:.7g} MHz"
    return pl.concat(tables), f"{read}; skipped {counts}." if counts else f"{read}."


def _frequency_hz(track: SingleTrack, orbits: Orbits) -> float | None:
    system, channel = track.satellite[0], track.glonass_channel
    if system == "R" and channel is None:
        channel = orbits.glonass_channel(track.satellite, float(np.median(track.time_s)))
        if channel is None:
            return None
    return band_frequency_hz(system, track.band, channel or 0)


def _filter(rows: pl.DataFrame, frequency_hz: float) -> pl.DataFrame:
    """Rows in time order. A satellite that is read on two carriers is two rays."""
    update = DepletionFilter(frequency_hz).update
    inputs = rows.select(
        pl.format("{} on {} Hz", "satellite", "frequency_hz").alias("satellite"),
        *(name for name in _INPUT_COLUMNS if name != "satellite"),
        "azimuth_deg",
        "frequency_hz",
        correction_m="start_m",
        correction_sigma_m="start_sigma_m",
    )
    estimates = [update(**epoch) for epoch in inputs.iter_rows(named=True)]
    return rows.hstack(pl.DataFrame(dict(zip(_ESTIMATE_SCHEMA, zip(*estimates))), _ESTIMATE_SCHEMA))


def _describe_starts(rows: pl.DataFrame, names: Sequence[str]) -> list[str]:
    counts = Counter(rows["start"])
    used = [name for name in names if counts[name]]
    tried = names[: names.index(used[-1]) + 1]
    notes = [f"Started from {'; then '.join(f'{n} on {counts[n]:,} rows' for n in tried)}."]
    if counts[None]:
        empty = int(rows["delay_m"].is_nan().sum())
        notes.append(
            f"{counts[None]:,} rows had no correction: {counts[None] - empty:,} keep their ray's "
            f"earlier level, and {empty:,} have no delay."
        )
    return notes
