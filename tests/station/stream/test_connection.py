"""TLS, GGA and logins, with RTKLIB's `str2str` as receiver and caster."""

import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress

import pytest

from givd.gnss.geometry import Site
from givd.station.stream import connection, ntrip
from givd.station.stream.address import StreamAddress
from tests.support import streams
from tests.support.outside import program

FRAME = streams.msm(1074, 1000)


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr(connection, "FIRST_WAIT_S", 0.05)
    monkeypatch.setattr(connection, "POLL_S", 0.05)


def received(address, until, site=None):
    stop, data, said = threading.Event(), b"", []
    (watchdog := threading.Timer(20, stop.set)).start()
    for piece in connection.receive(StreamAddress.parse(address), stop, said.append, lambda: site):
        data += piece or b""
        if until(data, said):
            stop.set()
    watchdog.cancel()
    return data, said


@pytest.mark.parametrize(
    ("output", "address"),
    [
        ("tcpsvr://:{}", "tcp://127.0.0.1:{}"),
        ("ntripc://me:s3cret@:{}/TEST", "ntrip://me:s3cret@127.0.0.1:{}/TEST"),
    ],
)
def test_str2str_is_read(output, address):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [program("str2str"), "-out", output.format(port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as str2str:

        def feed(data, _):
            str2str.stdin.write(FRAME)
            return 3 * FRAME in data

        try:
            data, _ = received(address.format(port), feed, Site(13, 77.5, 900))
        finally:
            str2str.kill()
    assert 3 * FRAME in data


@contextmanager
def tls_caster(folder):
    """Sends nothing until it has had a GGA sentence."""
    pem, key, heard = folder / "caster.pem", folder / "caster.key", []
    words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=caster"
    names = "-addext", "subjectAltName=IP:127.0.0.1", "-out", pem, "-keyout", key
    subprocess.run([program("openssl"), *words.split(), *names], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem, key)

    def serve():
        with suppress(OSError), context.wrap_socket(listener.accept()[0], True) as link:
            heard.append(link.recv(4096))
            link.sendall(streams.NTRIP_2)
            heard.append(link.recv(4096))
            link.sendall(streams.chunked(FRAME))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"ntrips://127.0.0.1:{listener.getsockname()[1]}/VRS", pem, heard


def test_a_tls_caster_gets_the_login_from_netrc_and_a_position(tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password s3cret")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    with tls_caster(tmp_path) as (address, pem, heard):
        monkeypatch.setenv("SSL_CERT_FILE", str(pem))
        data, _ = received(address, lambda data, _: data, Site(13, 77.5, 900))
    assert data == FRAME
    assert b"Basic bWU6czNjcmV0" in heard[0]
    assert b",1300.00000,N,07730.00000,E," in heard[1]


def test_an_unknown_certificate_gets_no_request(tmp_path):
    with tls_caster(tmp_path) as (address, _, heard):
        _, said = received(address, lambda _, said: said)
    assert "certificate is not trusted" in said[0]
    assert not heard


def test_gga_carries_rounded_minutes_into_degrees():
    sentence = ntrip.gga(Site(-12.99999999999, 290.25, 5), 3661)
    assert sentence.startswith(b"$GPGGA,010101.00,1300.00000,S,06945.00000,W,1,")
