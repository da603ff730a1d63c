"""Builders and harnesses shared by the tests and the benchmarks."""

import os
from pathlib import Path

ROOT = Path(__file__).parents[2]
DATA_DIR = Path(os.environ.get("TEST_DATA_DIR", ROOT.parent / "shared" / "data"))
