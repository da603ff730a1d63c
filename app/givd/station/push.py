"""Convert a station's files and send them to the server."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from givd.gnss.observations import Observations
from givd.gnss.timescales import format_time
from givd.station.convert import Converted, convert_files
from givd.station.uplink import Uplink, UplinkError
from givd.tec.debias import debias, describe_raw

BATCH_ROWS = 50_000
_REJECTIONS_SHOWN = 5


@dataclass
class Delivery:
    accepted: int = 0
    duplicates: int = 0
    rejected: int = 0
    examples: list[str] = field(default_factory=list)  # the first few rejections

    def summary(self) -> str:
        stored = f"{self.accepted:,} accepted, {self.duplicates:,} duplicates"
        return f"{stored}, {self.rejected:,} rejected."


def prepare(
    paths: Sequence[Path],
    uplink: Uplink,
    *,
    orbits: Sequence[Path] = (),
    biases: Sequence[Path] = (),
    systems: str | None = None,
    on_file: Callable[[Path], None] | None = None,
) -> Converted:
    """Convert at the registered position. With no bias files, the server's estimates serve.

    The two are never mixed, since each has its own datum.
    """
    converted = convert_files(
        paths, orbits=orbits, biases=biases, systems=systems, on_file=on_file, find_site=uplink.site
    )
    converted.require_rows()
    if biases or not converted.observations.is_raw.any():
        return converted
    if (estimates := uplink.biases()) is None:
        note = "the server has no bias estimates yet, so raw rows are sent raw."
        return replace(converted, notes=[*converted.notes, note])
    observations = debias(converted.observations, estimates)
    notes = describe_raw(observations, "the server's estimates")
    return Converted(observations, converted.sites, converted.notes + notes)


def deliver(
    observations: Observations, uplink: Uplink, on_rows: Callable[[int], None] | None = None
) -> Delivery:
    """Send the oldest rows first, in batches."""
    delivery, order = Delivery(), np.argsort(observations.time_s, kind="stable")
    for start in range(0, len(order), BATCH_ROWS):
        batch = observations[order[start : start + BATCH_ROWS]]
        try:
            receipt = uplink.send(batch)
        except UplinkError as error:
            if start == 0:
                raise
            progress = f"{start:,} of {len(order):,} rows were sent; it is safe to push again."
            raise UplinkError(f"{error} {progress}") from None
        delivery.accepted += receipt.accepted
        delivery.duplicates += receipt.duplicates
        delivery.rejected += receipt.rejected_count
        shown = receipt.rejected[: _REJECTIONS_SHOWN - len(delivery.examples)]
        delivery.examples += [f"{_name_row(batch, row - 1)} rejected: {why}" for row, why in shown]
        if on_rows:
            on_rows(len(batch))
    if delivery.rejected and not delivery.accepted + delivery.duplicates:
        raise UplinkError(" ".join(["the server rejected every row.", *delivery.examples[:1]]))
    return delivery


def _name_row(batch: Observations, index: int) -> str:
    link = batch.links[batch.link[index]]
    return f"{link.station} {link.satellite} at {format_time(batch.time_s[index])}"
