"""Convert a station's files once and send them. The files stay, so a failure loses nothing."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from givd.convert.files import Converted, convert_files
from givd.convert.handover import Inputs
from givd.convert.inputs import read_biases
from givd.errors import Routine
from givd.formats.readers import ReadOptions
from givd.gnss.observations import Observations
from givd.station.delivery.own_biases import OwnBiases
from givd.station.delivery.positions import describe_distance
from givd.station.delivery.sender import Delivery
from givd.station.delivery.spool import BATCH_ROWS
from givd.station.delivery.uplink import Uplink, UplinkError
from givd.tec.calibration import Method
from givd.tec.debias import debias, describe_raw


def prepare(
    paths: Sequence[Path],
    uplink: Uplink,
    *,
    orbits: Sequence[Path] = (),
    biases: Sequence[Path] = (),
    options: ReadOptions | None = None,
    calibrate: Method | None = None,
    jobs: int | None = None,
    on_file: Callable[[Path], None] | None = None,
    any_position: bool = False,
) -> Converted:
    """Convert at the registered position. With no bias files, the server's estimates serve.

    The two are never mixed, since each has its own datum. A file whose header is far from the
    registered position is listed as failed, unless `any_position`.
    """
    converted = convert_files(
        paths,
        orbits=orbits,
        biases=() if calibrate else biases,
        options=options,
        jobs=jobs,
        on_file=on_file,
        find_site=uplink.site,
        keep_going=True,
        misplacement=None if any_position else describe_distance,
    )
    converted.require_rows()
    rows, notes = converted.observations, list(converted.notes)
    if (converted.inputs.biases and not calibrate) or not rows.is_raw.any():
        return converted
    estimates = None if biases else uplink.biases()
    if calibrate:
        sites = {name: uplink.site(name) for name in rows.station_names()}
        own = OwnBiases(calibrate, notes.append)
        for station, jumps in converted.jumps.items():
            own.restart(station, jumps)
        rows = own.debias(rows, sites, read_biases(Inputs((), biases=biases).biases), estimates)
        notes += describe_raw(rows, "the calibration's results")
    elif estimates:
        rows = debias(rows, estimates)
        notes += describe_raw(rows, "the server's estimates")
    else:
        notes.append(Routine("the server has no bias estimates yet, so raw rows are sent raw."))
    return replace(converted, observations=rows, notes=notes)


def deliver(
    observations: Observations, uplink: Uplink, on_rows: Callable[[int], None] | None = None
) -> Delivery:
    """Send the oldest rows first, in batches."""
    delivery, order = Delivery(), np.argsort(observations.time_s, kind="stable")
    for start in range(0, len(order), BATCH_ROWS):
        batch = observations[order[start : start + BATCH_ROWS]]
        try:
            delivery.add(uplink.send(batch))
        except UplinkError as error:
            if start == 0:
                raise
            progress = f"{start:,} of {len(order):,} rows were sent; it is safe to push again."
            raise UplinkError(f"{error} {progress}") from None
        if on_rows:
            on_rows(len(batch))
    if delivery.rejected and not delivery.accepted + delivery.duplicates:
        raise UplinkError(" ".join(["the server rejected every row.", *delivery.examples[:1]]))
    return delivery
