"""A caster on a loopback port, with frames that the test chooses."""

import io
import threading
import time

import pyrtklib as rtk
import pytest
from pyrtcm import ERR_RAISE, RTCMReader

from givd.caster.server import KEEP_ALIVE, Limits
from givd.client import Rays, from_frames
from givd.errors import GivdError
from givd.formats.ssr import VtecLayer, VtecMessage, encode_vtec
from givd.gnss.timescales import calendar_s
from givd.runtime.caster import run_caster
from givd.runtime.server import listen, serve
from givd.service.settings import Settings
from tests.support.caster import casting, str2str
from tests.support.processes import eventually
from tests.support.streams import frame, packed

V1 = b"GET /VTEC_IGS HTTP/1.0\r\nUser-Agent: NTRIP test\r\n\r\n"
ICY = b"ICY 200 OK\r\n\r\n"


def test_each_version_is_answered_at_once_in_its_own_form():
    with casting() as running:
        with running.ask(V1) as stream:
            assert stream.read(len(ICY) + 8) == ICY + b"VTEC_IGS"
        with running.v2.stream("GET", "/VTEC_RTCM") as answer:
            assert answer.headers["content-type"] == "gnss/data"
            assert next(answer.iter_bytes()) == b"VTEC_RTCM"
        running.await_connections(0)


def test_the_source_table_lists_every_mount():
    with casting() as running:
        table = running.v2.get("/")
        *records, last = table.text.splitlines()
        assert (table.headers["content-type"], last) == ("gnss/sourcetable", "ENDSOURCETABLE")
        assert [(r.split(";")[1], r.count(";")) for r in records] == [
            ("VTEC_IGS", 18),
            ("VTEC_RTCM", 18),
            ("VTEC_IGS_1LAYER", 18),
            ("VTEC_RTCM_1LAYER", 18),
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


def test_the_stream_repeats_and_has_no_frames_without_a_fit_or_after_a_fault():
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


def test_str2str_reconnects_to_a_silent_caster_and_stays_on_one_that_keeps_alive(tmp_path):
    assert 2 * Limits().keep_alive_s < 10  # RTKLIB's default time-out, which is shortened here
    options, kept, silent = ("-s", "2000", "-r", "1000"), [], []
    # Neither has a fit, and each is asked for frames once for each connection.
    with (
        casting(lambda mount: kept.append(mount) or b"", keep_alive_s=0.1) as first,
        casting(lambda mount: silent.append(mount) or b"", keep_alive_s=3600) as second,
        str2str(first.port, "VTEC_RTCM", tmp_path / "kept", *options),
    ):
        eventually(lambda: kept)
        with str2str(second.port, "VTEC_RTCM", tmp_path / "silent", *options):
            eventually(lambda: len(silent) > 1)
            assert (len(kept), first.caster.connections) == (1, 1)


def test_the_line_is_kept_alive_while_frames_wait_for_the_database():
    answered = threading.Event()
    with (
        casting(lambda _: answered.wait(20) and b"frame", keep_alive_s=0.01) as running,
        running.v2.stream("GET", "/VTEC_IGS") as answer,
    ):
        pieces = answer.iter_bytes(1)
        first = b"".join(next(pieces) for _ in 3 * KEEP_ALIVE)
        answered.set()
        assert first == 3 * KEEP_ALIVE
        assert b"f" in pieces


def test_decoders_pass_over_the_keep_alive():
    layer = VtecLayer(450, 1, 1, (30, 0, 0), (0,))
    vtec = encode_vtec(VtecMessage("4076.201", 18, 30, 0, 0, 0, 1.0, (layer,)))
    position = frame(packed((12, 1005), (22, 0), (38, 1e10), (2, 0), (38, 0), (2, 0), (38, 0)))
    with (
        casting(lambda _: position + vtec, interval_s=0.1, keep_alive_s=0.01) as running,
        running.ask(V1) as stream,
    ):
        assert stream.read(len(ICY)) == ICY
        received = b""
        while received.count(vtec) < 3:
            received += stream.read(1)
    assert vtec + KEEP_ALIVE in received

    reader = RTCMReader(io.BytesIO(received), quitonerror=ERR_RAISE)
    assert [message.identity for _, message in reader] == 3 * ["1005", "4076_201"]

    # RTKLIB 2.4.3 reads no VTEC message; 5 is its word for a station's position.
    rtk.init_rtcm(decoder := rtk.rtcm_t())
    assert [found for byte in received if (found := rtk.input_rtcm3(decoder, byte)) > 0] == [5] * 3

    sunday_s = calendar_s(2024, 3, 17)
    ours = from_frames("ssr", received + KEEP_ALIVE, sunday_s)
    assert ours.predict(Rays.of(sunday_s, 0, 0)).stec_tecu == pytest.approx([30])
