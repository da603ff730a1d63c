"""What some tests need from outside the repository, and how a reader gets it."""

import os
import shutil
from collections import Counter, defaultdict
from pathlib import Path

import pytest

from tests.support import DATA_DIR

APT_PACKAGES = {
    "chromium": "chromium",
    "git": "git",
    "initdb": "postgresql",
    "nginx": "nginx-light",
    "pg_basebackup": "postgresql",
    "postgres": "postgresql",
    "prometheus": "prometheus",
    "promtool": "prometheus",
    "rnx2rtkp": "rtklib",
    "str2str": "rtklib",
}


def data_folder():
    """Skips the test if the data are absent."""
    if not DATA_DIR.is_dir():
        pytest.skip(f"no test data at {DATA_DIR}: set TEST_DATA_DIR to their folder")
    return DATA_DIR


def program(name):
    """The path of an installed program; skips the test if there is none."""
    folders = [*Path("/usr/lib/postgresql").glob("*/bin"), "/usr/sbin", *os.get_exec_path()]
    found = shutil.which(name, path=os.pathsep.join(map(str, folders)))
    if found is None:
        package = APT_PACKAGES.get(name, name)
        pytest.skip(f"a program is missing: apt-get install {package}")
    return found


def skipped_by_cause(reports):
    """Lines that give each reason once, with the files whose tests it skipped."""
    files = defaultdict(Counter)
    for report in reports:
        files[report.longrepr[2].removeprefix("Skipped: ")][report.nodeid.partition("::")[0]] += 1
    for reason, counts in sorted(files.items(), key=lambda item: -item[1].total()):
        names = sorted(counts)
        more = f" and {len(names) - 3} more files" if len(names) > 3 else ""
        yield f"{counts.total():4} skipped: {reason}"
        yield f"     in {', '.join(names[:3])}{more}"
