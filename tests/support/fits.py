"""Fits made directly from the simulator, with no database."""

from dataclasses import replace
from functools import cache

import numpy as np

from givd.gnss.geometry import Rays, Site
from givd.gnss.timescales import HOUR_S, calendar_s
from givd.models.catalogue import MODELS
from givd.models.fit import FitInputs
from givd.models.settings import ModelSettings
from givd.study.simulator import Simulator

MORNING_S = calendar_s(2024, 3, 21, 6)
SIMULATOR = Simulator()


@cache
def simulated_rows(hours=2, raw=False, end_s=MORNING_S):
    return SIMULATOR.observe(end_s - hours * HOUR_S, end_s, step_s=300, raw=raw)


def debiased_rows(hours=2):
    """Rows that do not say what bias was removed from them."""
    rows = simulated_rows(hours)
    return replace(rows, removed_bias_tecu=np.full(len(rows), np.nan))


def fit(model, rows, at_s=MORNING_S, sites=SIMULATOR.sites, earlier=None, **settings):
    return MODELS[model].fit(FitInputs(at_s, rows, sites, ModelSettings(**settings), earlier or {}))


def user_rays(time_s, count=500, seed=1):
    """Rays from random places in central India, where no station stands."""
    uniform = np.random.default_rng(seed).uniform
    limits = (14, 27), (74, 84), (0, 360), (15, 90)
    return Rays.of(time_s, *(uniform(low, high, count) for low, high in limits))


def spoil(rows, station, change):
    """The rows with `change` applied to one station's slant TEC."""
    spoilt = np.where(rows.station == station, change(rows.stec_tecu), rows.stec_tecu)
    return replace(rows, stec_tecu=spoilt)


def scattered_sites(count):
    """Any number of stations, at random over India."""
    places_deg = np.random.default_rng(0).uniform([9, 71], [31, 92], (count, 2))
    return {f"S{i:03d}": Site(*place_deg) for i, place_deg in enumerate(places_deg.tolist())}
