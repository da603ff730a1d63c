"""Depletions as two frequencies show them, and simulated rays for the single-frequency filter."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.ndimage import find_objects, grey_closing, label

from givd.client.correct import broadcast_starts, correct
from givd.client.outside import BroadcastModel
from givd.convert.files import convert_files
from givd.convert.inputs import read_klobuchar_sets, read_orbits, read_single_frequency
from givd.gnss.mapping import ThinShell
from givd.gnss.signals import L1_HZ, L5_HZ, NAMED_FREQUENCIES_HZ, SPEED_OF_LIGHT_M_S, delay_m
from givd.tec.depletion import DepletionFilter

ENVELOPE_EPOCHS = 121  # an hour
EDGE_M, DEEP_M = 0.3, 1.5
BY_DAY = pl.col("local_hour").is_between(7, 17)
AT_NIGHT = ~pl.col("local_hour").is_between(6, 18)
IN_DEPLETIONS = pl.col("depletion") > 0


def gps_rows(recording, orbits, starts):
    gps = replace(recording, tracks=[t for t in recording.tracks if t.satellite[0] == "G"])
    return correct(gps, read_orbits(orbits), starts).rows


def from_broadcast(path, navigation, biases):
    """The filter's rows from GPS's Klobuchar coefficients, with the truth and the local time."""
    recording = read_single_frequency(path)
    starts = broadcast_starts(read_klobuchar_sets([navigation]), BroadcastModel)
    truth = convert_files([path], orbits=[navigation], biases=[biases], systems="G").observations
    rows = with_truth(gps_rows(recording, [navigation], starts), truth)
    return with_local_time(rows, recording.site)


def with_local_time(rows, site):
    return rows.with_columns(local_hour=(pl.col("time_s") / 3600 + site.longitude_deg / 15) % 24)


def with_truth(rows, observations):
    """The rows above 20°, with the true L1 delay and the number of their depletion, or 0.

    A depletion is a dip of 1.5 m or more below the upper envelope of the vertical delay.
    """
    truth = pl.DataFrame(
        {
            "satellite": observations.per_row([k.satellite for k in observations.links], np.str_),
            "time_s": observations.time_s,
            "arc": observations.arc,
            "true_m": delay_m(observations.stec_tecu, L1_HZ),
        }
    )
    rows = rows.join(truth, ["satellite", "time_s"]).sort("satellite", "time_s")
    rows = rows.filter(pl.col("elevation_deg") > 20)
    begins = pl.col("time_s").diff().over("satellite").fill_null(np.inf) > 600
    passes, count = [], 0
    for own in rows.with_columns(visit=begins.cum_sum()).partition_by("visit"):
        slant = ThinShell().slant_factor(own["elevation_deg"].to_numpy())
        vertical_m = own["true_m"].to_numpy() / slant
        padded_m = np.pad(vertical_m, ENVELOPE_EPOCHS, "edge")
        envelope_m = grey_closing(padded_m, ENVELOPE_EPOCHS)[ENVELOPE_EPOCHS:-ENVELOPE_EPOCHS]
        depth_m, number = slant * (envelope_m - vertical_m), np.zeros(len(own), int)
        for dip in find_objects(label(depth_m > EDGE_M)[0]):
            if depth_m[dip].max() >= DEEP_M:
                number[dip] = count = count + 1
        passes.append(own.with_columns(depletion=number, depth_m=depth_m))
    return pl.concat(passes)


def rms_error_m(rows, column):
    return (rows[column] - rows["true_m"]).pow(2).mean() ** 0.5


def change_error_m(rows, column):
    """The RMS error once its mean on each arc of the truth is taken off."""
    error = pl.col(column) - pl.col("true_m")
    return rows.select((error - error.mean().over("satellite", "arc")).pow(2).mean().sqrt()).item()


class SimulatedRay:
    """A geostationary ray with a depletion, `deepest_m` on L5, that begins after an hour."""

    def __init__(
        self,
        frequency="L5",
        step_s=30,
        deepest_m=10,
        lasts_s=3600,
        noise_m=0.5,
        span_s=9000,
        seed=0,
    ):
        random, self.hz = np.random.default_rng(seed), NAMED_FREQUENCIES_HZ[frequency]
        self.time_s = time_s = np.arange(0.0, span_s, step_s)
        self.inside = (time_s >= 3600) & (time_s < 3600 + lasts_s)
        shape = self.inside * np.sin(np.pi * (time_s - 3600) / lasts_s) ** 2
        self.depth_m = deepest_m * (L5_HZ / self.hz) ** 2 * shape
        calm_tecu = 70 - time_s / 600
        self.true_m = delay_m(calm_tecu, self.hz) - self.depth_m
        error_tecu = np.sin(time_s / 2000 + random.uniform(0, 2 * np.pi))
        self.correction_m = delay_m(calm_tecu + error_tecu, self.hz)
        range_m = 3.7e7 + 20 * time_s
        self.code_m = range_m + self.true_m + random.normal(0, noise_m, len(time_s))
        self.phase_cycles = (range_m - self.true_m) * self.hz / SPEED_OF_LIGHT_M_S + 4321
        self.lost_lock = time_s < 0

    def run(self):
        """The filter's error, sigma and flag at each epoch."""
        receiver = DepletionFilter(self.hz)
        fixed = {"elevation_deg": 55, "correction_sigma_m": delay_m(1.0, self.hz)}
        names = "time_s", "code_m", "phase_cycles", "correction_m", "lost_lock"
        epochs = zip(*(getattr(self, name).tolist() for name in names))
        answers = [receiver.update("I03", **dict(zip(names, epoch)), **fixed) for epoch in epochs]
        estimate_m, sigma_m, depleted = map(np.array, zip(*answers))
        return estimate_m - self.true_m, sigma_m, depleted
