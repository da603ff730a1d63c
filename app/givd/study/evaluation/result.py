"""What an evaluation found."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays, Site, wrap_longitude_deg
from givd.gnss.mapping import ThinShell
from givd.gnss.region import Region
from givd.gnss.timescales import HOUR_S, format_time
from givd.models.prediction import Prediction
from givd.study.evaluation.options import Options
from givd.study.evaluation.runs import FitLog
from givd.study.evaluation.scores import ModelScores, common_rays
from givd.study.evaluation.targets import Targets

STEP_DEG = 1.0
SECTION_TIMES = 144
REAL_TIME, HINDSIGHT, NOT_STATED = "real-time", "hindsight", "not stated"


@dataclass(frozen=True)
class Survey:
    """Vertical rays that picture each model: one map, and one latitude-time section."""

    latitude_deg: Floats
    longitude_deg: Floats  # rising, past 180° if need be
    map_time_s: float
    section_time_s: Floats
    section_longitude_deg: float

    @classmethod
    def of(cls, region: Region, targets: Targets) -> Self:
        """The map is of the hour with the most TEC, and the section of the central meridian."""
        time_s = targets.rays.time_s
        vtec_tecu = targets.stec_tecu / ThinShell().slant_factor(targets.rays.elevation_deg)
        _, hour = np.unique(time_s // HOUR_S, return_inverse=True)
        fullest = np.argmax(np.bincount(hour, vtec_tecu) / np.bincount(hour))
        return cls(
            *region.axes_deg(STEP_DEG),
            float(np.quantile(time_s[hour == fullest], 0.5, method="lower")),
            np.linspace(time_s.min(), time_s.max(), SECTION_TIMES),
            region.centre_deg[1],
        )

    @property
    def rays(self) -> Rays:
        """Row by row of latitude: the map's longitudes, and then the section's times."""
        width, times = len(self.longitude_deg), len(self.section_time_s)
        time_s = np.append(np.full(width, self.map_time_s), self.section_time_s)
        longitude_deg = np.append(self.longitude_deg, np.full(times, self.section_longitude_deg))
        columns = np.broadcast_arrays(
            time_s, self.latitude_deg[:, None], wrap_longitude_deg(longitude_deg)
        )
        return Rays.of(*(column.ravel() for column in columns))

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """Values on `rays`, as the map and the section."""
        rows, width = values.reshape(len(self.latitude_deg), -1), len(self.longitude_deg)
        return rows[:, :width], rows[:, width:]


@dataclass(frozen=True)
class Evaluation:
    options: Options
    stations: dict[str, Site]
    left_out: list[list[str]]  # for each held-out station; empty with a truth table
    targets: Targets
    predictions: dict[str, Prediction]  # on `targets.rays`
    scores: dict[str, ModelScores]
    fits: dict[str, FitLog]
    notes: list[str]
    survey: Survey | None
    surveyed_tecu: dict[str, Floats]  # on `survey.rays`, from the first run
    timing: dict[str, str] = field(default_factory=dict)  # of the models that are not `REAL_TIME`

    @property
    def common_rays(self) -> int:
        return int(common_rays(self.predictions).sum())

    @property
    def span(self) -> tuple[str, str]:
        time_s = self.targets.rays.time_s
        return format_time(time_s.min()), format_time(time_s.max())

    def document(self) -> dict[str, Any]:
        """Every figure, ready for JSON."""
        return {
            "first_ray": self.span[0],
            "last_ray": self.span[1],
            "mask_deg": self.options.mask_deg,
            "step_s": self.options.step_s,
            "left_out": self.left_out,
            "rays": len(self.targets),
            "common_rays": self.common_rays,
            "models": {name: asdict(scores) for name, scores in self.scores.items()},
            "fits": {
                name: {kind: log.outcomes[kind] for kind in ("fitted", "too_few_data", "failed")}
                for name, log in self.fits.items()
            },
            "notes": self.notes,
            "timing": {name: self.timing.get(name, REAL_TIME) for name in self.scores},
        }
