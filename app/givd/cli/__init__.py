"""The `givd` command: one module per subcommand, each with a function called `command`."""

import io
import os
import sys
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from givd import installs
from givd.errors import GivdError

if TYPE_CHECKING:  # the client's install has no Typer
    import typer

# The first line of each command's docstring, so that `givd --help` need import none of them.
SUMMARIES = {
    "demo": "Run the server on a simulated Indian network, in a data folder of its own.",
    "serve": "Migrate the database, then run the API and the scheduler.",
    "worker": "Run the schedule and refits, without the API.",
    "status": "Say until when each model is in force, or why it is not.",
    "backup": "Copy the database to one file, while the server runs or not.",
    "restore": "Fill an empty database from a backup.",
    "stec": "Turn receiver files into a table of levelled slant TEC, and vertical TEC if asked.",
    "push": "Send a station's files or stream to a server. The token "
    "comes from GIVD_STATION_TOKEN.",
    "collect": "Gather a network file's sources for a server. The token "
    "comes from GIVD_ADMIN_TOKEN.",
    "calibrate": "Estimate a receiver's code biases from a day of its own observations.",
    "fetch": "Download a span of a network's observations, orbits and biases.",
    "replay": "Store past data, then run every scheduled fit over its span.",
    "reprocess": "Turn an archive into final maps, biases and calibrated rows. Needs no server.",
    "export": "Write any product as a file, from the fits in the database.",
    "correct": "Estimate each ray's delay from one frequency, and flag plasma depletions.",
    "plot": "Plot maps, animations, sections and biases, or a station's TEC curves and statistics.",
    "evaluate": "Score the models on sites that they never saw. Needs no server.",
    # Last, where Typer lists a group of commands.
    "station": "Add, list and remove stations.",
}
COMMANDS = tuple(SUMMARIES)
_OF_STATIONS = (
    "GIVD_STATION_TOKEN",
    "GIVD_ADMIN_TOKEN",
    "GIVD_NTRIP_PASSWORD",
    "GIVD_DOWNLOAD_PASSWORD",
    "GIVD_DATA_DIR",
)


def build_app(names: tuple[str, ...] = COMMANDS) -> "typer.Typer":
    """The program with these commands, whose modules are imported now."""
    return _build_app(listed=names, loaded=names)


def _build_app(listed: Sequence[str], loaded: Sequence[str]) -> "typer.Typer":
    import typer

    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback(invoke_without_command=True)
    def root(
        show_version: bool = typer.Option(False, "--version", help="Print the version."),
    ) -> None:
        """A ground-segment ionospheric correction server."""
        if show_version:
            _print_version()

    for name in listed:
        if name in loaded:
            command = import_module(f"givd.cli.{name}").command
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name)
            else:
                app.command(name)(command)
        else:
            app.command(name, help=SUMMARIES[name])(lambda: None)
    return app


def mistyped_variables(names: Iterable[str]) -> list[str]:
    """A warning for each `GIVD_*` variable that nothing reads, without its value."""
    others = [n for n in names if n.upper().startswith("GIVD_") and n not in _OF_STATIONS]
    try:
        known = _setting_names() if others else []
    except ModuleNotFoundError:  # the client's install, which reads no variable
        return []
    warnings = []
    for name in sorted(others):
        if name.upper() not in known:
            endings = [each.removeprefix("GIVD_") for each in (*known, *_OF_STATIONS)]
            meant = get_close_matches(name.upper().removeprefix("GIVD_"), endings, 1, 0.7)
            hint = f"; did you mean GIVD_{meant[0]}?" if meant else "."
            warnings.append(f"{name} is not a setting{hint}")
    return warnings


def _setting_names() -> list[str]:
    from givd.service.settings import Settings  # only now, so that a station does not load it

    names = []
    for name, field in Settings.model_fields.items():
        nested = getattr(field.annotation, "model_fields", ())
        names += [name, *(f"{name}__{inner}" for inner in nested)]
    return [f"GIVD_{name.upper()}" for name in names]


def _print_version() -> None:
    print(f"givd {installs.version()}")
    if len(found := installs.installed()) > 1:
        both = " and ".join(f"{name} {version}" for name, version in found.items())
        print(
            f"givd: {both} are both installed, and share their files. "
            "Uninstall both, and then install the one that you want.",
            file=sys.stderr,
        )


def _answer_without_typer(words: Sequence[str]) -> None:
    """`--version` or the help, in the client's install."""
    if unknown := [word for word in words if word not in ("--help", "--version")]:
        sys.exit(f"givd: there is no command or option {unknown[0]}. See givd --help.")
    if "--version" in words:
        return _print_version()
    print("Usage: givd [--version] [--help] COMMAND [ARGS]...\n")
    print("This install is the Python library givd.client. Each command needs a larger one.")
    for install in installs.INSTALLS:
        print(f"\n{install.advice}")
        print(*(f"  {name:<10} {SUMMARIES[name]}" for name in install.commands), sep="\n")
    return None


def main() -> None:
    # Only the chosen command is imported, so a station never loads the server's packages.
    # No option before the command takes a value, so the first other word names it.
    command = next((word for word in sys.argv[1:] if not word.startswith("-")), "")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # Windows redirects in a code page
    try:
        for warning in mistyped_variables(os.environ):
            print(f"givd: {warning}", file=sys.stderr)
        if command in COMMANDS or find_spec("typer"):
            _build_app(listed=COMMANDS, loaded=[command])(prog_name="givd")
        else:
            _answer_without_typer(sys.argv[1:])
    except ModuleNotFoundError as error:
        module = (error.name or "").partition(".")[0]
        if not (install := installs.install_with(command, module)):
            raise
        sys.exit(f"givd: givd {command} lacks packages, such as {module}. {install.advice}")
    except GivdError as error:
        sys.exit(f"givd: {error}")
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        sys.exit(f"givd: {where}{error.strerror or error}")
