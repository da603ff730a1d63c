"""What an evaluation found."""

from dataclasses import asdict, dataclass
from typing import Any

from givd.gnss.arrays import Floats
from givd.gnss.geometry import Site
from givd.gnss.timescales import format_time
from givd.models.prediction import Prediction
from givd.study.evaluation.options import Options
from givd.study.evaluation.schedule import FitLog
from givd.study.evaluation.scores import ModelScores, common_rays
from givd.study.evaluation.survey import Survey
from givd.study.evaluation.targets import Targets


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
        }
