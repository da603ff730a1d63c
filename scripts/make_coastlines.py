"""Makes the console's coastlines from Natural Earth's land, as TopoJSON in `world-atlas` 2.0.2.

npm pack world-atlas@2.0.2 && tar xzf world-atlas-2.0.2.tgz
python scripts/make_coastlines.py package/land-50m.json > app/givd/console/static/coastlines.json
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from givd.gnss.arrays import Floats

CREDIT = "Made with Natural Earth 4.1.0 (1:50m, public domain), by way of world-atlas 2.0.2."
STEP_DEG = 0.02
TOLERANCE_DEG = 0.03


def shores_deg(topology: dict[str, Any]) -> Iterator[Floats]:
    """Each arc's longitudes and latitudes, cut where it follows or crosses the map's edge."""
    transform = topology["transform"]
    for arc in topology["arcs"]:
        points = np.cumsum(arc, axis=0) * transform["scale"] + transform["translate"]
        on_edge = (np.abs(points) > (179.999, 89.9)).any(axis=1)
        is_seam = (on_edge[1:] & on_edge[:-1]) | (np.abs(np.diff(points[:, 0])) > 180)
        yield from (part for part in np.split(points, np.flatnonzero(is_seam) + 1) if len(part) > 1)


def simplified(points: Floats) -> Floats:
    """Douglas and Peucker's method. A closed ring is first split at its farthest point."""
    chord, offsets = points[-1] - points[0], points - points[0]
    along = np.clip(offsets @ chord / max(chord @ chord, 1e-12), 0, 1)
    distances_deg = np.linalg.norm(offsets - np.outer(along, chord), axis=1)
    if distances_deg.max() <= TOLERANCE_DEG:
        return points[[0, -1]]
    far = distances_deg.argmax()
    return np.vstack([simplified(points[: far + 1])[:-1], simplified(points[far:])])


def differences(points: Floats) -> list[int]:
    """x, y, dx, dy, dx, dy, … in whole steps."""
    return np.diff(np.rint(points / STEP_DEG).astype(int), axis=0, prepend=0).ravel().tolist()


if __name__ == "__main__":
    shores = shores_deg(json.loads(Path(sys.argv[1]).read_text()))
    lines = [differences(simplified(shore)) for shore in shores]
    document = {"credit": CREDIT, "step_deg": STEP_DEG, "lines": lines}
    print(json.dumps(document, separators=(",", ":")))
