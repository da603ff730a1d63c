"""Reads the outside models to score: IONEX maps, broadcast Klobuchar and listed predictions."""

import re
from collections.abc import Sequence
from pathlib import Path

from givd.client.outside import BroadcastModel, IonexModel
from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.products.ionex import parse_ionex
from givd.formats.readers import Kind, detect
from givd.formats.rinex.klobuchar import parse_klobuchar_sets
from givd.gnss.klobuchar import KlobucharSet
from givd.gnss.signals import SYSTEM_NAMES
from givd.models.prediction import Model
from givd.study.evaluation.ray_tables import parse_predictions
from givd.study.evaluation.result import HINDSIGHT, NOT_STATED, REAL_TIME

# The IGS's long names of real-time and predicted maps, and the short ones of CODE, UPC and the IGS.
_CAUSAL_MAP = re.compile(r"\w{7}(RTS|PRD|P\dD)_|([ceu]\dp|irt|rtg)g\d{3}", re.IGNORECASE)


def timing_of(name: str, model: Model) -> str:
    """Whether an outside model had data from after each ray. Only a map's name can say not."""
    if isinstance(model, IonexModel):
        return REAL_TIME if _CAUSAL_MAP.match(Path(name).name) else HINDSIGHT
    return REAL_TIME if isinstance(model, BroadcastModel) else NOT_STATED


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
            for each in sets:
                broadcast.setdefault(f"{SYSTEM_NAMES[each.system]} Klobuchar", []).append(each)
        elif kind is Kind.IONEX:
            models[name] = IonexModel(parse_ionex(data, source))
        elif kind in (Kind.TABLE, Kind.UNKNOWN):
            models[name] = parse_predictions(data, source)
        else:
            expected = "an IONEX map, a RINEX navigation file or a CSV of predictions"
            raise InputError(f"this is {kind.value}; expected {expected}.", source)
    return models | {name: BroadcastModel(sets) for name, sets in broadcast.items()}
