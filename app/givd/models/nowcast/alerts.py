"""A nowcast's alerts. One that the previous fit also raised keeps its starting time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from givd.gnss.biases import Jump
from givd.gnss.geometry import wrap_longitude_deg
from givd.gnss.region import GRID_STEP_DEG
from givd.gnss.signals import L1_HZ, L5_HZ, SYSTEM_NAMES, metres_per_tecu
from givd.gnss.timescales import HOUR_S, format_time
from givd.models.alerts import Alert
from givd.models.fit import Fit
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.nowcast.depletions import Depletion
from givd.models.nowcast.irregularities import Irregularities
from givd.models.nowcast.model import UNUSABLE_BOUND_TECU
from givd.models.prediction import SIGMAS_PER_BOUND

NOTABLE_MISFIT_TECU = 5.0  # smaller misfits widen the bound without an alert
# An ended depletion stays in the fits this long, so that one of them is sure to publish its end.
REPORTED_FOR_S = 1800
JUMP_REPORTED_FOR_S = 2 * HOUR_S
STALE_AFTER_S = 3 * HOUR_S


def quarantine_alerts(error_tecu: dict[str, float], now_s: float) -> list[Alert]:
    """One for each station that was left out, given how far out it is."""
    return [
        Alert(
            "quarantine",
            now_s,
            f"{station} is {tecu:.0f} TECU from what the other stations see, and is left out.",
            station=station,
            action="excluded",
            misfit_tecu=tecu,
        )
        for station, tecu in sorted(error_tecu.items())
    ]


def jump_alerts(jumps: Sequence[Jump], now_s: float) -> list[Alert]:
    """One for each station whose bias has jumped lately, naming its largest step."""
    recent = [j for j in jumps if j.step_tecu and j.by_s > now_s - JUMP_REPORTED_FOR_S]
    largest = {jump.station: jump for jump in sorted(recent, key=lambda j: abs(j.step_tecu))}
    return [
        Alert(
            "bias_jump",
            now_s,
            f"{station}'s {SYSTEM_NAMES[jump.system]} {jump.signals} bias jumped by "
            f"{jump.step_tecu:+.0f} TECU by {format_time(jump.by_s)}, and is estimated afresh.",
            station=station,
            misfit_tecu=abs(jump.step_tecu),
        )
        for station, jump in sorted(largest.items())
    ]


def stale_bias_alerts(source: Fit, common_sigma_tecu: float, now_s: float) -> list[Alert]:
    """One if the fit that gave the biases is over three hours old and overdue."""
    age_s = now_s - source.issued_at_s
    message = (
        f"The biases are {age_s / HOUR_S:.0f} hours old. "
        f"The bound allows for {common_sigma_tecu:.1f} TECU of error in them."
    )
    is_stale = age_s > max(STALE_AFTER_S, source.settings["interval_s"])
    return [Alert("stale_biases", now_s, message)] if is_stale else []


def irregularity_alerts(sightings: Irregularities, now_s: float) -> list[Alert]:
    """One for each grid point that is the nearest to a notable sighting."""
    notable = (sightings.misfit_tecu >= NOTABLE_MISFIT_TECU) | (sightings.roti_tecu_per_min > 0)
    nearest_deg = np.stack([sightings.latitude_deg, sightings.longitude_deg], axis=1)
    nearest_deg = GRID_STEP_DEG * np.round(nearest_deg / GRID_STEP_DEG) + 0.0
    nearest_deg[:, 1] = wrap_longitude_deg(nearest_deg[:, 1])
    alerts = []
    for point_deg in np.unique(nearest_deg[notable], axis=0):
        own = (nearest_deg == point_deg).all(axis=1)
        misfit, roti = sightings.misfit_tecu[own].max(), sightings.roti_tecu_per_min[own].max()
        unusable = SIGMAS_PER_BOUND * sightings.sigma_tecu[own].max() > UNUSABLE_BOUND_TECU
        alerts.append(
            Alert(
                "irregularity",
                now_s,
                f"Irregular ionosphere: misfit {misfit:.1f} TECU, ROTI {roti:.1f} TECU/min.",
                latitude_deg=float(point_deg[0]),
                longitude_deg=float(point_deg[1]),
                action="do_not_use" if unusable else "widened",
                misfit_tecu=float(misfit),
                roti_tecu_per_min=float(roti),
            )
        )
    return alerts


def depletion_alerts(
    depletions: list[Depletion], earlier: tuple[Alert, ...], now_s: float
) -> tuple[Alert, ...]:
    """Late rows or new biases may move a start; the one first published is kept."""
    unclaimed = [alert for alert in earlier if alert.kind == "depletion"]
    alerts = []
    for found in depletions:
        if found.end_s is not None and found.end_s <= now_s - REPORTED_FOR_S:
            continue
        alert = _of_depletion(found)
        if same := next((other for other in unclaimed if _is_same_event(alert, other)), None):
            unclaimed.remove(same)
            alert = replace(alert, since_s=same.since_s)
        alerts.append(alert)
    return tuple(alerts)


def _is_same_event(one: Alert, other: Alert) -> bool:
    same_ray = (one.station, one.satellite) == (other.station, other.satellite)
    first_end_s = min(one.until_s or np.inf, other.until_s or np.inf)
    return same_ray and max(one.since_s, other.since_s) < first_end_s


def _of_depletion(found: Depletion) -> Alert:
    latitude_deg, longitude_deg = found.ray.pierce_points_deg(GRID_SHELL.height_km)
    depth_m = found.depth_tecu * metres_per_tecu(L5_HZ)
    return Alert(
        "depletion",
        found.start_s,
        f"Depletion from {found.station} to {found.satellite}: "
        f"{found.depth_tecu:.0f} TECU deep, {depth_m:.1f} m at L5.",
        station=found.station,
        latitude_deg=latitude_deg.item(),
        longitude_deg=longitude_deg.item(),
        action="reported",
        until_s=found.end_s,
        shoulder_s=found.shoulder_s,
        satellite=found.satellite,
        azimuth_deg=found.ray.azimuth_deg.item(),
        elevation_deg=found.ray.elevation_deg.item(),
        depth_tecu=found.depth_tecu,
        depth_m=depth_m,
        depth_l1_m=found.depth_tecu * metres_per_tecu(L1_HZ),
    )


def carry_over(alerts: list[Alert], earlier: tuple[Alert, ...]) -> tuple[Alert, ...]:
    """The alerts, each with the starting time of the earlier one on the same subject."""

    def subject(alert: Alert) -> tuple[object, ...]:
        return alert.kind, alert.station, alert.latitude_deg, alert.longitude_deg

    since_s = {subject(alert): alert.since_s for alert in earlier}
    return tuple(replace(a, since_s=since_s.get(subject(a), a.since_s)) for a in alerts)
