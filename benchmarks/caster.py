"""Whether RTKLIB's `str2str` stays on the caster for five minutes: `python -m benchmarks.caster`.

Each mount of `givd serve` gets a client with RTKLIB's default time-outs, on a simulated fit. So do
a caster with no fit and, as a control, one with no keep-alive. A connection is counted by its port.
"""

import argparse
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import psutil

from givd.caster.mounts import MOUNTS
from givd.formats.rtcm.frames import Framer
from givd.formats.ssr import decode_vtec_payload
from givd.service.app import Service
from givd.service.scheduling.planning import enqueue_due
from givd.service.scheduling.runner import run_next
from givd.service.settings import Settings
from givd.study.simulator import Simulator
from tests.support.caster import casting, str2str
from tests.support.processes import eventually, reserved_port, start_givd
from tests.support.service import feed

CONTROL = "no fit, no keep-alive"


def serve_a_fit(stack: ExitStack, folder: Path) -> int:
    """The caster's port."""
    settings = Settings(data_dir=folder, models=("ssr",), catch_up_s=0, grace_s=0)
    service = stack.enter_context(Service.open(settings))
    now_s, simulator = time.time(), Simulator()
    feed(service, simulator.sites, simulator.observe(now_s - 1500, now_s, step_s=300))
    enqueue_due(service)
    while run_next(service):
        pass
    port = reserved_port(stack)
    options = "--port=0", f"--caster-port={port}", "--no-worker"
    server = start_givd(stack, "serve", *options, GIVD_DATA_DIR=folder)
    eventually(lambda: "ntrip://" in server.log)
    time.sleep(10)  # the port is open before the caster's process has started
    return port


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as stack:
        port = serve_a_fit(stack, Path(temporary, "data"))
        sources = {mount: (port, mount) for mount in MOUNTS}
        for name, limits in ("no fit", {}), (CONTROL, {"keep_alive_s": 2 * seconds}):
            sources[name] = stack.enter_context(casting(lambda _: b"", **limits)).port, "VTEC_IGS"
        paths = {name: Path(temporary, f"stream{i}") for i, name in enumerate(sources)}
        clients = {
            name: psutil.Process(stack.enter_context(str2str(*source, paths[name])).pid)
            for name, source in sources.items()
        }
        seen: dict[str, list[set[int]]] = {name: [] for name in clients}
        end_s = time.monotonic() + seconds
        while time.monotonic() < end_s:
            time.sleep(2)
            for name, client in clients.items():
                connections = client.net_connections("tcp4")
                seen[name].append({c.laddr.port for c in connections if c.status == "ESTABLISHED"})
        for name, samples in seen.items():
            payloads = Framer(Counter()).payloads(paths[name].read_bytes(), is_last=True)
            print(
                f"{name}: {len(set().union(*samples))} connections in {seconds:g} s, "
                f"connected in {sum(map(bool, samples))} of {len(samples)} samples, "
                f"{len(list(map(decode_vtec_payload, payloads)))} messages"
            )
    stayed = {name for name, ports in seen.items() if ports[0] and ports == ports[:1] * len(ports)}
    if stayed != seen.keys() - {CONTROL}:
        raise SystemExit("every client but the control should have stayed connected")


if __name__ == "__main__":
    main()
