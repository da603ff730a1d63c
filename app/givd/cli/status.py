"""`givd status`: which models are in force, and why the others are not."""

import json
from collections.abc import Iterator
from typing import Annotated

import typer

from givd.client import Client
from givd.client.documents import Document


def command(
    server: Annotated[
        str, typer.Option(metavar="URL", help="The server to ask.")
    ] = "http://127.0.0.1:8000",
    as_json: Annotated[bool, typer.Option("--json", help="Print the server's answer.")] = False,
) -> None:
    """Say until when each model is in force, or why it is not."""
    with Client(server) as client:
        status = client.status()
    typer.echo(json.dumps(status, indent=2) if as_json else "\n".join(_lines(status)))


def _lines(status: Document) -> Iterator[str]:
    simulated = " (simulated data)" if status["simulated"] else ""
    yield f"At {status['time']}{simulated}; workers running: {status['workers']}"
    for name, model in status["models"].items():
        if model["in_force"]:
            state = f"in force until {model['valid_until']}"
        else:
            state = f"not in force. {model['reason']}"
            state += f" The next try is at {model['next_try_at']}." if model["next_try_at"] else ""
        yield f"{name:<10} {state}"
    for source in status["sources"]:
        newest = source["newest_data_at"] or "none"
        yield f"Source {source['name']}: {source['state']}; newest data: {newest}"
    yield from (f"Warning: {warning}" for warning in status["warnings"])
