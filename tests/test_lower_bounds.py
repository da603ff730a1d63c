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
from uv import find_uv_bin

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIREMENTS = [Requirement(text) for text in PROJECT["dependencies"]]
UNREACHABLE = ("error sending request", "Failed to fetch", "network was disabled")


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=900, **options)


def lower_bound(requirement):
    (bound,) = (Version(one.version) for one in requirement.specifier if one.operator == ">=")
    return bound


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder, uv = tmp_path_factory.mktemp("lowest"), find_uv_bin()
    run(uv, "venv", "--python", sys.executable, folder, check=True)
    python = folder / "bin/python"
    lowest = "--resolution", "lowest-direct", "--only-binary", ":all:"
    done = run(uv, "pip", "install", "--python", python, *lowest, *PROJECT["dependencies"])
    if done.returncode and any(sign in done.stderr for sign in UNREACHABLE):
        pytest.skip("the package registry cannot be reached: connect, or set UV_DEFAULT_INDEX")
    assert done.returncode == 0, done.stderr
    alone = "--no-deps", "--no-index", "--no-build-isolation"
    run(sys.executable, "-m", "pip", "wheel", *alone, "-w", folder, ROOT, check=True)
    run(uv, "pip", "install", "--python", python, "--no-deps", *folder.glob("*.whl"), check=True)
    yield python
    shutil.rmtree(folder)


def test_the_lower_bounds_can_be_installed_together(python):
    listed = run(find_uv_bin(), "pip", "list", "--python", python, "--format=json", check=True)
    installed = {one["name"]: Version(one["version"]) for one in json.loads(listed.stdout)}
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
