"""`givd restore`: a backup to an empty database."""

from pathlib import Path
from typing import Annotated

import typer

from givd.service.admin.backup import describe, restore
from givd.service.settings import Settings


def command(file: Annotated[Path, typer.Argument(help="A file from `givd backup`.")]) -> None:
    """Fill an empty database from a backup."""
    typer.echo(f"Restored {file}: {describe(restore(Settings.load(), file))}")
