"""givd installed with every direct dependency at the lowest version that it allows."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.support import ROOT
from tests.support.installs import uv

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
WANTED = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["cluster"]]
REQUIREMENTS = [Requirement(text) for text in WANTED]


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=900, **options)


def lower_bound(requirement):
    (bound,) = (Version(one.version) for one in requirement.specifier if one.operator == ">=")
    return bound


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lowest")
    uv("venv", "--python", sys.executable, folder)
    python = folder / "bin/python"
    lowest = "--resolution", "lowest-direct", "--only-binary", ":all:"
    uv("pip", "install", "--python", python, *lowest, *WANTED)
    alone = "--no-deps", "--no-index", "--no-build-isolation"
    run(sys.executable, "-m", "pip", "wheel", *alone, "-w", folder, ROOT, check=True)
    uv("pip", "install", "--python", python, "--no-deps", *folder.glob("*.whl"))
    yield python
    shutil.rmtree(folder)


def test_the_lower_bounds_can_be_installed_together(python):
    listed = uv("pip", "list", "--python", python, "--format=json")
    installed = {one["name"]: Version(one["version"]) for one in json.loads(listed)}
    bounds = {canonicalize_name(one.name): lower_bound(one) for one in REQUIREMENTS}
    above = {name: str(installed[name]) for name in bounds if installed[name] != bounds[name]}
    # On a later Python, the oldest release with a wheel may be above its bound.
    if PROJECT["requires-python"] == f">={sys.version_info.major}.{sys.version_info.minor}":
        assert above == {}


def test_givd_works_at_the_lower_bounds(python, tmp_path):
    env = os.environ | {"PYTHONPATH": str(ROOT), "MPLCONFIGDIR": str(tmp_path)}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # uv compiles nothing, and six processes start
    done = run(python, "-m", "tests.support.smoke", cwd=tmp_path, env=env)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
