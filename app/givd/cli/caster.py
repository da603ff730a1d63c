"""The option by which `givd serve` and `givd demo` start the NTRIP caster."""

from typing import Annotated

import typer

from givd.service.settings import Settings

CasterPort = Annotated[
    int | None,
    typer.Option(min=0, max=65535, help="Also cast SSR messages by NTRIP; 2101 is usual."),
]


def with_caster_port(settings: Settings, port: int | None) -> Settings:
    return settings if port is None else settings.model_copy(update={"caster_port": port})
