"""What the plots of `givd plot` share: their provenance, time axes, and files."""

import io
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib import dates
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from givd.errors import InputError
from givd.formats.files import write_atomically
from givd.gnss.arrays import Floats
from givd.gnss.timescales import DAY_S, to_datetime

FINAL, REAL_TIME = "final", "real-time"
_DATE_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
_ZERO_FORMATS = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]


@dataclass(frozen=True)
class Provenance:
    timing: str  # `FINAL`, `REAL_TIME`, or as much as is known
    simulated: bool = False

    def __str__(self) -> str:
        return self.timing + ", simulated data" * self.simulated

    @classmethod
    def shared_by(cls, sources: Iterable[tuple[object, Self]]) -> Self:
        """One title must be true of every file in a picture."""
        (first, provenance), *others = sources
        for source, own in others:
            if own != provenance:
                cause = f"this is ({own}), but {first} is ({provenance}). Plot them apart."
                raise InputError(cause, str(source))
        return provenance


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def __init__(self, width_in: float, height_in: float) -> None:
        super().__init__((width_in, height_in), dpi=130, layout="constrained")

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png")
        return png.getvalue()


def save(figure: Figure, path: Path) -> None:
    figure.savefig(content := io.BytesIO(), format=path.suffix[1:].lower())
    write_atomically(path, content.getvalue())


def date_numbers(time_s: Floats) -> Floats:
    """Matplotlib's."""
    return time_s / DAY_S + dates.date2num(np.datetime64("1970-01-01"))  # type: ignore[no-untyped-call]


def mark_times(axis: Axis, zone: tzinfo = UTC) -> None:
    """Ticks that give the day at each midnight. The title should give the year."""
    ticks = dates.AutoDateLocator(zone, minticks=6, maxticks=13)  # type: ignore[no-untyped-call]
    axis.set_major_locator(ticks)
    wording = dates.ConciseDateFormatter(  # type: ignore[no-untyped-call]
        ticks, zone, formats=_DATE_FORMATS, zero_formats=_ZERO_FORMATS, show_offset=False
    )
    axis.set_major_formatter(wording)


def days_of(first_s: float, last_s: float, zone: tzinfo = UTC) -> str:
    """Such as 2026-01-15 to 2026-01-19."""
    days = (f"{to_datetime(time_s).astimezone(zone):%Y-%m-%d}" for time_s in (first_s, last_s))
    return " to ".join(dict.fromkeys(days))


def files_among(paths: Iterable[Path], pattern: str, what: str) -> list[Path]:
    """The files named, and those that match in each folder and its subfolders."""
    files = []
    for path in paths:
        if not path.exists():
            raise InputError("no such file or folder.", str(path))
        found = sorted(path.rglob(pattern)) if path.is_dir() else [path]
        # Hidden files are drafts, or macOS's attributes.
        found = [f for f in found if not any(p[0] == "." for p in f.relative_to(path).parts)]
        if not found:
            raise InputError(f"it holds no {what}.", str(path))
        files += found
    if not files:
        raise InputError(f"give a {what}, or a folder that `givd reprocess` wrote.")
    return list(dict.fromkeys(files))
