"""Statistics by local hour: months, seasons and disturbed days (Bhardwaj et al., 2021)."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import polars as pl

from givd.errors import InputError
from givd.gnss.geometry import wrap_longitude_deg

ALL = "all"  # in place of a satellite: the mean over them
SEASONS = {"winter": (11, 12, 1, 2), "equinox": (3, 4, 9, 10), "summer": (5, 6, 7, 8)}
MAX_OFFSET_H = 14

MIN_DAYS_COMPARED = 3
MIN_DAYS_JUDGED = 7
FAR_SIGMAS, FAR_SHARE, FAR_TECU = 3.0, 0.25, 2.0  # an hour is far from its month past all three
MIN_FAR_HOURS = 2
REGIONAL_SHARE = 0.75
SIGMAS_PER_MEDIAN_DEVIATION = 1.4826

_NAMED_ZONES = {"IST": "+05:30", "UTC": "0", "Z": "0"}
_OFFSET = re.compile(r"(?:UTC)? ?([+-]?)(\d\d?)(?::?([0-5]\d)|(\.\d+))?", re.ASCII)


def parse_zone(text: str) -> tzinfo:
    """IST, UTC, an offset such as +05:45 or -3.5, or a name such as America/Lima."""
    name = text.strip()
    if found := _OFFSET.fullmatch(_NAMED_ZONES.get(name.upper(), name.upper())):
        sign, hours, minutes, fraction = found.groups("")
        total_min = round(float(hours + fraction) * 60) + int(minutes or 0)
        if total_min <= MAX_OFFSET_H * 60:
            offset = timedelta(minutes=-total_min if sign == "-" else total_min)
            return timezone(offset, "IST") if name.upper() == "IST" else timezone(offset)
    elif re.fullmatch(r"[A-Za-z][\w+/-]{0,63}", name, re.ASCII):
        try:
            return ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            pass
    raise InputError(
        f"{text[:40]!r} is not a time zone. Give IST, UTC, an offset within {MAX_OFFSET_H} h "
        "such as -03:00, or a name such as Asia/Kathmandu."
    )


def solar_zone(longitude_deg: float, step_min: int = 1) -> tzinfo:
    """Mean solar time at a longitude, as an offset from UTC in whole steps."""
    minutes = 4 * float(wrap_longitude_deg(longitude_deg))
    offset = timedelta(minutes=step_min * round(minutes / step_min))
    return timezone(offset, f"solar time, {timezone(offset)}")


def local_hours(half_hours: pl.DataFrame, zone: tzinfo) -> pl.DataFrame:
    """Each satellite's mean in every local hour of every local day."""
    times_s = half_hours["time_s"].unique()
    local = [datetime.fromtimestamp(time_s, zone).replace(tzinfo=None) for time_s in times_s]
    clock = pl.DataFrame([times_s, pl.Series("local", local, pl.Datetime)]).select(
        "time_s",
        date=pl.col("local").dt.date(),
        month=pl.col("local").dt.strftime("%Y-%m"),
        local_hour=pl.col("local").dt.hour(),
    )
    weight = pl.col("samples")
    return (
        half_hours.join(clock, on="time_s")
        .group_by("satellite", "raw", "month", "date", "local_hour")
        .agg((pl.col("vtec_tecu", "stec_tecu") * weight).sum() / weight.sum(), weight.sum())
    )


def monthly(hours: pl.DataFrame) -> pl.DataFrame:
    """Each month's mean TEC and day-to-day scatter, by satellite and local hour."""
    return _mean_day(hours, "month")


def seasonal(hours: pl.DataFrame) -> pl.DataFrame:
    """Each season's mean TEC and day-to-day scatter, by satellite and local hour."""
    of_month = {month: name for name, months in SEASONS.items() for month in months}
    season = pl.col("date").dt.month().replace_strict(of_month, return_dtype=pl.String)
    return _mean_day(hours.with_columns(season=season), "season")


def _mean_day(hours: pl.DataFrame, period: str) -> pl.DataFrame:
    """The mean over a period's days at each local hour, and the scatter from day to day."""
    tec = pl.col("vtec_tecu", "stec_tecu")
    together = hours.group_by(period, "raw", "date", "local_hour").agg(tec.mean())
    keys = (period, "satellite", "raw", "local_hour")
    return (
        pl.concat([hours, together.with_columns(satellite=pl.lit(ALL))], how="diagonal")
        .group_by(keys)
        .agg(
            tec.mean(),
            vtec_scatter_tecu=pl.col("vtec_tecu").std(),
            stec_scatter_tecu=pl.col("stec_tecu").std(),
            days=pl.len(),
        )
        .sort(keys)
    )


def disturbed_days(hours: pl.DataFrame) -> pl.DataFrame:
    """Each day against the median day of its month: quiet, local, regional or not judged."""
    # Raw and debiased values cannot be compared, so a month uses raw ones only if it has no other.
    hours = hours.filter(pl.col("raw") == pl.col("raw").all().over("month"))
    # A few minutes of a rising satellite do not stand for their hour.
    hours = hours.filter(pl.col("samples") >= pl.col("samples").max().over("date", "satellite") / 2)
    score, satellite, hour = pl.col("score"), pl.col("satellite"), pl.col("local_hour")
    far = score > 1
    disturbed = far & (far.sum().over("date", "satellite") >= MIN_FAR_HOURS)
    # Other satellites need only half the score, or a marginal disturbance would count as local.
    shared = ((score > 0.5).mean() >= REGIONAL_SHARE) & (score.count() > 1) & far.any()
    departure_tecu, median_tecu = pl.col("departure_tecu"), pl.col("median_tecu")
    return (
        _scored(hours)
        .with_columns(disturbed=disturbed, shared=shared.over("date", "local_hour"))
        .group_by("month", "raw", "date")
        .agg(
            state=pl.when(hour.filter(score.is_not_null()).n_unique() < MIN_FAR_HOURS)
            .then(pl.lit("not_judged"))
            .when(hour.filter("shared").n_unique() >= MIN_FAR_HOURS)
            .then(pl.lit("regional"))
            .when(pl.col("disturbed").any())
            .then(pl.lit("local"))
            .otherwise(pl.lit("quiet")),
            vtec_tecu=pl.col("vtec_tecu").mean(),
            departure_tecu=departure_tecu.mean(),
            departure_rms_tecu=(departure_tecu**2).mean().sqrt(),
            departure_percent=100 * departure_tecu.mean() / median_tecu.abs().mean(),
            hours=hour.n_unique(),
            satellites=satellite.n_unique(),
            disturbed_satellites=satellite.filter("disturbed").unique().sort().str.join(" "),
        )
        .sort("date")
    )


def _scored(hours: pl.DataFrame) -> pl.DataFrame:
    """Adds each hour's departure from its month, and a `score` that is 1 at the limit."""
    cell = ("month", "satellite", "local_hour")
    vtec_tecu, median_tecu, days = pl.col("vtec_tecu"), pl.col("median_tecu"), pl.len().over(cell)
    distance_tecu = pl.col("departure_tecu").abs()
    sigma_tecu = SIGMAS_PER_MEDIAN_DEVIATION * distance_tecu.median().over("month", "local_hour")
    limit_tecu = pl.max_horizontal(FAR_SIGMAS * sigma_tecu, FAR_SHARE * median_tecu.abs(), FAR_TECU)
    return (
        hours.with_columns(
            median_tecu=pl.when(days >= MIN_DAYS_COMPARED).then(vtec_tecu.median().over(cell))
        )
        .with_columns(departure_tecu=vtec_tecu - median_tecu)
        .with_columns(score=pl.when(days >= MIN_DAYS_JUDGED).then(distance_tecu / limit_tecu))
    )
