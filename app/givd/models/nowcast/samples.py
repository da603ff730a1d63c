"""The rows that a nowcast fits, and the errors that they share."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from givd.gnss.arrays import Floats, Ints, Selection
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.observations import Link
from givd.gnss.signals import tecu_per_ns
from givd.models.window import Window

STEP_S = 300
LEVELLING_SIGMA_TECU = 1.2  # for rows that give no sigma of their own
STATION_CALIBRATION_TECU = 1.0  # of a receiver bias that the station removed
UNKNOWN_SATELLITE_NS = 10.0
UNKNOWN_RECEIVER_NS = 50.0


@dataclass(frozen=True)
class Samples:
    window: Window  # debiased, as far as the biases are known
    arc: Ints
    arc_sigma_tecu: Floats  # of the error that the whole arc shares
    receiver: Ints  # one number for each station, system and code pair
    receiver_sigma_tecu: Floats
    noise_tecu: Floats  # of each row alone

    @classmethod
    def of(cls, window: Window, biases: Biases | None, noise_tecu: Floats) -> Self:
        """A raw row with an unknown bias still shows how TEC changed along its arc."""
        rows, numbers = window.rows, dict[tuple[str, str, str], int]()
        keys = [(link.station, link.system, link.signals) for link in rows.links]
        receiver = rows.per_row([numbers.setdefault(key, len(numbers)) for key in keys], int)
        ends = rows.per_row([_link_bias_tecu(biases or Biases(), link) for link in rows.links])
        bias_tecu, satellite_tecu, receiver_tecu, is_known = ends.T
        ours = rows.is_raw | (np.isfinite(rows.raw_tecu) & (is_known > 0))
        stec_tecu = np.where(ours, rows.raw_tecu - bias_tecu, rows.stec_tecu)
        levelling_tecu = np.nan_to_num(rows.sigma_tecu, nan=LEVELLING_SIGMA_TECU)
        debiased = replace(rows, stec_tecu=stec_tecu, is_raw=ours & (is_known == 0))
        return cls(
            Window(debiased, window.rays),
            window.arc,
            np.hypot(levelling_tecu, ours * satellite_tecu),
            receiver,
            np.where(ours, receiver_tecu, STATION_CALIBRATION_TECU),
            noise_tecu,
        )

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
        covariance = np.diag(self.noise_tecu[rows] ** 2)
        shared = (self.arc, self.arc_sigma_tecu), (self.receiver, self.receiver_sigma_tecu)
        for group, sigma_tecu in shared:
            together = group[rows, None] == group[rows]
            covariance += together * np.outer(sigma_tecu[rows], sigma_tecu[rows])
        return covariance


def _link_bias_tecu(biases: Biases, link: Link) -> tuple[float, float, float, bool]:
    """Raw minus true, the sigma of each end, and whether both ends were estimated."""

    def end_ns(bias: SatelliteBias | ReceiverBias | None, usual_ns: float) -> tuple[float, float]:
        return (bias.dcb_ns, bias.sigma_ns) if bias and bias.sigma_ns < usual_ns else (0, usual_ns)

    satellite_ns, satellite_sigma_ns = end_ns(biases.of_satellite(link), UNKNOWN_SATELLITE_NS)
    receiver_ns, receiver_sigma_ns = end_ns(biases.of_receiver(link), UNKNOWN_RECEIVER_NS)
    scale = tecu_per_ns(link.system, link.signals)
    return (
        -scale * (satellite_ns + receiver_ns),
        scale * satellite_sigma_ns,
        scale * receiver_sigma_ns,
        satellite_sigma_ns < UNKNOWN_SATELLITE_NS and receiver_sigma_ns < UNKNOWN_RECEIVER_NS,
    )
