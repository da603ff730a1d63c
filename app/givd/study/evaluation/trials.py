"""Decides who is left out of the fits, and which rays then test them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from givd.errors import FitError, InputError
from givd.gnss.arrays import factorize
from givd.gnss.biases import Biases
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, format_time
from givd.models.catalogue import BIAS_MODEL, MODELS
from givd.models.fit import FitInputs
from givd.models.settings import ModelSettings
from givd.study.evaluation.options import Options
from givd.study.evaluation.targets import Targets
from givd.tec.debias import debias

# Receivers this close look through the same ionosphere, so one would give the other away.
SAME_SITE_KM = 10.0
LONGEST_BIAS_SPAN_S = 3 * DAY_S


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
    """The held-out rows without their biases. The fit that finds those is seen by no model."""
    if not held.is_raw.any():
        return held, []
    notes = [
        f"The biases of {', '.join(held[held.is_raw].station_names())} come from one SHF fit to "
        "all stations, used for the truth only. Slant figures include its errors; dSTEC does not."
    ]
    held = debias(held, _whole_span_biases(rows, sites, settings))
    if unknown := int(held.is_raw.sum()):
        notes.append(f"{unknown:,} held-out rows have no bias estimate, and are not scored.")
    return held[~held.is_raw], notes


def _whole_span_biases(
    rows: Observations, sites: Mapping[str, Site], settings: ModelSettings
) -> Biases:
    whole = settings.cadence(BIAS_MODEL).model_copy(update={"window_s": LONGEST_BIAS_SPAN_S})
    settings = settings.model_copy(update={BIAS_MODEL: whole})
    try:
        with threadpool_limits(1):
            fit = MODELS[BIAS_MODEL].fit(FitInputs(float(rows.time_s.max()), rows, sites, settings))
    except FitError as error:
        raise InputError(
            f"the held-out rows are raw and SHF found no biases: {error} Give them with --biases."
        ) from None
    return fit.biases or Biases()
