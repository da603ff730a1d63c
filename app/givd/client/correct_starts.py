"""The corrections from which the depletion filter takes its level, each with a sigma."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from givd.client.client import Client
from givd.formats.rinex_nav_ionosphere import KlobucharSet
from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import Rays
from givd.gnss.mapping import ThinShell
from givd.gnss.signals import SYSTEM_NAMES
from givd.models.prediction import SIGMAS_PER_BOUND, Model, Prediction

NO_START = -1


@dataclass(frozen=True)
class Start:
    """Its sigma is from its own bound, or a share of its value and a vertical floor if larger."""

    name: str
    predict: Callable[[Rays], Prediction]
    share: float = 0.0
    floor_tecu: float = 0.1

    def answer_tecu(self, rays: Rays) -> tuple[Floats, Floats]:
        """Slant TEC and its sigma; NaN where there is no answer."""
        answers = self.predict(rays)
        floor_tecu = self.floor_tecu * ThinShell().slant_factor(rays.elevation_deg)
        assumed_tecu = np.hypot(self.share * answers.stec_tecu, floor_tecu)
        sigma_tecu = np.fmax(answers.bound_tecu / SIGMAS_PER_BOUND, assumed_tecu)
        return np.where(answers.ok, answers.stec_tecu, np.nan), sigma_tecu


def server_start(client: Client, model: str | None = None) -> Start:
    return Start("server", lambda rays: client.delays(rays, model=model))


def map_start(model: Model) -> Start:
    return Start("IONEX map", model.predict, share=0.15, floor_tecu=3.0)


def broadcast_starts(
    sets: Sequence[KlobucharSet], model_of: Callable[[list[KlobucharSet]], Model]
) -> list[Start]:
    """GPS first, whose set is meant for the whole world. Each removes about half of the delay."""
    systems = {name: [s for s in sets if s.system == key] for key, name in SYSTEM_NAMES.items()}
    return [
        Start(f"{name} Klobuchar", model_of(own).predict, share=0.4, floor_tecu=8.0)
        for name, own in systems.items()
        if own
    ]


def first_answers(starts: Sequence[Start], rays: Rays) -> tuple[Floats, Floats, Ints]:
    """Slant TEC and sigma from the first start that answers each ray, and that start's index."""
    stec_tecu, sigma_tecu = np.full((2, len(rays)), np.nan)
    index = np.full(len(rays), NO_START)
    for number, start in enumerate(starts):
        if (rows := np.flatnonzero(index == NO_START)).size:
            stec_tecu[rows], sigma_tecu[rows] = start.answer_tecu(rays[rows])
            index[rows[np.isfinite(stec_tecu[rows])]] = number
    return stec_tecu, sigma_tecu, index
