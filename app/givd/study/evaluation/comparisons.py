"""Outside models to score beside ours: IONEX maps, broadcast Klobuchar and listed predictions."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.products.ionex import IonexMaps, parse_ionex
from givd.formats.readers import Kind, detect
from givd.formats.rinex.klobuchar import KlobucharSet, parse_klobuchar_sets
from givd.gnss.geometry import Rays
from givd.gnss.mapping import ModifiedSingleLayer
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import HOUR_S
from givd.models.klobuchar.broadcast import klobuchar_stec_tecu
from givd.models.prediction import Model, Prediction
from givd.study.evaluation.ray_tables import outside_answers, parse_predictions

# A set further than this from a ray is another day's, and scoring it would wrong the system.
KLOBUCHAR_REACH_S = 36 * HOUR_S


@dataclass(frozen=True)
class IonexModel:
    """The map at its own shell height, with the mapping that CODE fits its maps with."""

    maps: IonexMaps

    def predict(self, rays: Rays) -> Prediction:
        pierce_deg = rays.pierce_points_deg(self.maps.height_km, self.maps.radius_km)
        slant = ModifiedSingleLayer().slant_factor(rays.elevation_deg)
        return outside_answers(slant * self.maps.vtec_tecu(rays.time_s, *pierce_deg))


@dataclass(frozen=True)
class BroadcastModel:
    """One system's newest set at each ray's time, and its first set before that."""

    sets: Sequence[KlobucharSet]

    def predict(self, rays: Rays) -> Prediction:
        sets = sorted(self.sets, key=lambda own: own.time_s or 0)
        times_s = np.array([own.time_s or 0 for own in sets])
        index = np.maximum(np.searchsorted(times_s, rays.time_s, "right") - 1, 0)
        alpha, beta = np.array([(own.alpha, own.beta) for own in sets])[index].transpose(1, 2, 0)
        current = (times_s[index] == 0) | (abs(rays.time_s - times_s[index]) <= KLOBUCHAR_REACH_S)
        stec_tecu = klobuchar_stec_tecu(sets[0].system, alpha, beta, rays)
        return outside_answers(np.where(current, stec_tecu, np.nan))


def read_comparisons(paths: Sequence[Path]) -> dict[str, Model]:
    """Maps and tables are named after their files. Navigation files pool their sets by system."""
    models: dict[str, Model] = {}
    broadcast: dict[str, list[KlobucharSet]] = {}
    for path in paths:
        data, source = read_bytes(path), str(path)
        kind, name = detect(data), path.name.split(".")[0]
        name = name if name and name not in models else source
        if kind is Kind.RINEX_NAVIGATION:
            if not (sets := parse_klobuchar_sets(data, source)):
                raise InputError("it has no GPS, BeiDou or NavIC Klobuchar coefficients.", source)
            for own in sets:
                broadcast.setdefault(f"{SYSTEM_NAMES[own.system]} Klobuchar", []).append(own)
        elif kind is Kind.IONEX:
            models[name] = IonexModel(parse_ionex(data, source))
        elif kind in (Kind.TABLE, Kind.UNKNOWN):
            models[name] = parse_predictions(data, source)
        else:
            expected = "an IONEX map, a RINEX navigation file or a CSV of predictions"
            raise InputError(f"this is {kind.value}; expected {expected}.", source)
    return models | {name: BroadcastModel(sets) for name, sets in broadcast.items()}
