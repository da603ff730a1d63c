"""The `givd` command: one module per subcommand, each with a function called `command`."""

import sys
from importlib import import_module
from importlib.metadata import version

import typer

from givd.errors import GivdError

COMMANDS = (
    "demo",
    "serve",
    "worker",
    "backup",
    "restore",
    "stec",
    "push",
    "calibrate",
    "replay",
    "export",
    "correct",
    "plot",
    "evaluate",
)


def build_app(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback(invoke_without_command=True)
    def root(
        show_version: bool = typer.Option(False, "--version", help="Print the version."),
    ) -> None:
        """A ground-segment ionospheric correction server."""
        if show_version:
            typer.echo(f"givd {version('givd')}")

    for name in names:
        app.command(name)(import_module(f"givd.cli.{name}").command)
    return app


def main() -> None:
    # Only the chosen command is imported, so a station never loads the server's packages.
    chosen = tuple(name for name in sys.argv[1:2] if name in COMMANDS)
    try:
        build_app(chosen or COMMANDS)(prog_name="givd")
    except GivdError as error:
        sys.exit(f"givd: {error}")
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        sys.exit(f"givd: {where}{error.strerror or error}")
