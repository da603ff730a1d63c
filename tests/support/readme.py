"""Runs the README's Python as a reader would."""

import re
import subprocess
import sys
from pathlib import Path

README = Path(__file__).parents[2] / "README.md"
DEMO_URL = "http://127.0.0.1:8000"


def readme_delay_m(url):
    """The delay that the README's five lines print, with `url` for the demo's address."""
    block = re.search(r"```python\n(from givd\.client .*?)```", README.read_text(), re.DOTALL)[1]
    assert len(block.splitlines()) <= 5
    assert DEMO_URL in block
    command = [sys.executable, "-c", block.replace(DEMO_URL, url)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    status, delay_m, bound_m = done.stdout.split()
    assert status == "ok"
    assert float(bound_m) > 0
    return float(delay_m)
