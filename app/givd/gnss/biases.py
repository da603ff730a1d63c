"""Differential code biases, in the Bias-SINEX convention: DCB = bias(first) − bias(second)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

from givd.gnss.observations import Link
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
class Biases:
    """One consistent solution for satellites and receivers."""

    satellites: tuple[SatelliteBias, ...] = ()
    receivers: tuple[ReceiverBias, ...] = ()
    datum: tuple[Datum, ...] = ()

    @cached_property
    def _satellites(self) -> dict[tuple[str, str, str], SatelliteBias]:
        return {(bias.satellite, bias.signals, bias.kind): bias for bias in self.satellites}

    @cached_property
    def _receivers(self) -> dict[tuple[str, str, str, str], ReceiverBias]:
        return {(b.station, b.satellite or b.system, b.signals, b.kind): b for b in self.receivers}

    def of_satellite(self, link: Link, kind: BiasKind = "total") -> SatelliteBias | None:
        return self._satellites.get((link.satellite, link.signals, kind))

    def of_receiver(self, link: Link, kind: BiasKind = "total") -> ReceiverBias | None:
        own = self._receivers.get((link.station, link.satellite, link.signals, kind))
        return own or self._receivers.get((link.station, link.system, link.signals, kind))

    def of_link_tecu(self, link: Link, kind: BiasKind = "total") -> tuple[float, float]:
        """Raw minus true slant TEC, and its standard deviation; NaN if either end is unknown."""
        satellite, receiver = self.of_satellite(link, kind), self.of_receiver(link, kind)
        if satellite is None or receiver is None:
            return float("nan"), float("nan")
        scale = tecu_per_ns(link.system, link.signals)
        sigma_ns = (satellite.sigma_ns**2 + receiver.sigma_ns**2) ** 0.5
        return -scale * (satellite.dcb_ns + receiver.dcb_ns), scale * sigma_ns
