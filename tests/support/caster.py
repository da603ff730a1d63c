"""A caster on a loopback port, with frames that the caller chooses, and RTKLIB as its client."""

import asyncio
import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass

import httpx

from givd.caster.server import Caster, Limits
from givd.runtime.server import listen
from givd.service.settings import Settings
from tests.support.outside import program


@dataclass
class Running:
    caster: Caster
    port: int
    v2: httpx.Client

    def ask(self, request):
        client = socket.create_connection(("127.0.0.1", self.port), timeout=20)
        with client:
            client.sendall(request)
            return client.makefile("rb")

    def answer(self, request):
        with self.ask(request) as stream:
            return stream.read()

    def await_connections(self, count):
        deadline_s = time.monotonic() + 20
        while self.caster.connections != count:
            assert time.monotonic() < deadline_s
            time.sleep(0.01)


@contextmanager
def casting(frames=str.encode, settings=None, **limits):
    caster = Caster(settings or Settings(), frames, Limits(**{"reuse_s": 0} | limits))
    stop = threading.Event()

    async def run():
        task = asyncio.create_task(caster.serve(listener))
        await asyncio.to_thread(stop.wait)
        task.cancel()

    listener = listen("127.0.0.1", 0)
    port, headers = listener.getsockname()[1], {"Ntrip-Version": "Ntrip/2.0"}
    url = f"http://127.0.0.1:{port}"
    thread = threading.Thread(target=asyncio.run, args=(run(),))
    thread.start()
    try:
        with httpx.Client(base_url=url, headers=headers, trust_env=False, verify=False) as v2:
            yield Running(caster, port, v2)
    finally:
        stop.set()
        thread.join()


@contextmanager
def str2str(port, mount, path, *options):
    """Yields the process, which saves the stream at `path`."""
    source = f"ntrip://127.0.0.1:{port}/{mount}"
    command = program("str2str"), "-in", source, "-out", f"file://{path}", *options
    with subprocess.Popen(command, cwd=path.parent, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()
