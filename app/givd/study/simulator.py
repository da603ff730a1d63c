"""A simulated network of reference stations, with the truth behind its observations."""

from collections.abc import Mapping
from dataclasses import replace
from zlib import crc32

import numpy as np

from givd.errors import InputError
from givd.gnss.arrays import Floats, Ints
from givd.gnss.biases import Biases, Datum, ReceiverBias, SatelliteBias
from givd.gnss.geometry import Rays, Site
from givd.gnss.observations import Link, Observations
from givd.gnss.timescales import HOUR_S
from givd.study.simulator_ionosphere import Bubbles, Ionosphere, Wave
from givd.study.simulator_network import INDIAN_SITES, ORBITS, SIGNALS

MASK_DEG = 10.0
ARC_S = 4 * HOUR_S  # each link loses lock this often, at a moment of its own
SATELLITE_BIAS_SIGMA_NS = 4.0
RECEIVER_BIAS_SIGMA_NS = 6.0
# Solar maximum's levels, so that a bubble has something to empty at any hour.
BUBBLY_DAY_TECU, BUBBLY_NIGHT_TECU = 45.0, 30.0


class Simulator:
    """Every value depends only on the seed, the names and the time, however a span is cut.

    `sites` replaces the 26 Indian ones; `systems` is any of G and I. `noise_tecu` is white noise
    at the zenith, and `levelling_tecu` the scatter of the error shared by a whole arc. `bubbles`
    adds drifting depletions, in a denser ionosphere.
    """

    def __init__(
        self,
        seed: int = 0,
        sites: Mapping[str, Site] = INDIAN_SITES,
        systems: str = "GI",
        noise_tecu: float = 0.1,
        levelling_tecu: float = 1.0,
        bubbles: bool = False,
    ) -> None:
        if not sites or not systems or set(systems) - SIGNALS.keys():
            raise InputError("the simulator needs at least one site, and systems from G and I.")
        self.seed = seed
        self.sites = dict(sorted(sites.items()))
        self.noise_tecu = noise_tecu
        self.levelling_tecu = levelling_tecu
        self.orbits = {name: orbit for name, orbit in ORBITS.items() if name[0] in systems}
        waves = tuple(Wave.draw(self._random("wave", i)) for i in "123")
        self.ionosphere = (
            Ionosphere(BUBBLY_DAY_TECU, BUBBLY_NIGHT_TECU, waves=waves, bubbles=Bubbles())
            if bubbles
            else Ionosphere(waves=waves)
        )
        self.biases = self._draw_biases(sorted(set(systems)))
        self._links = tuple(
            Link(station, satellite, SIGNALS[satellite[0]])
            for station in self.sites
            for satellite in self.orbits
        )
        self._keys = np.array([_key(seed, *link) for link in self._links])
        self._bias_tecu = np.array([self.biases.of_link_tecu(link)[0] for link in self._links])

    def true_stec_tecu(self, rays: Rays) -> Floats:
        return self.ionosphere.stec_tecu(rays)

    def observe(
        self, start_s: float, end_s: float, step_s: float = 60, raw: bool = False
    ) -> Observations:
        """Rows at the multiples of `step_s` in (start, end], in order of time.

        Debiased rows have the true biases removed, and say so in `removed_bias_tecu`.
        """
        if not step_s > 0:
            raise InputError("the simulator's step must be more than 0 s.")
        epochs_s = step_s * np.arange(start_s // step_s + 1, end_s // step_s + 1, dtype=float)
        batch = self._sightings(epochs_s)
        key, bias_tecu = self._keys[batch.link], self._bias_tecu[batch.link]
        arc = ((batch.time_s + key % ARC_S) // ARC_S).astype(np.int64)
        milliseconds = np.rint(1000 * batch.time_s).astype(np.int64)
        noise_tecu = self.noise_tecu / np.sin(np.radians(batch.elevation_deg))
        stec_tecu = (
            self.true_stec_tecu(batch.rays(self.sites))
            + self.levelling_tecu * _normal(key, arc)
            + noise_tecu * _normal(~key, milliseconds)
        )
        if raw:
            is_raw = np.ones(len(batch), dtype=bool)
            return replace(batch, arc=arc, stec_tecu=stec_tecu + bias_tecu, is_raw=is_raw).compact()
        return replace(batch, arc=arc, stec_tecu=stec_tecu, removed_bias_tecu=bias_tecu).compact()

    def _sightings(self, epochs_s: Floats) -> Observations:
        """A row, without its measurement, for each satellite above the mask."""
        positions_m = np.stack([orbit.ecef_m(epochs_s) for orbit in self.orbits.values()], axis=1)
        azimuth_deg, elevation_deg = np.concatenate(
            [site.look_angles_deg(positions_m) for site in self.sites.values()], axis=-1
        )
        epoch, link = np.nonzero(elevation_deg >= MASK_DEG)
        return Observations(
            links=self._links,
            link=link,
            time_s=epochs_s[epoch],
            azimuth_deg=azimuth_deg[epoch, link],
            elevation_deg=elevation_deg[epoch, link],
            stec_tecu=np.zeros(len(link)),
            is_raw=np.zeros(len(link), dtype=bool),
            removed_bias_tecu=np.full(len(link), np.nan),
            arc=np.zeros_like(link),
            sigma_tecu=np.full(len(link), np.nan),
        )

    def _draw_biases(self, systems: list[str]) -> Biases:
        satellites, receivers, datum = [], [], []
        for system in systems:
            signals = SIGNALS[system]
            names = tuple(name for name in self.orbits if name[0] == system)
            dcb_ns = self._random("bias", system).normal(0, SATELLITE_BIAS_SIGMA_NS, len(names))
            for name, centred_ns in zip(names, (dcb_ns - dcb_ns.mean()).tolist()):
                satellites.append(SatelliteBias(name, signals, centred_ns, 0.0))
            for station in self.sites:
                own_ns = self._random("bias", system, station).normal(0, RECEIVER_BIAS_SIGMA_NS)
                receivers.append(ReceiverBias(station, system, signals, own_ns, 0.0))
            datum.append(Datum(system, signals, "total", names))
        return Biases(tuple(satellites), tuple(receivers), tuple(datum))

    def _random(self, *purpose: str) -> np.random.Generator:
        return np.random.default_rng(_key(self.seed, *purpose))


def _key(seed: int, *names: str) -> int:
    return crc32(repr((seed, *names)).encode())


def _normal(key: Ints, counter: Ints) -> Floats:
    """A standard normal value fixed by each pair of integers: a generator would need an order."""
    bits = _scramble(_scramble(key) + counter.astype(np.uint64))
    radius, turn = ((bits >> 32) + 0.5) / 2**32, (bits & 0xFFFFFFFF) / 2**32
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * turn)


def _scramble(values: Ints) -> Ints:
    """SplitMix64's finaliser."""
    bits = values.astype(np.uint64)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)
