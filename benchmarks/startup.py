"""How long `givd --help` and `givd --version` take, against the first release."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.ratios import Ratio

RELEASE = "03f9fc9"
ROOT = Path(__file__).parents[1]
TRIES = 3  # the best counts, so the first may compile the byte code


def elapsed_s(tree: Path, option: str) -> float:
    environment = os.environ | {"PYTHONPATH": str(tree / "app")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-m", "givd", option]
    started_s = time.perf_counter()
    subprocess.run(command, env=environment, capture_output=True, check=True)
    return time.perf_counter() - started_s


def compare(release: Path, option: str) -> Ratio:
    """The two take turns, so that the machine's load falls on both alike."""
    pairs_s = [(elapsed_s(ROOT, option), elapsed_s(release, option)) for _ in range(TRIES)]
    ours_s, released_s = map(min, zip(*pairs_s))
    detail = f"{ours_s:.2f} s against {released_s:.2f} s"
    return Ratio(f"`givd {option}`, time", RELEASE, ours_s / released_s, at_most=0.2, detail=detail)


def measure() -> list[Ratio]:
    archive = subprocess.check_output(["git", "archive", RELEASE, "app"], cwd=ROOT)
    with tempfile.TemporaryDirectory(prefix="givd-release-") as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        return [compare(Path(folder), option) for option in ("--help", "--version")]
