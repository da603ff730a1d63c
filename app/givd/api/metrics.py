"""Prometheus metrics. All but request latency come from the database, so every process agrees."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector

from givd.service.app import Service
from givd.service.errors import DatabaseUnavailable
from givd.service.monitoring import InstallationState

# Where several API processes pool their latencies.
SHARED_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
LATENCY_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30)

# By field of `ModelState`.
_MODEL_GAUGES = {
    "fit_age_s": ("givd_fit_age_seconds", "Time since the end of the newest fit's window."),
    "data_age_s": ("givd_fit_data_age_seconds", "Age of the newest row in the newest fit."),
    "remaining_s": ("givd_fit_remaining_seconds", "Time until the fit in force expires, or 0."),
    "fit_duration_s": ("givd_fit_duration_seconds", "Time taken to make the newest fit."),
    "residual_rms_tecu": ("givd_fit_residual_rms_tecu", "Slant residual RMS of the newest fit."),
    "excluded_stations": ("givd_fit_excluded_stations", "Stations the newest fit left out."),
    "monitored_points": ("givd_grid_monitored_points", "Grid points whose status is ok."),
}


def latency_histogram() -> Histogram:
    return Histogram(
        "givd_http_request_duration_seconds",
        "Time to answer a request.",
        ["method", "route", "status"],
        buckets=LATENCY_BUCKETS_S,
        registry=None,
    )


def exposition(service: Service, latency: Histogram) -> bytes:
    pooled = SHARED_FOLDER_VARIABLE in os.environ
    requests = MultiProcessCollector(None) if pooled else latency  # type: ignore[no-untyped-call]
    return generate_latest(_Installation(service)) + generate_latest(requests)


@dataclass(frozen=True)
class _Installation:
    service: Service

    def collect(self) -> Iterator[Metric]:
        try:
            state = self.service.statistics()
        except DatabaseUnavailable:
            state = None
        up = state is not None
        yield GaugeMetricFamily("givd_database_up", "1 if the database answered.", int(up))
        if replica := self.service.database.replica:
            meaning = "1 if the read replica answers and keeps up."
            yield GaugeMetricFamily("givd_replica_up", meaning, int(replica.is_usable()))
        if state is not None:
            yield from _of_stations(state)
            yield from _of_models(state)
            yield from _of_alerts(state)
            yield from _of_depletions(state)


def _of_stations(state: InstallationState) -> Iterator[Metric]:
    ages = GaugeMetricFamily(
        "givd_station_data_age_seconds", "Age of a station's newest row.", labels=["station"]
    )
    for station, age_s in state.station_age_s.items():
        ages.add_metric([station], age_s)
    rows = CounterMetricFamily("givd_observation_rows", "Rows pushed.", labels=["result"])
    rows.add_metric(["accepted"], state.rows_accepted)
    rows.add_metric(["duplicate"], state.rows_duplicate)
    rows.add_metric(["rejected"], state.rows_rejected)
    yield from (ages, rows)


def _of_alerts(state: InstallationState) -> Iterator[Metric]:
    active = GaugeMetricFamily("givd_alerts_active", "Alerts now in force.", labels=["kind"])
    for kind, count in state.active_alerts.items():
        active.add_metric([kind], count)
    quarantined = GaugeMetricFamily(
        "givd_station_quarantined", "1 if the station is in quarantine.", labels=["station"]
    )
    for station, is_quarantined in state.quarantined.items():
        quarantined.add_metric([station], is_quarantined)
    jumped = GaugeMetricFamily(
        "givd_station_bias_jump", "1 while a bias_jump alert names the station.", labels=["station"]
    )
    for station, has_jumped in state.bias_jumped.items():
        jumped.add_metric([station], has_jumped)
    yield from (active, quarantined, jumped)


def _of_depletions(state: InstallationState) -> Iterator[Metric]:
    counts = GaugeMetricFamily(
        "givd_depletions_active", "A station's rays now in a depletion.", labels=["station"]
    )
    deepest = GaugeMetricFamily(
        "givd_depletion_depth_tecu", "The greatest slant depth among them.", labels=["station"]
    )
    for station, depths_tecu in state.depletion_depths_tecu.items():
        counts.add_metric([station], len(depths_tecu))
        deepest.add_metric([station], max(depths_tecu, default=0.0))
    yield from (counts, deepest)


def _of_models(state: InstallationState) -> Iterator[Metric]:
    for field, (name, meaning) in _MODEL_GAUGES.items():
        gauge = GaugeMetricFamily(name, meaning, labels=["model"])
        for model, figures in state.models.items():
            if (value := getattr(figures, field)) is not None:
                gauge.add_metric([model], value)
        yield gauge
    waiting = GaugeMetricFamily("givd_fits_pending", "Unfinished fits.", labels=["model", "state"])
    ended = CounterMetricFamily("givd_fits", "Finished fits.", labels=["model", "outcome"])
    for model, figures in state.models.items():
        for outcome, count in figures.jobs.items():
            family = waiting if outcome in ("queued", "running") else ended
            family.add_metric([model, outcome], count)
    yield from (waiting, ended)
