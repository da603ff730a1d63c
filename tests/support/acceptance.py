"""Runs the product as a user does, and prints each figure beside its target."""

import os
import subprocess
import sys
from contextlib import contextmanager

from tests.support.server import running_server


def givd(*arguments, env=None):
    command = [sys.executable, "-m", "givd", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | (env or {}), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def replayed(database_url, *arguments, region="0,40,60,105"):
    """A server over a database that `givd replay` has filled."""
    env = {"GIVD_DATABASE_URL": database_url, "GIVD_REGION": region, "GIVD_RATE_LIMIT": "0"}
    givd("replay", *arguments, env=env)
    with running_server(env) as server:
        yield server


def figure(label, value):
    """Shown by `pytest -s`."""
    print(f"\n{label}: {value:.4g}", end=" ")
    return value
