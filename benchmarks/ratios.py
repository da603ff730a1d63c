"""A benchmark's result: our figure over a baseline measured in the same run."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Ratio:
    work: str
    baseline: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""  # the two figures behind it
    unit: str = "×"

    @property
    def met(self) -> bool:
        too_low = self.at_least is not None and not self.value >= self.at_least
        return not too_low and (self.at_most is None or self.value <= self.at_most)

    def __str__(self) -> str:
        target = f"≥ {self.at_least:g}" if self.at_most is None else f"≤ {self.at_most:g}"
        cells = self.work, self.baseline, f"{self.value:.2f}{self.unit}", target + self.unit
        return f"| {' | '.join(cells)} | {'met' if self.met else 'MISSED'} | {self.detail} |"


def peak_memory_gb(process: int | str = "self") -> float:
    """Of one process alone: `getrusage` would count its parent's too."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
