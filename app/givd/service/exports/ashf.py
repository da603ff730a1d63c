"""Fits an ASHF map into its frame: rounded coefficients, a simpler bound and a simpler coverage."""

from math import ceil

import numpy as np
from scipy.linalg import cholesky

from givd.errors import InputError
from givd.formats import ashf_frame
from givd.formats.ashf_frame import AshfFrame, coefficient_field, encode_ashf, place_in_cap
from givd.gnss.arrays import Floats
from givd.models.coverage import CELLS, cell_centres_deg
from givd.models.fit import Fit
from givd.models.harmonic import basis as harmonics
from givd.models.harmonic.frames import CapFrame
from givd.models.harmonic.model import HarmonicModel, rim_share
from givd.service.exports.kinds import Broadcast, Frame
from givd.service.settings import Settings

_SAMPLED_TIMES = 6
# Limits the rounding error along combinations of terms that the area barely constrains.
_RIDGE = 1e-3


def frame_of(fit: Fit) -> AshfFrame:
    model = fit.model
    assert isinstance(model, HarmonicModel)
    cap = model.frame
    assert isinstance(cap, CapFrame)
    validity_s = min(int(fit.valid_until_s - fit.issued_at_s), ashf_frame.MAX_VALIDITY_S)
    # A fit between whole seconds is dated under a second early: 0.004° of the Sun's motion.
    epoch_s, half_angle_deg = int(cap.epoch_s), ceil(cap.half_angle_deg)
    centre_deg = cap.centre_latitude_deg, cap.centre_longitude_deg
    sector, steps = place_in_cap(cell_centres_deg(np.arange(CELLS)), centre_deg, half_angle_deg)
    reach = np.full(ashf_frame.SECTORS, float(ashf_frame.REACH_STEPS))
    uncovered = np.delete(np.arange(len(sector)), model.coverage.cells)
    np.minimum.at(reach, sector[uncovered], np.floor(steps[uncovered]))
    monitored = np.flatnonzero(steps < reach[sector])
    if not len(monitored):
        raise InputError("an ASHF frame needs data at the centre of the network; there is none.")

    place_deg = cell_centres_deg(monitored)
    times_s = cap.epoch_s + np.linspace(0, validity_s, _SAMPLED_TIMES)[:, None]
    colatitude_deg, around_deg = cap.coordinates_deg(times_s, *place_deg)
    inside = colatitude_deg <= cap.max_colatitude_deg
    basis = harmonics.basis(colatitude_deg[inside], around_deg[inside], model.degree)
    step_tecu, counts = _quantise_jointly(model.coefficients_tecu, basis)
    rounding_tecu = basis @ (step_tecu * counts - model.coefficients_tecu)
    formal_tecu2 = np.abs(np.einsum("ij,ij->i", basis @ model.covariance_tecu2, basis))
    sigma_tecu, rim_sigma_tecu = _envelope_tecu(
        model.misfit.sigma_tecu**2 + formal_tecu2 + rounding_tecu**2,
        rim_share(colatitude_deg[inside], cap),
    )
    return AshfFrame(
        issue=epoch_s // fit.settings["interval_s"] % ashf_frame.ISSUES,
        epoch_s=epoch_s,
        validity_s=validity_s,
        mapping=model.shell.name,
        height_km=model.shell.height_km,
        centre_latitude_deg=cap.centre_latitude_deg,
        centre_longitude_deg=cap.centre_longitude_deg,
        half_angle_deg=half_angle_deg,
        stretch=fit.settings["stretch"],
        step_tecu=step_tecu,
        counts=tuple(counts.astype(int).tolist()),
        sigma_tecu=sigma_tecu,
        rim_sigma_tecu=rim_sigma_tecu,
        growth_tecu_per_hour=model.misfit.growth_tecu_per_hour,
        reach=tuple(reach.astype(int).tolist()),
    )


def _quantise_jointly(coefficients_tecu: Floats, basis: Floats) -> tuple[float, Floats]:
    """The finest step that fits, and the counts.

    The terms are correlated on a cap, so each compensates for the rounding of those after it:
    the nearest-plane algorithm (Babai, 1986).
    """
    terms = len(coefficients_tecu)
    upper = cholesky(basis.T @ basis / len(basis) + _RIDGE * np.eye(terms))
    _, highest = coefficient_field(terms).limits
    for step_tecu in ashf_frame.STEP.values:
        exact = coefficients_tecu / step_tecu
        counts = exact.copy()
        for k in reversed(range(terms)):
            wanted = exact[k] + upper[k] @ (exact - counts) / upper[k, k]
            counts[k] = round(wanted)
        if np.abs(counts).max() <= highest:
            return step_tecu, counts
    largest_tecu = np.abs(coefficients_tecu).max()
    raise InputError(f"a coefficient of {largest_tecu:.0f} TECU is too large for the ASHF frame.")


def _envelope_tecu(variance_tecu2: Floats, share: Floats) -> tuple[float, float]:
    """The σ and rim σ for which σ² + (rim σ × share)² covers every variance most tightly."""
    rim_tecu = np.array(ashf_frame.RIM_SIGMA.values)
    rim_tecu2 = np.outer(rim_tecu, share) ** 2
    flat_tecu2 = (variance_tecu2 - rim_tecu2).max(axis=1).clip(0)
    best = np.argmin(np.sqrt(flat_tecu2[:, None] + rim_tecu2).mean(axis=1))
    return float(np.sqrt(flat_tecu2[best])), float(rim_tecu[best])


def _frames(fit: Fit, at_s: float, settings: Settings) -> list[Frame]:
    return [Frame("ashf", encode_ashf(frame_of(fit)), fit.name)]


ASHF = Broadcast("ashf", _frames)
