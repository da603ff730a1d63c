"""Write docs/commands.md and docs/settings.md from the command line and the settings classes."""

import inspect
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from givd.cli import build_app
from givd.gnss.region import Region
from givd.models.settings import Cadence
from givd.service.settings import Settings

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- Written by scripts/make_reference.py. Edit the source, then run it. -->"

# Read directly from the environment, by commands that do not load the server's settings.
OTHER_VARIABLES = {
    "GIVD_STATION_TOKEN": "The station's token, for `givd push`.",
    "GIVD_NTRIP_PASSWORD": "The password for an `ntrip://user@host/mount` source.",
    "GIVD_DOWNLOAD_PASSWORD": "The password for a network file's address that names a user.",
}
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def table(header: list[str], rows: list[list[str]]) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(" ".join(c.split()).replace("|", "\\|") for c in cells) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def shown(value: Any) -> str:
    """A default, as it would be typed."""
    if isinstance(value, Region):
        return ",".join(map(shown, vars(value).values()))
    if isinstance(value, tuple | list):
        items = ",".join(map(shown, value))
        return items if all(isinstance(item, str) for item in value) else f"[{items}]"
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def parameter_row(parameter: Any) -> list[str]:
    if parameter.param_type_name == "argument":
        name = (parameter.metavar or parameter.name).upper()
    else:
        name = ", ".join(parameter.opts + parameter.secondary_opts)
    notes = [parameter.help or ""]
    if parameter.required:
        notes.append("Required.")
    elif not getattr(parameter, "is_flag", False) and shown(parameter.default):
        notes.append(f"Default `{shown(parameter.default)}`.")
    return [f"`{name}`", " ".join(notes)]


def command_sections(name: str, command: Any, seen: dict[tuple[str, ...], str]) -> list[str]:
    """The command's section and its subcommands'. `seen` holds the options already described."""
    parts = [f"## {name}", inspect.cleandoc(command.help or "")]
    rows, shared = [], dict[str, list[str]]()
    for row in (parameter_row(p) for p in command.params if not getattr(p, "hidden", False)):
        first = seen.setdefault(tuple(row), name)
        if first == name:
            rows.append(row)
        else:
            shared.setdefault(first, []).append(row[0])
    for first, names in shared.items():
        rows.append([", ".join(names), f"As for [`{first}`](#{first.replace(' ', '-')})."])
    if rows:
        parts.append(table(["Argument", "Meaning"], rows))
    for child_name, child in getattr(command, "commands", {}).items():
        parts += command_sections(f"{name} {child_name}", child, seen)
    return parts


def commands_page() -> str:
    intro = (
        "Times are ISO 8601, and UTC if they have no zone. Bad input exits non-zero with one line\n"
        "that names the file, the line and the cause."
    )
    sections = command_sections("givd", typer.main.get_command(build_app()), {})
    return "\n\n".join(["# Commands", NOTICE, intro, *sections]) + "\n"


def setting_row(variable: str, field: FieldInfo) -> list[str]:
    if not field.description:
        raise ValueError(f"{variable} has no description")
    limits = [
        f"{sign} {shown(getattr(rule, bound))}"
        for rule in field.metadata
        for bound, sign in BOUNDS.items()
        if hasattr(rule, bound)
    ]
    default = "" if field.default_factory else shown(field.default)
    meaning = field.description + (f" ({', '.join(limits)})" if limits else "")
    return [f"`{variable}`", f"`{default}`" if default else "", meaning]


def settings_page() -> str:
    fields = Settings.model_fields
    models = {name: f.default for name, f in fields.items() if isinstance(f.default, Cadence)}
    server = [setting_row(f"GIVD_{n.upper()}", f) for n, f in fields.items() if n not in models]
    parts = [
        "# Settings",
        NOTICE,
        "Settings are environment variables, and an empty one counts as unset. Give every process\n"
        "on one database the same model settings.",
        "## Server",
        table(["Variable", "Default", "Meaning"], server),
        "## Schedule",
        "Each model has these settings, named as in `GIVD_ASHF__INTERVAL_S=1800`.",
        schedule_tables(models),
        "## Models",
        table(["Variable", "Default", "Meaning"], model_rows(models)),
        "## Station",
        table(["Variable", "Meaning"], [[f"`{k}`", v] for k, v in OTHER_VARIABLES.items()]),
    ]
    return "\n\n".join(parts) + "\n"


def schedule_tables(models: dict[str, Any]) -> str:
    example = type(models["ashf"]).model_fields
    names = list(Cadence.model_fields)
    meanings = "\n".join(f"- `{name.upper()}`: {example[name].description}" for name in names)
    rows = [[f"`{m}`", *(shown(getattr(s, name)) for name in names)] for m, s in models.items()]
    return meanings + "\n\n" + table(["Model", *(f"`{name.upper()}`" for name in names)], rows)


def model_rows(models: dict[str, BaseModel]) -> list[list[str]]:
    return [
        setting_row(f"GIVD_{model}__{name}".upper(), field)
        for model, settings in models.items()
        for name, field in type(settings).model_fields.items()
        if name not in Cadence.model_fields
    ]


PAGES = {"commands.md": commands_page, "settings.md": settings_page}

if __name__ == "__main__":
    for page, write in PAGES.items():
        (DOCS / page).write_text(write(), encoding="utf-8")
