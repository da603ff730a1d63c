"""Decides who is left out of the fits, and which rays then test them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from givd.errors import FitError, InputError
from givd.gnss.arcs import number_arcs, with_newest_levels
from givd.gnss.arrays import factorize
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.timescales import format_time
from givd.models.final.calibration import remove_by_arc
from givd.models.fit import FitInputs
from givd.models.layered.estimator import final_biases
from givd.models.settings import ModelSettings
from givd.study.evaluation.options import Options
from givd.study.evaluation.targets import Targets
from givd.tec.levelling import MIN_ARC_S

# Receivers this close look through the same ionosphere, so one would give the other away.
SAME_SITE_KM = 10.0


@dataclass(frozen=True)
class Trial:
    left_out: frozenset[str]
    targets: Targets


def make_trials(
    rows: Observations,
    sites: Mapping[str, Site],
    hold_out: Sequence[str],
    truth: Targets | None,
    settings: ModelSettings,
    options: Options,
) -> tuple[list[Trial], list[str]]:
    """One trial for a truth table, or one for each held-out station; and notes on them."""
    if bool(hold_out) == (truth is not None):
        raise InputError("give either --hold-out STATION,… or --truth CSV.")
    if not len(rows):
        raise InputError("there are no observations.")
    rows.rays(sites)  # names the stations that have no position
    network = {name: sites[name] for name in rows.station_names()}
    if truth is not None:
        scored = _scored(truth, options, "the truth table")
        return [Trial(frozenset(), scored)], _describe_seen_sites(scored, network)
    if unknown := [name[:40] for name in hold_out if name not in network]:
        raise InputError(f"cannot hold out {', '.join(unknown)}; there are {', '.join(network)}.")
    held = rows[rows.per_row([link.station in hold_out for link in rows.links], bool)]
    held, notes = _calibrated(held, rows, sites, settings)
    trials = []
    for name in dict.fromkeys(hold_out):
        together = stations_at(sites[name], network)
        if len(together) == len(network):
            raise InputError(f"holding out {name} leaves no station to fit.")
        if others := [other for other in together if other != name]:
            notes.append(f"{name} shares its site with {', '.join(others)}, left out with it.")
        observed = Targets.observed(held[held.station == name], sites)
        trials.append(Trial(frozenset(together), _scored(observed, options, name)))
    return trials, notes


def _scored(targets: Targets, options: Options, owner: str) -> Targets:
    if len(scored := targets.scored(options)):
        return scored
    cause = f"{owner} has no ray to score above {options.mask_deg:g}° between --start and --end"
    if len(time_s := targets.rays.time_s):
        cause += f"; its rays run from {format_time(time_s.min())} to {format_time(time_s.max())}"
    raise InputError(f"{cause}.")


def stations_at(site: Site, network: Mapping[str, Site]) -> list[str]:
    return [
        name
        for name, other in network.items()
        if np.linalg.norm(other.ecef_m - site.ecef_m) <= 1000 * SAME_SITE_KM
    ]


def _describe_seen_sites(truth: Targets, network: Mapping[str, Site]) -> list[str]:
    rays, (_, firsts) = truth.rays, factorize(truth.site)
    return [
        f"{truth.site[i]} is not an unseen site: it is within {SAME_SITE_KM:g} km of {near[0]}."
        for i in firsts
        if (near := stations_at(Site(rays.latitude_deg[i], rays.longitude_deg[i]), network))
    ]


def _calibrated(
    held: Observations, rows: Observations, sites: Mapping[str, Site], settings: ModelSettings
) -> tuple[Observations, list[str]]:
    """The held-out rows as hindsight has them: whole arcs levelled, and biases removed.

    The fits that find those biases use every station, and are seen by no model.
    """
    held, notes = _with_final_levels(held), list[str]()
    if not held.is_raw.any():
        return held, notes
    notes.append(
        f"The biases of {', '.join(held[held.is_raw].station_names())} come from final layered "
        "fits to all stations, used for the truth only. Slant figures include their errors; "
        "dSTEC does not."
    )
    held = _with_final_biases(held, rows, sites, settings)
    if unknown := int(held.is_raw.sum()):
        notes.append(f"{unknown:,} held-out rows have no bias estimate, and are not scored.")
    return held[~held.is_raw], notes


def _with_final_levels(rows: Observations) -> Observations:
    """Live rows take their arc's last level. As in a final table, a short arc is left out."""
    rows = with_newest_levels(rows.sorted())
    arc = number_arcs(rows)
    first, last = np.searchsorted(arc, arc), np.searchsorted(arc, arc, side="right") - 1
    is_long = rows.time_s[last] - rows.time_s[first] >= MIN_ARC_S
    return rows[is_long | np.isnan(rows.level_tecu)]


def _with_final_biases(
    held: Observations, rows: Observations, sites: Mapping[str, Site], settings: ModelSettings
) -> Observations:
    try:
        with threadpool_limits(1):
            solved = final_biases(FitInputs(float(rows.time_s.max()), rows, sites, settings))
    except FitError as error:
        cause = f"the held-out rows are raw and no biases were found: {error}"
        raise InputError(f"{cause} Give them with --biases.") from None
    debiased, _ = remove_by_arc(held, solved)
    stec_tecu = np.where(held.is_raw, debiased.stec_tecu, held.stec_tecu)
    return replace(held, stec_tecu=stec_tecu, is_raw=debiased.is_raw)
