"""The caster as a process of its own, so that its clients and the API's never meet."""

import asyncio
import socket
from contextlib import suppress
from functools import partial
from threading import Event

from givd.caster.mounts import current_frames
from givd.caster.server import Caster, Limits
from givd.runtime.signals import stop_on_signals
from givd.service.app import Service
from givd.service.logs import configure_logging
from givd.service.settings import Settings

_POLL_S = 0.1


def run_caster(settings: Settings, listener: socket.socket) -> None:
    """Cast until SIGTERM or SIGINT. Call it from the main thread."""
    configure_logging(settings, "caster")
    with stop_on_signals() as stop, Service.open(settings) as service:
        caster = Caster(settings, partial(current_frames, service), Limits())
        caster.current_settings = lambda: service.settings
        asyncio.run(_cast(caster, listener, stop))


async def _cast(caster: Caster, listener: socket.socket, stop: Event) -> None:
    serving = asyncio.create_task(caster.serve(listener))
    while not (stop.is_set() or serving.done()):
        await asyncio.sleep(_POLL_S)
    serving.cancel()
    with suppress(asyncio.CancelledError):
        await serving
