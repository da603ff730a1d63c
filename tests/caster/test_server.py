"""A caster on a loopback port, with frames that the test chooses."""

import asyncio
import socket
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass

import httpx
import pytest

from givd.caster.server import Caster, Limits
from givd.errors import GivdError
from givd.runtime.caster import run_caster
from givd.runtime.server import listen, serve
from givd.service.settings import Settings

V1 = b"GET /VTEC_IGS HTTP/1.0\r\nUser-Agent: NTRIP test\r\n\r\n"
ICY = b"ICY 200 OK\r\n\r\n"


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


def test_each_version_is_answered_at_once_in_its_own_form():
    with casting() as running:
        with running.ask(V1) as stream:
            assert stream.read(len(ICY) + 8) == ICY + b"VTEC_IGS"
        with running.v2.stream("GET", "/VTEC_RTCM") as answer:
            assert answer.headers["content-type"] == "gnss/data"
            assert next(answer.iter_bytes()) == b"VTEC_RTCM"
        running.await_connections(0)


def test_the_source_table_lists_both_mounts():
    with casting() as running:
        table = running.v2.get("/")
        *records, last = table.text.splitlines()
        assert (table.headers["content-type"], last) == ("gnss/sourcetable", "ENDSOURCETABLE")
        assert [(r.split(";")[1], r.count(";")) for r in records] == [
            ("VTEC_IGS", 18),
            ("VTEC_RTCM", 18),
        ]
        old = running.answer(b"GET /OTHER HTTP/1.0\n\n")
        assert old.startswith(b"SOURCETABLE 200 OK\r\n")
        assert old.endswith(b"\r\n\r\n" + table.content)
        assert running.v2.get("/OTHER").status_code == 404


def test_a_password_guards_the_streams():
    with casting(settings=Settings(caster_user="rover", caster_password="pä:ss")) as running:
        assert running.answer(V1).startswith(b"HTTP/1.0 401")
        for auth, status in (("rover", "pä:ss"), 200), (("rover", "pä"), 401), (("", "pä:ss"), 401):
            with running.v2.stream("GET", "/VTEC_IGS", auth=auth) as answer:
                assert answer.status_code == status
        assert ";none;B;N;" in running.v2.get("/").text


def test_the_stream_repeats_and_is_silent_without_a_fit_or_after_a_fault():
    script = iter([b"a", b"", None, b"b"])
    with (
        casting(lambda _: bytes(next(script, b"")), interval_s=0.05) as running,
        running.v2.stream("GET", "/VTEC_IGS") as answer,
    ):
        pieces = answer.iter_bytes(1)
        assert [next(pieces), next(pieces)] == [b"a", b"b"]


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (b"\xd3\x00\r\n\r\n", b"400"),
        (b"SOURCE secret /VTEC_IGS\r\n\r\n", b"405"),
        (b"GET /" + b"x" * 300, b"431"),
        (b"GET / HTTP/1.0\r\n" + b"A: b\r\n" * 50, b"431"),
    ],
)
def test_bad_requests_are_refused(request_bytes, status):
    with casting(request_bytes=200) as running:
        assert running.answer(request_bytes).split()[1] == status


def test_a_silent_client_is_dropped():
    with casting(handshake_s=0.1) as running:
        assert running.answer(b"GET /VTEC") == b""


def test_a_client_that_stops_reading_delays_nobody_and_is_dropped():
    with (
        casting(lambda _: bytes(50_000), interval_s=0.01, stall_s=1.5) as running,
        running.ask(V1),
        running.ask(V1) as lively,
    ):
        assert len(lively.read(500_000)) == 500_000
        assert running.caster.connections == 2
        deadline_s = time.monotonic() + 20
        while running.caster.connections == 2:
            assert lively.read(50_000)
            assert time.monotonic() < deadline_s
        assert len(lively.read(500_000)) == 500_000


def test_connections_are_limited():
    with casting(connections=1) as running:
        with running.ask(V1):
            running.await_connections(1)
            assert running.answer(b"").split()[1] == b"503"
        running.await_connections(0)
        assert running.v2.get("/").is_success


def test_a_taken_port_or_half_a_login_stops_the_start(tmp_path):
    with listen("127.0.0.1", 0) as taken:
        settings = Settings(data_dir=tmp_path, caster_port=taken.getsockname()[1])
        with pytest.raises(GivdError, match="--caster-port"):
            serve(settings, "127.0.0.1", 0, caster=run_caster)
    with pytest.raises(GivdError, match="set both"):
        serve(settings.model_copy(update={"caster_user": "a"}), "127.0.0.1", 0, caster=run_caster)
