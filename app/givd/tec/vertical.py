"""Vertical TEC and the pierce point of each row, by the thin-shell mapping function."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from givd.errors import InputError
from givd.gnss.arrays import Floats, factorize
from givd.gnss.geometry import Site
from givd.gnss.mapping import ThinShell
from givd.gnss.observations import Observations
from givd.tec.table import numbers, observation_table

HEIGHT_KM, MIN_HEIGHT_KM, MAX_HEIGHT_KM = ThinShell().height_km, 100.0, 2000.0
MASK_DEG = 20.0  # below it, the mapping function's error grows quickly


def check_height(height_km: float) -> None:
    """Raises `InputError` for a shell outside the ionosphere."""
    if not MIN_HEIGHT_KM <= height_km <= MAX_HEIGHT_KM:
        limits = f"{MIN_HEIGHT_KM:g} to {MAX_HEIGHT_KM:g} km"
        raise InputError(f"the shell's height, {height_km:g} km, is outside {limits}.")


def check_mask(mask_deg: float) -> None:
    """Raises `InputError` for a mask that is no elevation."""
    if not 0 <= mask_deg < 90:
        raise InputError(f"the elevation mask, {mask_deg:g}°, must be from 0° to under 90°.")


def vertical_table(
    rows: Observations,
    sites: Mapping[str, Site],
    height_km: float = HEIGHT_KM,
    mask_deg: float = MASK_DEG,
    keep_low: bool = False,
) -> pl.DataFrame:
    """The observation table of the rows above the mask, with four more columns.

    They are `pierce_latitude_deg`, `pierce_longitude_deg`, `vtec_tecu` and `station_vtec_tecu`,
    the mean of the station's satellites at that epoch. A raw row has no `vtec_tecu`, since its
    biases can exceed the TEC. With `keep_low`, rows below the mask stay, but enter no mean.
    """
    check_height(height_km)
    check_mask(mask_deg)
    rows = (rows if keep_low else rows[rows.elevation_deg >= mask_deg]).compact()
    latitude_deg, longitude_deg = rows.rays(sites).pierce_points_deg(height_km)
    slant_factor = ThinShell(height_km).slant_factor(rows.elevation_deg)
    vtec_tecu = np.where(rows.is_raw, np.nan, rows.stec_tecu / slant_factor)
    high_tecu = np.where(rows.elevation_deg >= mask_deg, vtec_tecu, np.nan)
    return observation_table(rows).with_columns(
        pierce_latitude_deg=numbers(latitude_deg),
        pierce_longitude_deg=numbers(longitude_deg),
        vtec_tecu=numbers(vtec_tecu),
        station_vtec_tecu=numbers(_station_mean_tecu(rows, high_tecu)),
    )


def shell_metadata(height_km: float = HEIGHT_KM, mask_deg: float = MASK_DEG) -> dict[str, str]:
    """What a file should record of how its `vertical_table` was made."""
    return {"shell_height_km": f"{height_km:g}", "mask_deg": f"{mask_deg:g}"}


def station_means(table: pl.DataFrame) -> pl.DataFrame:
    """From a `vertical_table`, one row for each station and epoch that has a mean.

    The columns are `station`, `time`, `vtec_tecu` and `satellites`, the count of those with a
    vertical TEC in the table.
    """
    return (
        table.drop_nulls(["vtec_tecu", "station_vtec_tecu"])
        .group_by("station", "time")
        .agg(
            vtec_tecu=pl.col("station_vtec_tecu").first(),
            satellites=pl.col("satellite").n_unique(),
        )
        .sort("station", "time")
    )


def _station_mean_tecu(rows: Observations, vtec_tecu: Floats) -> Floats:
    """For each row, the mean at its station and epoch. A satellite on two pairs counts once."""
    station, satellite = (
        np.unique([link[part] for link in rows.links], return_inverse=True)[1][rows.link]
        for part in (0, 1)
    )
    epoch, _ = factorize(station, rows.time_s)
    ray, _ = factorize(epoch * (satellite.max(initial=0) + 1) + satellite)
    is_known = np.isfinite(vtec_tecu)
    weight = is_known / np.bincount(ray, is_known).clip(1)[ray]
    total_tecu = np.bincount(epoch, weight * np.nan_to_num(vtec_tecu))
    count = np.bincount(epoch, weight)
    return (total_tecu / np.where(count > 0, count, np.nan))[epoch]
