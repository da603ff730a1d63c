"""From samples to a posterior around an epoch. The nowcast and the final maps both use it."""

from dataclasses import dataclass, replace

import numpy as np

from givd.errors import FitError, TooFewDataError
from givd.gnss.arrays import Bools, Floats, group_median
from givd.gnss.geometry import Rays, unit_vectors
from givd.models.coverage import REACH_DEG, Coverage
from givd.models.fit import Residuals
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.harmonic.model import PLAUSIBLE_VTEC_TECU
from givd.models.margins import MARGINS, Margins
from givd.models.nowcast import irregularities, learning
from givd.models.nowcast.basis import Basis, spread_out
from givd.models.nowcast.irregularities import Irregularities, Roughness
from givd.models.nowcast.kernel import MEAN_SHELL, Kernel, Term
from givd.models.nowcast.model import AnyNowcast, Nowcast, TiledNowcast
from givd.models.nowcast.regression import Block
from givd.models.nowcast.samples import Samples
from givd.models.nowcast.screening import Screened, screen
from givd.models.nowcast.tiles import make_tiles, spacing_deg, tile_weights
from givd.models.robust import summarise
from givd.models.window import NO_BIASES

FRESH_S = 1800  # a fit needs rows this near its epoch, and covers only where they were
MAX_REACH_DEG = 15.0
MIN_LEVEL_TECU = 5.0
COLD_START_ROUNDS = 3
# One fit's basis grows with the root of its stations beyond this; a larger network's, by tiles.
USUAL_STATIONS, MAX_BASIS_GROWTH = 32, 1.6
SHARED_STATIONS = 12  # from all over the network, in every tile, for the broad structure


@dataclass(frozen=True)
class Solution:
    model: AnyNowcast
    used: Bools  # for each sample
    residual_tecu: Floats
    quarantined: dict[str, float]  # by station, how far out it is in TECU
    trusted_from_s: dict[str, float]  # for the stations that had a fault
    detected: Irregularities

    def residuals(self, samples: Samples) -> Residuals:
        """The record of the fit; raises FitError if it does not describe its own data."""
        window, arc = samples.window, samples.arc
        # An arc with an unknown bias is fitted only up to a constant.
        offset_tecu = group_median(arc, self.residual_tecu, arc.max() + 1)[arc] * window.rows.is_raw
        broken = np.isin(window.station_names, list(self.quarantined))
        return summarise(window, self.residual_tecu - offset_tecu, self.used, broken)


@dataclass(frozen=True)
class Solver:
    epoch_s: float
    terms: tuple[Term, ...]
    basis_rays: int
    calibration_tecu: float
    margins: Margins = MARGINS

    def solve(self, samples: Samples, roti: Floats, previous: AnyNowcast | None) -> Solution:
        """`roti` is each sample's. The kernel's gains move on from those of `previous`."""
        if previous and previous.terms != self.terms:
            previous = None
        rays, station = samples.window.rays, samples.window.station
        sites = rays[np.unique(station, return_index=True)[1]]
        place_deg = sites.latitude_deg, sites.longitude_deg
        is_fresh = np.bincount(station, self._is_fresh(rays)) > 0
        tiles = make_tiles(*(column[is_fresh] for column in place_deg))
        if len(tiles) == 1:
            growth = np.clip(np.sqrt(len(sites) / USUAL_STATIONS), 1, MAX_BASIS_GROWTH)
            grown = replace(self, basis_rays=round(self.basis_rays * growth))
            return grown._solve_one(samples, roti, previous)

        def stations_apart(count: int) -> Bools:
            overhead = Rays.of(0, *(column[is_fresh] for column in place_deg))
            return np.isin(station, np.flatnonzero(is_fresh)[spread_out(overhead, count)])

        if previous is None:  # a sample of the network is enough to learn the gains from
            rows = stations_apart(USUAL_STATIONS)
            previous = self._solve_one(samples[rows], roti[rows], None).model
        shared, home = (
            stations_apart(SHARED_STATIONS),
            tile_weights(tiles, *place_deg).argmax(axis=0),
        )
        used, residual_tecu = np.zeros(len(samples), bool), np.zeros(len(samples))
        parts, detected = list[Nowcast](), []
        quarantined, trusted_from_s = dict[str, float](), dict[str, float]()
        for number, tile in enumerate(tiles):
            rows = shared | tile.reaches(*place_deg)[station]
            own = self._solve_one(samples[rows], roti[rows], previous)
            assert isinstance(own.model, Nowcast)
            parts.append(own.model)
            detected.append(own.detected)
            # A station is judged by the tile in which it is most central.
            is_home = home[station] == number
            used[is_home] = own.used[is_home[rows]]
            residual_tecu[is_home] = own.residual_tecu[is_home[rows]]
            names = set(np.array(samples.window.station_names)[home == number].tolist())
            quarantined |= {n: tecu for n, tecu in own.quarantined.items() if n in names}
            trusted_from_s |= {n: time_s for n, time_s in own.trusted_from_s.items() if n in names}
        model, sightings = TiledNowcast(tuple(tiles), tuple(parts)), Irregularities.join(detected)
        return Solution(model, used, residual_tecu, quarantined, trusted_from_s, sightings)

    def _is_fresh(self, rays: Rays) -> Bools:
        return np.abs(rays.time_s - self.epoch_s) < FRESH_S

    def _nearest_s(self, rays: Rays) -> float:
        """The time of the row nearest the epoch: for a nowcast, its newest."""
        return float(rays.time_s[np.abs(rays.time_s - self.epoch_s).argmin()])

    def _solve_one(self, samples: Samples, roti: Floats, previous: AnyNowcast | None) -> Solution:
        rays = samples.window.rays
        kernel = Kernel(
            self.terms, self.epoch_s, self._level_tecu(samples), np.ones(len(self.terms))
        )
        inducing = rays[spread_out(rays, self.basis_rays, self._nearest_s(rays))]
        if previous:
            gain, rounds = learning.next_gain(previous.part_for(rays)), 1
        else:
            gain, rounds = kernel.gain, COLD_START_ROUNDS
        for remaining in reversed(range(rounds)):
            basis = Basis(replace(kernel, gain=gain), inducing)
            screened = _screened(basis, samples)
            model, detected = self._assess(basis, screened, samples, roti)
            if remaining:
                gain = learning.next_gain(model)
        names = samples.window.station_names
        quarantined = {names[i]: tecu for i, tecu in screened.quarantined.items()}
        trusted_from_s = _trusted_from_s(screened, samples)
        used, residual_tecu = _residuals_tecu(model, screened, samples)
        return Solution(model, used, residual_tecu, quarantined, trusted_from_s, detected)

    def _level_tecu(self, samples: Samples) -> float:
        """The median station's mean vertical TEC, which a broken station cannot move."""
        window = samples.window
        window = window[~window.rows.is_raw & self._is_fresh(window.rays)]
        if not len(window):
            raise TooFewDataError(NO_BIASES)
        vtec_tecu = window.rows.stec_tecu / MEAN_SHELL.slant_factor(window.rays.elevation_deg)
        level_tecu = float(
            np.median(np.bincount(window.station, vtec_tecu) / np.bincount(window.station))
        )
        if not PLAUSIBLE_VTEC_TECU[0] <= level_tecu <= PLAUSIBLE_VTEC_TECU[1]:
            raise FitError(f"a typical vertical TEC of {level_tecu:.0f} TECU is not physical.")
        return max(level_tecu, MIN_LEVEL_TECU)

    def _assess(
        self, basis: Basis, screened: Screened, samples: Samples, roti: Floats
    ) -> tuple[Nowcast, Irregularities]:
        """The model, with the errors that its left-out stations showed."""
        nearest_s = self._nearest_s(samples.window.rays)
        inflation = learning.inflation(screened.left_out, samples, nearest_s)
        rows = np.concatenate([own.rows for own in screened.left_out])
        misfit_tecu = np.concatenate(
            [learning.unexplained_tecu(o, inflation) for o in screened.left_out]
        )
        rays = samples.window.rays[rows]
        recent = np.abs(rays.time_s - self._nearest_s(rays)) < irregularities.RECENT_S
        detected = Irregularities.among(rays[recent], misfit_tecu[recent], roti[rows][recent])
        fresh = rays[self._is_fresh(rays)]
        coverage = Coverage.around(
            *fresh.pierce_points_deg(GRID_SHELL.height_km), _reach_deg(fresh)
        )
        posterior = screened.posterior
        model = Nowcast(
            basis,
            posterior.mean @ basis.whitening,
            posterior.root[np.tril_indices_from(posterior.root)].astype(np.float16),
            inflation,
            float(np.sqrt(np.sum(detected.sigma_tecu**2) / recent.sum())),
            self.calibration_tecu,
            Roughness.around(detected, coverage.cells),
            coverage,
            self.margins,
        )
        return model, detected


def _screened(basis: Basis, samples: Samples) -> Screened:
    points, station = basis.kernel.points(samples.window.rays), samples.window.station
    blocks = {
        i: Block.of(basis, samples, points, np.flatnonzero(station == i))
        for i in range(len(samples.window.station_names))
    }
    return screen(blocks, samples)


def _reach_deg(rays: Rays) -> float:
    """How far from data a fit answers: far enough to bridge the usual gaps of its own network."""
    apart_deg = spacing_deg(unit_vectors(rays.latitude_deg, rays.longitude_deg))
    return float(np.clip(2 * apart_deg, REACH_DEG, MAX_REACH_DEG))


def _trusted_from_s(screened: Screened, samples: Samples) -> dict[str, float]:
    """For each station that had a fault, its first row after the last one."""
    names = samples.window.station_names
    station, time_s = samples.window.station, samples.window.rays.time_s
    trusted_s = {names[i]: np.inf for i in screened.quarantined}
    for block in screened.blocks:
        own, first_s = station[block.rows[0]], time_s[block.rows].min()
        if time_s[station == own].min() < first_s:
            trusted_s[names[own]] = first_s
    return trusted_s


def _residuals_tecu(model: Nowcast, screened: Screened, samples: Samples) -> tuple[Bools, Floats]:
    window, kernel = samples.window, model.kernel
    used, residual_tecu = np.zeros(len(window), bool), np.zeros(len(window))
    for block in screened.blocks:
        used[block.rows], residual_tecu[block.rows] = True, screened.posterior.residual_tecu(block)
    dropped = window.rays[~used]
    covariance = kernel.covariance_tecu2(kernel.points(dropped), model.inducing)
    fitted_tecu = kernel.mean_tecu(dropped) + covariance @ model.weights_per_tecu
    residual_tecu[~used] = window.rows.stec_tecu[~used] - fitted_tecu
    return used, residual_tecu
