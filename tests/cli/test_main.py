import inspect
import subprocess
import sys

import pytest
from typer.main import get_command

from givd.cli import COMMANDS, SUMMARIES, build_app

# Runs givd, and then prints the names of the modules that it loaded.
PROGRAM = """
import atexit, sys
from givd.cli import main
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
main()
"""
SERVER = {"givd.service", "givd.store", "fastapi", "uvicorn", "sqlalchemy", "psycopg"}
ESTIMATOR = {"givd.models.catalogue", "givd.models.nowcast.estimator", "givd.models.layered"}


def run(*words):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *words], capture_output=True, text=True, check=True
    )
    return done.stdout, set(done.stderr.split())


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_and_version_load_no_command(option):
    _, loaded = run(option)
    assert {name for name in loaded if name.startswith("givd.cli")} == {"givd.cli"}
    assert not loaded & {"numpy", "pydantic_settings", "httpx"}


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        *((name, SERVER | ESTIMATOR) for name in ("correct", "stec", "push")),
        ("calibrate", SERVER),
        ("evaluate", {"givd.store", "sqlalchemy", "fastapi"}),
        ("worker", {"fastapi", "uvicorn"}),
        ("serve", {"givd.study"}),
    ],
)
def test_a_command_loads_only_what_it_uses(command, unused):
    _, loaded = run(command, "--help")
    assert f"givd.cli.{command}" in loaded
    assert not loaded & {"matplotlib", *unused}


def test_help_lists_every_command_with_its_own_summary(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    printed, _ = run("--help")
    for command in build_app().registered_commands:
        summary = inspect.getdoc(command.callback).partition("\n\n")[0]
        assert SUMMARIES[command.name] == summary
        assert any(command.name in line and summary in line for line in printed.splitlines())


def test_every_option_and_argument_has_help():
    commands = get_command(build_app()).commands
    assert tuple(commands) == COMMANDS
    assert [(name, p.name) for name, c in commands.items() for p in c.params if not p.help] == []
