"""Converted rows as the files of `givd stec`: slant or vertical TEC, in CSV or Parquet."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from givd.convert.files import Converted
from givd.errors import InputError
from givd.formats.files import check_csv_name, write_bytes
from givd.formats.packing import packing_for
from givd.formats.tables.frames import frame_csv
from givd.formats.tables.parquet import write_parquet
from givd.tec import vertical
from givd.tec.table import observation_table


@dataclass(frozen=True)
class TableOutput:
    """Checked when made, so that a mistake is named before any file is converted."""

    path: Path
    is_vertical: bool = False  # implied by a height or a path for the means
    mask_deg: float | None = None
    height_km: float | None = None
    means_path: Path | None = None

    def __post_init__(self) -> None:
        for path in filter(None, (self.path, self.means_path)):
            if not _is_parquet(path):
                check_csv_name(path)
        if self.means_path and self.means_path.resolve() == self.path.resolve():
            raise InputError("the means need a file of their own.", str(self.means_path))
        if self.mask_deg is not None:
            vertical.check_mask(self.mask_deg)
        if self.height_km is not None:
            vertical.check_height(self.height_km)

    def write(self, converted: Converted) -> list[str]:
        """Returns what the user should know of the rows that were left out or left empty."""
        is_vertical = self.is_vertical or (self.height_km, self.means_path) != (None, None)
        mask_deg = vertical.MASK_DEG * is_vertical if self.mask_deg is None else self.mask_deg
        rows, notes = converted.observations, []
        if mask_deg and (is_low := rows.elevation_deg < mask_deg).any():
            if is_low.all():
                raise InputError(f"every row is below {mask_deg:g}°. Give a lower --mask.")
            rows = rows[~is_low]
            notes.append(f"Left out {is_low.sum():,} rows below {mask_deg:g}°; see --mask.")
        if not is_vertical:
            _save(self.path, observation_table(rows), converted, {})
            return notes
        height_km = self.height_km or vertical.HEIGHT_KM
        table = vertical.vertical_table(rows, converted.sites, height_km, mask_deg)
        shell = vertical.shell_metadata(height_km, mask_deg)
        _save(self.path, table, converted, shell)
        if self.means_path:
            _save(self.means_path, vertical.station_means(table), converted, shell)
        if raw := int(rows.is_raw.sum()):
            notes.append(
                f"{raw:,} of the {len(rows):,} rows written are raw: the satellite's and "
                "receiver's biases are still in, so their vertical TEC would mean nothing and is "
                "left empty. Give published biases with --biases. For a receiver that they lack, "
                "run `givd calibrate FILE… --biases PUBLISHED -o own.BIA` and give that too."
            )
        return notes


def _is_parquet(path: Path) -> bool:
    return packing_for(path)[0].lower() == ".parquet"


def _save(path: Path, table: pl.DataFrame, converted: Converted, metadata: dict[str, str]) -> None:
    is_parquet = _is_parquet(path)
    write_bytes(
        path, write_parquet(table, converted.sites, metadata) if is_parquet else frame_csv(table)
    )
