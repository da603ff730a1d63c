"""Natural Earth's coastlines, from the file that the console draws."""

import json
from functools import cache
from importlib import resources

import numpy as np

from givd.gnss.arrays import Floats


def coastlines_deg(south: float, north: float, west: float, east: float) -> list[Floats]:
    """The lines that meet a box, as (longitude, latitude). `east` may be past 180°."""
    shifted = (np.add(line, (turn_deg, 0)) for line in _lines_deg() for turn_deg in (-360, 0, 360))
    return [
        line for line in shifted if ((line >= (west, south)) & (line <= (east, north))).all(1).any()
    ]


@cache
def _lines_deg() -> list[Floats]:
    path = resources.files("givd") / "console" / "static" / "coastlines.json"
    document = json.loads(path.read_bytes())
    steps = (np.reshape(line, (-1, 2)) for line in document["lines"])
    return [document["step_deg"] * np.cumsum(line, axis=0) for line in steps]
