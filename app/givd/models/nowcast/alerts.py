"""A nowcast's alerts. One that the previous fit also raised keeps its starting time."""

from dataclasses import replace

import numpy as np

from givd.gnss.geometry import wrap_longitude_deg
from givd.gnss.region import GRID_STEP_DEG
from givd.models.alerts import Alert
from givd.models.nowcast.irregularities import Sightings
from givd.models.nowcast.model import UNUSABLE_BOUND_TECU
from givd.models.prediction import SIGMAS_PER_BOUND

NOTABLE_MISFIT_TECU = 5.0  # smaller misfits widen the bound without an alert


def quarantine_alerts(error_tecu: dict[str, float], now_s: float) -> list[Alert]:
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


def irregularity_alerts(sightings: Sightings, now_s: float) -> list[Alert]:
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


def carry_over(alerts: list[Alert], earlier: tuple[Alert, ...]) -> tuple[Alert, ...]:
    def subject(alert: Alert) -> tuple[object, ...]:
        return alert.kind, alert.station, alert.latitude_deg, alert.longitude_deg

    since_s = {subject(alert): alert.since_s for alert in earlier}
    return tuple(replace(a, since_s=since_s.get(subject(a), a.since_s)) for a in alerts)
