"""Differential code biases, in the Bias-SINEX convention: DCB = bias(first) − bias(second)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self, TypeAlias

import numpy as np

from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.observations import Link, Observations
from givd.gnss.signals import tecu_per_ns

BiasKind: TypeAlias = Literal["total", "residual"]


@dataclass(frozen=True)
class SatelliteBias:
    satellite: str
    signals: str
    dcb_ns: float
    sigma_ns: float
    kind: BiasKind = "total"


@dataclass(frozen=True)
class ReceiverBias:
    station: str
    system: str
    signals: str
    dcb_ns: float
    sigma_ns: float
    kind: BiasKind = "total"
    satellite: str | None = None  # set where the bias is one satellite's, as for a GLONASS channel


@dataclass(frozen=True)
class Datum:
    """The satellites whose biases were made to sum to zero."""

    system: str
    signals: str
    kind: BiasKind
    satellites: tuple[str, ...]


@dataclass(frozen=True)
class Jump:
    """A step in one receiver's bias, on all the satellites of a system and code pair."""

    station: str
    system: str
    signals: str
    after_s: float  # the last row known to precede it
    by_s: float  # the first row known to follow it
    step_tecu: float  # of raw slant TEC
    sigma_tecu: float
    is_absorbed: bool = True  # the receiver's bias beside it already includes the step

    @property
    def receiver(self) -> tuple[str, str, str]:
        """As `Link.receiver`."""
        return self.station, self.system, self.signals

    def affects(self, rows: Observations) -> Bools:
        """Marks the rows of its receiver, at any time."""
        station, receiver = self.station, self.receiver
        own = [link.station == station and link.receiver == receiver for link in rows.links]
        return rows.per_row(own, bool)


@dataclass(frozen=True)
class Biases:
    """One consistent solution for satellites and receivers."""

    satellites: tuple[SatelliteBias, ...] = ()
    receivers: tuple[ReceiverBias, ...] = ()
    datum: tuple[Datum, ...] = ()
    jumps: tuple[Jump, ...] = ()
    # The part of the receivers' sigmas that all of them share; None if it was not estimated.
    common_sigma_tecu: float | None = None

    @cached_property
    def _satellites(self) -> dict[tuple[str, str, str], SatelliteBias]:
        return {(bias.satellite, bias.signals, bias.kind): bias for bias in self.satellites}

    @cached_property
    def _receivers(self) -> dict[tuple[str, str, str, str], ReceiverBias]:
        return {(b.station, b.satellite or b.system, b.signals, b.kind): b for b in self.receivers}

    def of_satellite(self, link: Link, kind: BiasKind = "total") -> SatelliteBias | None:
        """The satellite's bias on a link's code pair, if it is known."""
        return self._satellites.get((link.satellite, link.signals, kind))

    def of_receiver(self, link: Link, kind: BiasKind = "total") -> ReceiverBias | None:
        """The receiver's bias on a link: that satellite's own entry, or else the system's."""
        own = self._receivers.get((link.station, link.satellite, link.signals, kind))
        return own or self._receivers.get((link.station, link.system, link.signals, kind))

    def of_link_tecu(self, link: Link, kind: BiasKind = "total") -> tuple[float, float]:
        """Raw minus true slant TEC, and its standard deviation; NaN if either end is unknown."""
        bias_tecu, *sigmas_tecu = _ends_tecu(self, link, kind)
        return bias_tecu, math.hypot(*sigmas_tecu)

    @cached_property
    def _removable(self) -> dict[Link, tuple[float, ...]]:
        return {}

    def _removable_tecu(self, link: Link) -> tuple[float, ...]:
        """The bias and two sigmas for a row whose raw value is known, and then for one without."""
        if link not in self._removable:
            has_jumped = any(jump.receiver == link.receiver for jump in self.jumps)
            residual = _ends_tecu(self, link, "residual") if has_jumped else (math.nan,) * 3
            self._removable[link] = *_ends_tecu(self, link), *residual
        return self._removable[link]

    def drifted(self, sigma_ns: float) -> Self:
        """The same values, less certain by a drift that all the receivers may share."""
        receivers = tuple(
            replace(bias, sigma_ns=math.hypot(bias.sigma_ns, sigma_ns)) for bias in self.receivers
        )
        common_tecu = self.common_sigma_tecu
        if common_tecu is not None:
            scale = max((tecu_per_ns(b.system, b.signals) for b in receivers), default=0.0)
            common_tecu = math.hypot(common_tecu, scale * sigma_ns)
        return replace(self, receivers=receivers, common_sigma_tecu=common_tecu)


@dataclass(frozen=True)
class Debiased:
    """What `remove_biases` made of some rows. The sigmas are 0 where no estimate was applied."""

    rows: Observations  # still raw where neither an estimate nor the station gave a bias
    is_estimated: Bools
    satellite_sigma_tecu: Floats
    receiver_sigma_tecu: Floats
    jumps_passed: Ints  # how many of its receiver's jumps precede each row

    @property
    def sigma_tecu(self) -> Floats:
        """Of the whole bias that was removed from each row."""
        return np.hypot(self.satellite_sigma_tecu, self.receiver_sigma_tecu)


def remove_biases(rows: Observations, biases: Biases, max_sigma_tecu: float = math.inf) -> Debiased:
    """Take the satellite's and the receiver's bias, as it was at each row's time, out of the rows.

    Where the raw value is known, the estimate replaces what a station removed, unless it is missing
    or less certain than `max_sigma_tecu`. Where it is not known, the station's calibration stands
    until its receiver jumps; the residual bias is removed from then on.
    """
    has_raw = np.isfinite(rows.raw_tecu)
    ends = [biases._removable_tecu(link) for link in rows.links]
    by_row = np.reshape(ends, (-1, 2, 3))[rows.link, (~has_raw).astype(int)]
    bias_tecu, satellite_tecu, receiver_tecu = by_row.T
    estimated = np.hypot(satellite_tecu, receiver_tecu) <= max_sigma_tecu
    passed = np.zeros(len(rows), np.int64)
    for jump in biases.jumps:
        own, is_after = jump.affects(rows), rows.time_s > jump.after_s
        other_side = own & (is_after != jump.is_absorbed)
        bias_tecu[other_side] += -jump.step_tecu if jump.is_absorbed else jump.step_tecu
        receiver_tecu[other_side] = np.hypot(receiver_tecu[other_side], jump.sigma_tecu)
        passed += own & is_after
    debiased = replace(
        rows,
        stec_tecu=np.where(estimated, rows.measured_tecu - bias_tecu, rows.stec_tecu),
        removed_bias_tecu=np.where(estimated & has_raw, bias_tecu, rows.removed_bias_tecu),
        is_raw=rows.is_raw & ~estimated,
    )
    sigmas_tecu = (np.where(estimated, sigma, 0.0) for sigma in (satellite_tecu, receiver_tecu))
    return Debiased(debiased, estimated, next(sigmas_tecu), next(sigmas_tecu), passed)


def _ends_tecu(biases: Biases, link: Link, kind: BiasKind = "total") -> tuple[float, float, float]:
    """Raw minus true, the satellite's sigma and the receiver's; NaN if either end is unknown."""
    satellite, receiver = biases.of_satellite(link, kind), biases.of_receiver(link, kind)
    if satellite is None or receiver is None:
        return math.nan, math.nan, math.nan
    scale = tecu_per_ns(link.system, link.signals)
    bias_tecu = -scale * (satellite.dcb_ns + receiver.dcb_ns)
    # A solution that knows its covariance gives a one-satellite entry the sigma of its whole link.
    is_whole = receiver.satellite and biases.common_sigma_tecu is not None
    return bias_tecu, 0.0 if is_whole else scale * satellite.sigma_ns, scale * receiver.sigma_ns
