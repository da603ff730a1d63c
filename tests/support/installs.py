"""Environments outside the checkout, into which givd is installed as a user would install it."""

import os
import shutil
import subprocess
import sys

import pytest
from uv import find_uv_bin

from tests.support import ROOT
from tests.support.outside import program

UNREACHABLE = ("error sending request", "Failed to fetch", "network was disabled")
NOT_POSIX = {
    "PYTHONPATH": str(ROOT / "tests/support/not_posix"),
    "PYTHONWARNDEFAULTENCODING": "1",
    "PYTHONIOENCODING": "cp1252",
}


def uv(*words):
    """Skips the test if the package registry is out of reach."""
    done = subprocess.run([find_uv_bin(), *words], capture_output=True, text=True, timeout=900)
    if done.returncode and any(sign in done.stderr for sign in UNREACHABLE):
        pytest.skip("the package registry cannot be reached: connect, or set UV_DEFAULT_INDEX")
    assert done.returncode == 0, done.stderr
    return done.stdout


def repository_of_the_working_tree(folder):
    """A git repository of one commit, so that changes not yet committed are tested too."""
    for name in ("app", "migrations", "packaging"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = program("git"), "-C", folder, "-c", "user.name=test", "-c", "user.email=test@localhost"
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Source"]):
        subprocess.run([*git, *words], check=True, capture_output=True)
    return folder


class Environment:
    def __init__(self, folder, **variables):
        uv("venv", "--python", sys.executable, folder)
        self.folder, self.python, self.givd = folder, folder / "bin/python", folder / "bin/givd"
        unwanted = "PYTHONPATH", "PYTHONDONTWRITEBYTECODE"
        self.variables = {k: v for k, v in os.environ.items() if k not in unwanted} | variables

    def install(self, *words):
        uv("pip", "install", "--python", self.python, "-c", ROOT / "constraints.txt", *words)

    def packages(self):
        listed = uv("pip", "list", "--python", self.python, "--format=freeze")
        return {line.partition("==")[0] for line in listed.splitlines()}

    def run(self, *command, cwd=None, status=0, **variables):
        done = subprocess.run(
            command,
            cwd=cwd or self.folder,
            env=self.variables | variables,
            capture_output=True,
            encoding="cp1252",
            errors="replace",
            timeout=300,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done
