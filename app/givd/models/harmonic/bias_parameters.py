"""The satellite and receiver biases as unknowns of a least-squares problem."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from givd.gnss.arrays import Floats, Ints
from givd.gnss.biases import Biases, BiasKind, Datum, ReceiverBias, SatelliteBias
from givd.gnss.observations import Observations
from givd.gnss.signals import tecu_per_ns
from givd.models.fit import Residuals

# Far wider than any real bias: it only keeps a disconnected network solvable.
PRIOR_SIGMA_NS = 300.0
# Neighbouring arcs share the model's error, which the formal variance takes as independent.
SIGMA_MARGIN = 2.0
# Each GLONASS satellite has its own frequency, on which a receiver's bias differs by about this.
GLONASS_CHANNEL_SIGMA_NS = 3.0


class Family(NamedTuple):
    """Biases that can be compared with each other, and so share one datum."""

    system: str
    signals: str
    kind: BiasKind

    @property
    def tecu_per_ns(self) -> float:
        """The slant TEC that a nanosecond of bias amounts to."""
        return tecu_per_ns(self.system, self.signals)


@dataclass(frozen=True)
class BiasParameters:
    """Unknowns in nanoseconds: first the satellites', then the receivers'.

    A link counts twice if only some of its rows have a known raw value: the kinds never mix.
    """

    satellites: list[tuple[Family, str]]
    receivers: list[tuple[Family, str]]
    link: Ints  # of each row
    design: sparse.csr_array  # TECU that each unknown adds to each link
    channel_tecu2: Floats  # the variance of each link's own offset; 0 but for GLONASS

    @classmethod
    def of(cls, rows: Observations) -> Self:
        """The unknowns that some rows involve, and their design matrix."""
        keys, link = np.unique(2 * rows.link + np.isfinite(rows.raw_tecu), return_inverse=True)
        ends = []
        for key in keys.tolist():
            observed = rows.links[key // 2]
            family = Family(observed.system, observed.signals, "total" if key % 2 else "residual")
            ends.append(((family, observed.satellite), (family, observed.station)))
        satellites, receivers = (sorted(set(side)) for side in zip(*ends))
        satellite_column = {end: i for i, end in enumerate(satellites)}
        receiver_column = {end: i for i, end in enumerate(receivers, len(satellites))}
        columns = np.ravel([(satellite_column[s], receiver_column[r]) for s, r in ends])
        factor = np.array([-family.tecu_per_ns for family, _ in satellites + receivers])
        design = sparse.csr_array((factor[columns], columns, 2 * np.arange(len(ends) + 1)))
        is_glonass = np.array([family.system == "R" for (family, _), _ in ends])
        channel_tecu = is_glonass * GLONASS_CHANNEL_SIGMA_NS * factor[columns[::2]]
        return cls(satellites, receivers, link, design, channel_tecu**2)

    def __len__(self) -> int:
        return len(self.satellites) + len(self.receivers)

    @cached_property
    def families(self) -> list[Family]:
        """The families present, each of which gets one zero-mean condition."""
        return sorted({family for family, _ in self.satellites})

    def row_links(self, rows: Ints) -> sparse.csc_array:
        """The matrix that sums these rows by link."""
        layout = np.ones(len(rows)), self.link[rows], np.arange(len(rows) + 1)
        return sparse.csc_array(layout, shape=(self.design.shape[0], len(rows)))

    def _channel_gain(self, weight: Floats) -> Floats:
        """A link's own offset per unit of its weighted residual; 0 where it has none."""
        return self.channel_tecu2 / (1 + self.channel_tecu2 * np.bincount(self.link, weight))

    def remove(self, dcb_ns: Floats, excess_tecu: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """The rows' residuals once the biases are out too, and each link's own offset."""
        residual_tecu = excess_tecu - (self.design @ dcb_ns)[self.link]
        gain = self._channel_gain(weight)
        channel_tecu = gain * np.bincount(self.link, weight * residual_tecu)
        return residual_tecu - channel_tecu[self.link], channel_tecu

    def border(
        self, normal: Floats, right: Floats, by_link: Floats, weight: Floats, stec_tecu: Floats
    ) -> tuple[Floats, Floats]:
        """Extend a map's normal equations with the biases and their zero-mean conditions.

        `by_link` is the map's weighted design matrix, summed over each link's rows. Links' own
        offsets are eliminated here, so that they add no unknowns.
        """
        link_weight, link_sum = (np.bincount(self.link, w) for w in (weight, weight * stec_tecu))
        gain = self._channel_gain(weight)
        free = gain > 0
        absorbed = by_link[free].T * gain[free]
        normal, right = normal - absorbed @ by_link[free], right - absorbed @ link_sum[free]
        kept = self.design.T @ sparse.diags_array(1 - gain * link_weight)
        bias_block = (kept @ sparse.diags_array(link_weight) @ self.design).toarray()
        bias_block += np.eye(len(self)) / PRIOR_SIGMA_NS**2
        cross = kept @ by_link
        normal = np.block([[normal, cross.T], [cross, bias_block]])
        sums = np.zeros((len(self.families), len(normal)))
        sums[:, len(right) : len(right) + len(self.satellites)] = [
            [each == family for each, _ in self.satellites] for family in self.families
        ]
        return (
            np.block([[normal, sums.T], [sums, np.zeros((len(sums), len(sums)))]]),
            np.concatenate([right, kept @ link_sum, np.zeros(len(sums))]),
        )

    def estimates(
        self, dcb_ns: Floats, variance_ns2: Floats, channel_tecu: Floats, residuals: Residuals
    ) -> Biases:
        """The solved biases with their standard deviations and datum."""
        # A GLONASS bias is as uncertain as the mean of its links' offsets, however good the data.
        offsets = np.bincount(self.design.indices, self.channel_tecu2.repeat(2) > 0)
        channels_ns = GLONASS_CHANNEL_SIGMA_NS / np.sqrt(offsets.clip(1))
        sigmas_ns = np.where(offsets, channels_ns, SIGMA_MARGIN * np.sqrt(np.abs(variance_ns2)))
        values = zip(dcb_ns.tolist(), sigmas_ns.tolist())
        satellites = tuple(
            SatelliteBias(name, family.signals, *next(values), family.kind)
            for family, name in self.satellites
        )
        # What the shell cannot describe at a site is partly mistaken for that receiver's bias.
        misfit_tecu = {
            entry.station: entry.rms_tecu if entry.excluded else residuals.rms_tecu
            for entry in residuals.stations
        }
        receivers = []
        for (family, name), (value_ns, formal_ns) in zip(self.receivers, values):
            sigma_ns = float(np.hypot(formal_ns, misfit_tecu[name] / family.tecu_per_ns))
            receivers.append(
                ReceiverBias(name, family.system, family.signals, value_ns, sigma_ns, family.kind)
            )
        datum = tuple(
            Datum(*family, tuple(name for each, name in self.satellites if each == family))
            for family in self.families
        )
        for link in np.flatnonzero(self.channel_tecu2):
            satellite, receiver = self.design.indices[2 * link : 2 * link + 2]
            (family, name), mean = self.satellites[satellite], receivers[receiver - len(satellites)]
            channel_dcb_ns = mean.dcb_ns - float(channel_tecu[link]) / family.tecu_per_ns
            receivers.append(replace(mean, dcb_ns=channel_dcb_ns, satellite=name))
        return Biases(satellites, tuple(receivers), datum)
