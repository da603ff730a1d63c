"""The arguments and messages of the commands that read receiver files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

Files = Annotated[
    list[Path], typer.Argument(help="RINEX observation files or observation tables, packed or not.")
]
Orbits = Annotated[list[Path] | None, typer.Option(help="An SP3 orbit file. Repeat for more.")]
Biases = Annotated[
    list[Path] | None, typer.Option(help="A Bias-SINEX, CODE DCB or IONEX file. Repeat for more.")
]
Systems = Annotated[
    str | None, typer.Option(help="System letters, such as GEI. Receiver files default to GI.")
]


def tell(*lines: str) -> None:
    for line in lines:
        typer.echo(line, err=True)


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields the function that advances the bar, which is drawn only on a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(title, total=total)
        yield lambda count: progress.advance(task, count)
