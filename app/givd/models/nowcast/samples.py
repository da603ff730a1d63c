"""The rows that a nowcast fits, and the errors that they share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from givd.gnss.arrays import Floats, Ints, Selection, factorize
from givd.gnss.biases import Biases, remove_biases
from givd.gnss.observations import Link
from givd.gnss.signals import tecu_per_ns
from givd.models.margins import MARGINS
from givd.models.nowcast.kernel import MEAN_SHELL
from givd.models.window import MAX_BIAS_SIGMA_TECU, Window

STEP_S = 300
ZENITH_NOISE_TECU = 0.1
LEVELLING_SIGMA_TECU = 1.2  # for rows that give no sigma of their own
STATION_CALIBRATION_TECU = MARGINS.station_calibration_tecu
UNKNOWN_SATELLITE_NS = 30.0
UNKNOWN_RECEIVER_NS = 50.0
MIN_RECEIVER_SIGMA_TECU = 0.3


def by_row(window: Window, roti: Mapping[Link, float]) -> Floats:
    """Each row's rate-of-TEC index, from its link's; 0 where there is none."""
    return window.rows.per_row([roti.get(link, 0.0) for link in window.rows.links])


def noise_tecu(window: Window, roti: Mapping[Link, float]) -> Floats:
    """Fluctuations within five minutes cannot be modelled, so a minute of ROTI counts as noise."""
    receiver_tecu = ZENITH_NOISE_TECU * MEAN_SHELL.slant_factor(window.rays.elevation_deg)
    return np.hypot(receiver_tecu, by_row(window, roti))


@dataclass(frozen=True)
class Samples:
    window: Window  # debiased, as far as the biases are known
    arc: Ints
    arc_sigma_tecu: Floats  # of the error that the whole arc shares
    receiver: Ints  # one number for each station, system and code pair, between its jumps
    receiver_sigma_tecu: Floats
    noise_tecu: Floats  # of each row alone

    @classmethod
    def of(cls, window: Window, biases: Biases | None, noise_tecu: Floats) -> Self:
        """A raw row with an unknown bias still shows how TEC changed along its arc.

        The error that all the receivers share is left to the bound. Given it here, the fit would
        estimate the level again, which three shells do poorly.
        """
        biases = biases or Biases()
        removed = remove_biases(window.rows, biases, MAX_BIAS_SIGMA_TECU)
        rows = removed.rows
        scale = rows.per_row([tecu_per_ns(link.system, link.signals) for link in rows.links])
        own_tecu2 = removed.receiver_sigma_tecu**2 - (biases.common_sigma_tecu or 0.0) ** 2
        own_tecu = np.sqrt(own_tecu2.clip(MIN_RECEIVER_SIGMA_TECU**2))
        # A residual bias mends a jump; it does not make the station's calibration any better.
        own_tecu = np.maximum(own_tecu, STATION_CALIBRATION_TECU * np.isnan(rows.raw_tecu))
        receiver_tecu = np.select(
            [rows.is_raw, removed.is_estimated],
            [UNKNOWN_RECEIVER_NS * scale, own_tecu],
            STATION_CALIBRATION_TECU,
        )
        arc_tecu = np.hypot(
            np.nan_to_num(rows.sigma_tecu, nan=LEVELLING_SIGMA_TECU),
            np.where(rows.is_raw, UNKNOWN_SATELLITE_NS * scale, removed.satellite_sigma_tecu),
        )
        # GLONASS channels differ in their errors: what exceeds the best one's belongs to the arc.
        receiver, first = factorize(window.receiver, removed.jumps_passed, rows.is_raw)
        shared_tecu = np.full(len(first), np.inf)
        np.minimum.at(shared_tecu, receiver, receiver_tecu)
        arc_tecu = np.sqrt(arc_tecu**2 + receiver_tecu**2 - shared_tecu[receiver] ** 2)
        arc_tecu *= MARGINS.levelling
        debiased = Window(rows, window.rays)
        return cls(debiased, window.arc, arc_tecu, receiver, shared_tecu[receiver], noise_tecu)

    def __len__(self) -> int:
        return len(self.window)

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def thinned(self) -> Self:
        """Each station's newest steps, and older ones ever more sparsely: 0, 1, 2, 3, 6, 10, 15…"""
        step, station = np.ceil(self.window.rays.time_s / STEP_S).astype(int), self.window.station
        newest = np.zeros(len(self.window.station_names), int)
        np.maximum.at(newest, station, step)
        age = newest[station] - step
        return self[(age <= 3) | np.isin(age, np.cumsum(np.arange(age.max() + 1)))]

    def error_covariance_tecu2(self, rows: Ints) -> Floats:
        """Of some rows' errors: each one's noise, plus what an arc and a receiver share."""
        covariance = np.diag(self.noise_tecu[rows] ** 2)
        shared = (self.arc, self.arc_sigma_tecu), (self.receiver, self.receiver_sigma_tecu)
        for group, sigma_tecu in shared:
            together = group[rows, None] == group[rows]
            covariance += together * np.outer(sigma_tecu[rows], sigma_tecu[rows])
        return covariance
