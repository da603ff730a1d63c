"""The first release, installed from the history and run on today's dependencies."""

import fcntl
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support import ROOT
from tests.support.outside import program

COMMIT = "03f9fc9"


@dataclass(frozen=True)
class Installation:
    """A givd that runs in processes of its own. With no folder, it is the work tree's."""

    folder: Path | None = None

    def environment(self, **variables):
        path = {"PYTHONPATH": self.folder} if self.folder else {}
        return os.environ | {name: str(value) for name, value in (path | variables).items()}

    def python(self, *arguments, **variables):
        # -P keeps a script's own folder off the path.
        command = [sys.executable, "-P", *map(str, arguments)]
        env = self.environment(**variables)
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def givd(self, *arguments, **variables):
        return self.python("-m", "givd", *arguments, **variables)


TODAY = Installation()


def _install(folder):
    git, archive = [program("git"), "-C", ROOT], folder.with_suffix(".tar")
    if subprocess.run([*git, "cat-file", "-e", COMMIT], capture_output=True).returncode:
        pytest.skip(f"commit {COMMIT} is not here: run in a git clone with its whole history")
    subprocess.run([*git, "archive", "--prefix=givd/", "-o", archive, COMMIT], check=True)
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    TODAY.python("-m", "pip", "install", *offline, "--target", folder, archive)


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "release"
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            _install(folder)
    installed = Installation(folder)
    found = installed.python("-c", "import givd; print(givd.__file__)")
    assert Path(found.strip()) == folder / "givd/__init__.py"
    assert not (folder / "givd/_released").exists()
    return installed
