"""The caster as a process of its own, so that its clients and the API's never meet."""

import asyncio
import signal
import socket
from contextlib import suppress
from functools import partial

from givd.caster.mounts import current_frames
from givd.caster.server import Caster, Limits
from givd.service.app import Service
from givd.service.logs import configure_logging
from givd.service.settings import Settings


def run_caster(settings: Settings, listener: socket.socket) -> None:
    """Cast until SIGTERM. Call it from the main thread."""
    configure_logging(settings, "caster")
    asyncio.run(_cast(settings, listener))


async def _cast(settings: Settings, listener: socket.socket) -> None:
    task = asyncio.current_task()
    assert task
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    with Service.open(settings) as service, suppress(asyncio.CancelledError):
        await Caster(settings, partial(current_frames, service), Limits()).serve(listener)
