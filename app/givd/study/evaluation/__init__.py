"""Scores the models on sites they never saw, with no server. See docs/methods.md."""

from givd.study.evaluation.experiment import evaluate
from givd.study.evaluation.options import Options
from givd.study.evaluation.result import Evaluation
from givd.study.evaluation.targets import Targets

__all__ = ["Evaluation", "Options", "Targets", "evaluate"]
