"""The simulated stations' observations: true slant TEC plus biases, levelling error and noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self
from zlib import crc32

import numpy as np

from givd.errors import InputError
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.biases import Biases
from givd.gnss.geometry import Rays, Site
from givd.gnss.observations import Link, Observations
from givd.gnss.timescales import HOUR_S
from givd.study.simulator.biases import BiasJump, TrueBiases
from givd.study.simulator.ionosphere import Bubbles, Ionosphere, Plasmasphere, Wave
from givd.study.simulator.network import INDIAN_SITES, ORBITS, SIGNALS

MASK_DEG = 10.0
TRACKING_MASK_DEG = MASK_DEG - 1.5  # a satellite climbs less than the margin in half a cell
ARC_S = 4 * HOUR_S  # each link loses lock this often, at its own offset
PLASMASPHERE_TECU = 5.0
DRIFT_NS = 0.5
# Solar maximum's levels, so that a depletion is deep at any hour.
BUBBLES_DAY_TECU, BUBBLES_NIGHT_TECU = 45.0, 30.0
# A converging level's errors, in units of `levelling_tecu`. Together they reach 1 in two hours.
ZENITH_MULTIPATH = 2.5
PERSISTENT_MULTIPATH = 0.75  # the part that does not average out along an arc
AMBIGUITY_SIGMA_TECU = 50.0
CELL_S = 300  # multipath is constant within a cell, and independent between cells
EPOCH_S = 1.0  # what a row's own epoch adds to the mean, so that an arc's first row has one
_QUANTUM = 2.0**-24
_ARCS_PER_JUMP = 10**6  # more than there have been spans of ARC_S


@dataclass(frozen=True)
class Cells:
    """Consecutive intervals of CELL_S, over which live levelling's running mean is integrated.

    They are fixed in time, whatever span is observed. Values on them are shaped (cells, links).
    """

    index: Ints

    @classmethod
    def covering(cls, first_s: float, last_s: float) -> "Cells":
        return cls(np.arange(int(first_s // CELL_S), int((last_s + EPOCH_S) // CELL_S) + 1))

    @property
    def centre_s(self) -> Floats:
        return (self.index + 0.5) * CELL_S

    def run_start_s(self, is_tracked: Bools, link: Ints, time_s: Floats) -> Floats:
        """When each row's run of tracked cells began, or the first cell did."""
        start = np.maximum.accumulate(np.where(is_tracked, self.index[0], self.index[:, None] + 1))
        return np.minimum(CELL_S * start[self._place(time_s)[0], link], time_s)

    def integral(self, values: Floats, link: Ints, start_s: Floats, time_s: Floats) -> Floats:
        """Of each row's link, from `start_s` to the end of the row's epoch, in units of cells."""
        # Sums of integers are exact, so the result does not depend on which cell comes first.
        quanta = np.rint(values / _QUANTUM).astype(np.int64)
        before = np.cumsum(quanta, axis=0) - quanta
        (first, skipped), (last, reached) = self._place(start_s), self._place(time_s + EPOCH_S)
        whole = before[last, link] - before[first, link]
        return _QUANTUM * (whole + reached * quanta[last, link] - skipped * quanta[first, link])

    def _place(self, time_s: Floats) -> tuple[Ints, Floats]:
        cell, into_s = np.divmod(time_s, CELL_S)
        return cell.astype(np.int64) - self.index[0], into_s / CELL_S


class Simulator:
    """Every value depends only on the seed, the names and the time, however a span is cut.

    `sites` replaces the 26 Indian ones; `systems` is any of G and I. `noise_tecu` is white noise
    at the zenith, and `levelling_tecu` the scatter of the error shared by a whole arc. `bubbles`
    adds drifting depletions, in a denser ionosphere.

    `plasmasphere_tecu` is the plasmasphere's vertical content at the magnetic equator. Receivers'
    biases wander by about `drift_ns` over days, and step at `jumps`; `biases` holds their constant
    part, and `biases_at` the truth. With `converging`, rows are levelled as a live station's are.
    """

    def __init__(
        self,
        seed: int = 0,
        sites: Mapping[str, Site] = INDIAN_SITES,
        systems: str = "GI",
        noise_tecu: float = 0.1,
        levelling_tecu: float = 1.0,
        bubbles: bool = False,
        plasmasphere_tecu: float = 0.0,
        drift_ns: float = 0.0,
        jumps: Sequence[BiasJump] = (),
        converging: bool = False,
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
            Ionosphere(
                day_tecu=BUBBLES_DAY_TECU,
                night_tecu=BUBBLES_NIGHT_TECU,
                waves=waves,
                bubbles=Bubbles(),
            )
            if bubbles
            else Ionosphere(waves=waves)
        )
        if plasmasphere_tecu:
            self.ionosphere = replace(self.ionosphere, plasmasphere=Plasmasphere(plasmasphere_tecu))
        self.jumps, self.converging = tuple(jumps), converging
        self._truth = TrueBiases(self._random, self.sites, list(self.orbits), drift_ns, self.jumps)
        self.biases = self._truth.constant
        self._links = tuple(
            Link(station, satellite, SIGNALS[satellite[0]])
            for station in self.sites
            for satellite in self.orbits
        )
        self._keys = np.array([_key(seed, *link) for link in self._links])
        self._bias_tecu = np.array([self.biases.of_link_tecu(link)[0] for link in self._links])

    @classmethod
    def realistic(
        cls,
        seed: int = 0,
        sites: Mapping[str, Site] = INDIAN_SITES,
        systems: str = "GI",
        jumps: Sequence[BiasJump] = (),
        bubbles: bool = False,
    ) -> Self:
        """With a plasmasphere, drifting biases and a converging level."""
        return cls(
            seed,
            sites,
            systems,
            bubbles=bubbles,
            plasmasphere_tecu=PLASMASPHERE_TECU,
            drift_ns=DRIFT_NS,
            jumps=jumps,
            converging=True,
        )

    def biases_at(self, time_s: float) -> Biases:
        """The true code biases, with their drift and jumps."""
        return self._truth.at(time_s)

    def true_stec_tecu(self, rays: Rays) -> Floats:
        """Slant TEC with no bias or noise."""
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
        batch = self._visible_rows(epochs_s)
        if not len(batch):
            return batch.compact()
        key = self._keys[batch.link]
        drift_tecu = self._truth.drift_tecu(epochs_s, self._links)
        bias_tecu = self._bias_tecu[batch.link]
        bias_tecu += drift_tecu[np.searchsorted(epochs_s, batch.time_s), batch.link]
        for jump in self.jumps:
            bias_tecu += jump.step_tecu * self._is_after_jump(jump, batch)
        batch, error_tecu = (
            self._level_live(batch, bias_tecu) if self.converging else self._level_final(batch)
        )
        milliseconds = np.rint(1000 * batch.time_s).astype(np.int64)
        noise_tecu = self.noise_tecu / np.sin(np.radians(batch.elevation_deg))
        stec_tecu = (
            self.true_stec_tecu(batch.rays(self.sites))
            + error_tecu
            + noise_tecu * _normal(~key, milliseconds)
        )
        if raw:
            is_raw = np.ones(len(batch), dtype=bool)
            return replace(batch, stec_tecu=stec_tecu + bias_tecu, is_raw=is_raw).compact()
        return replace(batch, stec_tecu=stec_tecu, removed_bias_tecu=bias_tecu).compact()

    def _is_after_jump(self, jump: BiasJump, batch: Observations) -> Bools:
        return jump.affects(self._links)[batch.link] & (batch.time_s >= jump.time_s)

    def _level_final(self, batch: Observations) -> tuple[Observations, Floats]:
        """The rows with their arcs, and each row's level error: one value for a whole arc."""
        key = self._keys[batch.link]
        arc = ((batch.time_s + key % ARC_S) // ARC_S).astype(np.int64)
        for jump in self.jumps:
            arc += _ARCS_PER_JUMP * jump.breaks_arcs * self._is_after_jump(jump, batch)
        return replace(batch, arc=arc), self.levelling_tecu * _normal(key, arc)

    def _level_live(self, batch: Observations, bias_tecu: Floats) -> tuple[Observations, Floats]:
        """As `_level_final`, by the mean of code minus phase so far, weighted by sin² elevation."""
        link, time_s, key = batch.link, batch.time_s, self._keys[batch.link]
        cells = Cells.covering(time_s[0] - ARC_S, time_s[-1])
        elevation_deg = self._look_angles_deg(cells.centre_s)[1]
        start_s = np.maximum(
            cells.run_start_s(elevation_deg >= TRACKING_MASK_DEG, link, time_s),
            (time_s + key % ARC_S) // ARC_S * ARC_S - key % ARC_S,
        )
        for jump in self.jumps:
            restarts = self._is_after_jump(jump, batch) & jump.breaks_arcs
            start_s = np.where(restarts, np.maximum(start_s, jump.time_s), start_s)
        arc = (start_s % 2**31).astype(np.int64)

        sine = np.sin(np.radians(np.maximum(elevation_deg, TRACKING_MASK_DEG)))
        total = cells.integral(sine**2, link, start_s, time_s)

        def mean(values: Floats | float, since_s: Floats = start_s) -> Floats:
            return cells.integral(sine**2 * values, link, since_s, time_s) / total

        sigma_tecu = self.levelling_tecu * ZENITH_MULTIPATH / np.sqrt(sine)
        multipath_tecu = sigma_tecu * _normal(self._keys + 2**32, cells.index[:, None])
        persistent_tecu = self.levelling_tecu * PERSISTENT_MULTIPATH
        # The phase has no code bias, so drift and jumps reach a row only through its level.
        code_tecu = (
            self._bias_tecu[link]
            + mean(multipath_tecu + self._truth.drift_tecu(cells.centre_s, self._links))
            + persistent_tecu * _normal(key, arc)
        )
        for jump in self.jumps:
            share = mean(1.0, np.clip(jump.time_s, start_s, time_s))
            code_tecu += jump.step_tecu * share * self._is_after_jump(jump, batch)
        # Σw²σ²/(Σw)², and no more than one cell's variance while the arc is shorter than a cell.
        variance = np.minimum(mean((sine * sigma_tecu) ** 2) / total, mean(sigma_tecu**2))
        levelled = replace(
            batch,
            arc=arc,
            level_tecu=code_tecu + AMBIGUITY_SIGMA_TECU * _normal(key + 2**33, arc),
            sigma_tecu=np.sqrt(variance + persistent_tecu**2),
        )
        return levelled, code_tecu - bias_tecu

    def _look_angles_deg(self, epochs_s: Floats) -> Floats:
        """Azimuth and elevation, each shaped (epochs, links)."""
        positions_m = np.stack([orbit.ecef_m(epochs_s) for orbit in self.orbits.values()], axis=1)
        return np.concatenate(
            [site.look_angles_deg(positions_m) for site in self.sites.values()], axis=-1
        )

    def _visible_rows(self, epochs_s: Floats) -> Observations:
        """A row, without its measurement, for each satellite above the mask."""
        azimuth_deg, elevation_deg = self._look_angles_deg(epochs_s)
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

    def _random(self, *purpose: str) -> np.random.Generator:
        return np.random.default_rng(_key(self.seed, *purpose))


def _key(seed: int, *names: str) -> int:
    return crc32(repr((seed, *names)).encode())


def _normal(key: Ints, counter: Ints) -> Floats:
    """A standard normal value for each pair of integers, by the Box-Muller transform of a hash.

    A generator's values would depend on the order of the draws.
    """
    bits = _hash64(_hash64(key) + counter.astype(np.uint64))
    radius, turn = ((bits >> 32) + 0.5) / 2**32, (bits & 0xFFFFFFFF) / 2**32
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * turn)


def _hash64(values: Ints) -> Ints:
    """SplitMix64's finaliser."""
    bits = values.astype(np.uint64)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)
