"""Fits made directly from the simulator, with no database."""

from dataclasses import replace
from functools import cache

import numpy as np

from givd.gnss.geometry import Rays, Site
from givd.gnss.timescales import HOUR_S, calendar_s
from givd.models.catalogue import MODELS
from givd.models.codec import decode_fit, encode_fit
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


def subnetwork(*names):
    return {name: SIMULATOR.sites[name] for name in names}


class Network:
    """The layered model and the nowcast in turn, on rows that arrive as time passes."""

    def __init__(self, simulator, rows, published=(), **settings):
        self.simulator, self.rows, self.published = simulator, rows, published
        self.settings, self.newest = ModelSettings(**settings), {}

    def fit(self, model, at_s):
        inputs = FitInputs(
            at_s, self.rows, self.simulator.sites, self.settings, dict(self.newest), self.published
        )
        self.newest[model] = decode_fit(encode_fit(MODELS[model].fit(inputs)))
        return self.newest[model]

    def biases(self, at_s):
        return self.fit("layered", at_s).biases

    def errors_tecu(self, *times_s, refit_biases=True, rays=user_rays):
        """Of users' rays four minutes after nowcasts at some times, and the bounds on them."""
        errors, bounds = [], []
        for at_s in times_s:
            due_s = at_s // self.settings.layered.interval_s * self.settings.layered.interval_s
            last = self.newest.get("layered")
            if refit_biases and (last is None or last.issued_at_s < due_s):
                self.biases(due_s)
            asked = rays(at_s + 240, seed=int(at_s))
            answer = self.fit("nowcast", at_s).predict(asked)
            assert answer.ok.mean() > 0.95
            errors.append((answer.stec_tecu - self.simulator.true_stec_tecu(asked))[answer.ok])
            bounds.append(answer.bound_tecu[answer.ok])
        return np.concatenate(errors), np.concatenate(bounds)


def bias_errors_ns(biases, truth, system):
    """Of one system's receivers and satellites, in the datum of the satellites that both have."""
    true_ns = {(b.satellite, b.signals): b.dcb_ns for b in truth.satellites}
    true_ns |= {(b.station, b.signals): b.dcb_ns for b in truth.receivers if b.system == system}
    satellites, receivers = {}, []
    for b in biases.satellites:
        if b.satellite[0] == system and (b.satellite, b.signals) in true_ns:
            satellites.setdefault(b.signals, []).append(b.dcb_ns - true_ns[b.satellite, b.signals])
    for b in biases.receivers:
        if b.system == system and (b.station, b.signals) in true_ns and b.signals in satellites:
            datum_ns = np.mean(satellites[b.signals])
            receivers.append(b.dcb_ns - true_ns[b.station, b.signals] + datum_ns)
    centred = [np.array(own) - np.mean(own) for own in satellites.values()]
    return np.array(receivers), np.concatenate(centred)
