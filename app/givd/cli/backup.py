"""`givd backup`: the database to one file."""

from pathlib import Path
from typing import Annotated

import typer

from givd.service.admin.backup import back_up, describe
from givd.service.settings import Settings


def command(file: Annotated[Path, typer.Argument(help="The zip file to write.")]) -> None:
    """Copy the database to one file, while the server runs or not."""
    typer.echo(f"Wrote {file}: {describe(back_up(Settings.load(), file))}")
