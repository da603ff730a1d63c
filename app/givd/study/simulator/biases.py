"""The simulator's code biases: a constant each, with optional drift and jumps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from givd.errors import InputError
from givd.gnss.arrays import Bools, Floats
from givd.gnss.biases import Biases, Datum, ReceiverBias, SatelliteBias
from givd.gnss.geometry import Site
from givd.gnss.observations import Link
from givd.gnss.signals import tecu_per_ns
from givd.gnss.timescales import DAY_S
from givd.study.simulator.network import SIGNALS

SATELLITE_BIAS_SIGMA_NS = 4.0
RECEIVER_BIAS_SIGMA_NS = 6.0
# Drift is a sum of cosines: the daily temperature cycle, then three terms of slow wander.
DRIFT_AMPLITUDES = np.array([0.4, 0.4, 0.5, 0.6])  # fractions of `drift_ns`
DRIFT_PERIODS_DAYS = ((1, 2, 4, 9), (1, 3, 7, 15))  # the range each is drawn from
SATELLITE_DRIFT = 0.1  # of a receiver's
WARMEST_HOUR = 14.0  # local time


@dataclass(frozen=True)
class BiasJump:
    """From `time_s` on, a receiver's raw slant TEC is higher by `step_tecu`."""

    station: str
    time_s: float
    step_tecu: float
    systems: str = "GI"
    # A station that finds the step starts new arcs. Otherwise its running level absorbs it slowly.
    breaks_arcs: bool = True

    def affects(self, links: Sequence[Link]) -> Bools:
        return np.array([k.station == self.station and k.system in self.systems for k in links])


class TrueBiases:
    """`random` gives the generator for a named purpose, so that no draw depends on another."""

    def __init__(
        self,
        random: Callable[..., np.random.Generator],
        sites: Mapping[str, Site],
        satellites: Sequence[str],
        drift_ns: float,
        jumps: Sequence[BiasJump],
    ) -> None:
        if unknown := sorted({jump.station for jump in jumps} - sites.keys()):
            raise InputError(f"a jump names {', '.join(unknown)}, which is not a simulated site.")
        self.constant, self._jumps = _draw(random, list(sites), satellites), jumps
        self._owners = [(bias.satellite, "") for bias in self.constant.satellites]
        self._owners += [(bias.system, bias.station) for bias in self.constant.receivers]
        terms = []
        for name, station in self._owners:
            generator = random("drift", name, station)
            period_s = DAY_S * generator.uniform(*DRIFT_PERIODS_DAYS)
            phase = generator.uniform(size=len(period_s))
            size_ns = drift_ns * generator.choice((-1, 1)) * (1 if station else SATELLITE_DRIFT)
            if station:
                phase[0] = sites[station].longitude_deg / 360 - WARMEST_HOUR / 24
            terms.append((size_ns * DRIFT_AMPLITUDES, period_s, phase))
        self._amplitude_ns, self._period_s, self._phase = np.swapaxes(terms, 0, 1)

    def at(self, time_s: float) -> Biases:
        drift_ns = dict(zip(self._owners, self._drift_ns(np.array([time_s]))[0].tolist()))
        satellites = tuple(
            replace(bias, dcb_ns=bias.dcb_ns + drift_ns[bias.satellite, ""])
            for bias in self.constant.satellites
        )
        receivers = tuple(
            replace(b, dcb_ns=b.dcb_ns + drift_ns[b.system, b.station] + self._steps_ns(b, time_s))
            for b in self.constant.receivers
        )
        return replace(self.constant, satellites=satellites, receivers=receivers)

    def drift_tecu(self, time_s: Floats, links: Sequence[Link]) -> Floats:
        """What drift adds to raw slant TEC, shaped (times, links)."""
        drift_ns = self._drift_ns(time_s)
        column = {owner: i for i, owner in enumerate(self._owners)}
        satellite = [column[link.satellite, ""] for link in links]
        receiver = [column[link.system, link.station] for link in links]
        scale = np.array([tecu_per_ns(link.system, link.signals) for link in links])
        return -scale * (drift_ns[:, satellite] + drift_ns[:, receiver])

    def _drift_ns(self, time_s: Floats) -> Floats:
        cycles = time_s[:, None, None] % self._period_s / self._period_s + self._phase
        drift_ns = (self._amplitude_ns * np.cos(2 * np.pi * cycles)).sum(axis=-1)
        for datum in self.constant.datum:
            members = [self._owners.index((name, "")) for name in datum.satellites]
            # Summed in a fixed order, so that the rounding does not depend on the number of times.
            drift_ns[:, members] -= sum(drift_ns[:, [i]] for i in members) / len(members)
        return drift_ns

    def _steps_ns(self, bias: ReceiverBias, time_s: float) -> float:
        step_tecu = sum(
            jump.step_tecu
            for jump in self._jumps
            if jump.station == bias.station and bias.system in jump.systems
            if jump.time_s <= time_s
        )
        return -step_tecu / tecu_per_ns(bias.system, bias.signals)


def _draw(
    random: Callable[..., np.random.Generator], stations: list[str], in_orbit: Sequence[str]
) -> Biases:
    satellites, receivers, datum = [], [], []
    for system in sorted({name[0] for name in in_orbit}):
        signals = SIGNALS[system]
        names = tuple(name for name in in_orbit if name[0] == system)
        dcb_ns = random("bias", system).normal(0, SATELLITE_BIAS_SIGMA_NS, len(names))
        for name, centred_ns in zip(names, (dcb_ns - dcb_ns.mean()).tolist()):
            satellites.append(SatelliteBias(name, signals, centred_ns, 0.0))
        for station in stations:
            own_ns = random("bias", system, station).normal(0, RECEIVER_BIAS_SIGMA_NS)
            receivers.append(ReceiverBias(station, system, signals, own_ns, 0.0))
        datum.append(Datum(system, signals, "total", names))
    return Biases(tuple(satellites), tuple(receivers), tuple(datum))
