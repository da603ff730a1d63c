"""The one HTTP client, through its three users: the library, the station and the demo."""

import logging
import socket
import threading
import traceback
from base64 import b64encode
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from givd import client as lib
from givd.client.transport import MAX_CACHED_ANSWERS, Transport, without_credentials
from givd.errors import GivdError, InputError
from givd.station.delivery.uplink import BatchRefusedError, Uplink, UplinkError
from givd.station.follow.loop import Plan
from givd.study.demo import Feed

PASSWORD = "s3cret"


def library(url):
    with lib.Client(url) as client:
        client.grid()


def station(url):
    with Uplink(url, "token", on_retry=print, waits_s=(0,)) as uplink:
        uplink.site("BANG")


def demo(url):
    with httpx.Client(base_url=url) as http:
        Feed(http, ()).advance(0)


@contextmanager
def answering(status):
    """Yields a URL with a password, and the Authorization headers that reach its server."""
    logins = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            logins.append(self.headers["Authorization"])
            self.send_response(status)
            self.send_header("Location", f"{url}/moved")
            self.end_headers()
            self.wfile.write(b"{}")

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        url = f"http://me:{PASSWORD}@127.0.0.1:{http.server_port}"
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield url, logins
        finally:
            http.shutdown()


@pytest.fixture
def output_of(caplog, capsys, monkeypatch):
    """All that a failing call shows: its traceback, the log and what it prints."""
    monkeypatch.setenv("no_proxy", "*")
    caplog.set_level(logging.INFO)

    def output_of(user, url, error):
        with pytest.raises(error) as raised:
            user(url)
        trace = traceback.format_exception(raised.value)
        return "".join([*trace, caplog.text, *capsys.readouterr()])

    return output_of


@pytest.mark.parametrize(
    ("user", "status", "error", "cause"),
    [
        (library, 200, lib.BadAnswerError, "did not answer as a givd server"),
        (library, 400, lib.RefusedError, "400: Bad Request"),
        (library, 503, lib.UnavailableError, "503: Service Unavailable"),
        (station, 200, UplinkError, "does not answer as a givd server"),
        (station, 301, UplinkError, "moved to http://127.0.0.1:"),
        (station, 400, BatchRefusedError, "400: Bad Request"),
        (station, 503, UplinkError, "Trying again"),
        (demo, 200, GivdError, "is not a demo"),
        (demo, 301, GivdError, "moved to http://127.0.0.1:"),
        (demo, 503, GivdError, "503: Service Unavailable"),
    ],
)
def test_a_password_is_sent_but_never_shown(output_of, user, status, error, cause):
    with answering(status) as (url, logins):
        output = output_of(user, url, error)
    assert set(logins) == {"Basic " + b64encode(f"me:{PASSWORD}".encode()).decode()}
    assert cause in output
    assert PASSWORD not in output


@pytest.mark.parametrize(
    ("user", "error"),
    [(library, lib.UnreachableError), (station, UplinkError), (demo, httpx.ConnectError)],
)
def test_an_unreachable_server_shows_no_password(output_of, user, error):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://me:{PASSWORD}@127.0.0.1:{closed.getsockname()[1]}"
        assert PASSWORD not in output_of(user, url, error)


@pytest.mark.parametrize("user", [library, station, lambda url: Plan([url], "").check()])
@pytest.mark.parametrize("url", ["ftp://me:{}@127.0.0.1", "http://me:{}/x@127.0.0.1"])
def test_a_bad_url_shows_no_password(output_of, user, url):
    assert PASSWORD not in output_of(user, url.format(PASSWORD), InputError)


@pytest.mark.parametrize("login", ["", "me@", "me:pw@", "me:p@w@", "me:1/w@", "me:p?#\nw@"])
@pytest.mark.parametrize("scheme", ["", "http://"])
def test_only_the_credentials_are_removed(scheme, login):
    assert without_credentials(f"{scheme}{login}127.0.0.1:80/v1") == f"{scheme}127.0.0.1:80/v1"


def test_the_least_recently_used_answer_leaves_the_cache():
    statuses = []

    def respond(request):
        statuses.append(304 if "If-None-Match" in request.headers else 200)
        body = b"7" if statuses[-1] == 200 else b""
        return httpx.Response(statuses[-1], headers={"ETag": '"a"'}, content=body)

    http = httpx.Client(transport=httpx.MockTransport(respond))
    transport = Transport("http://127.0.0.1", timeout_s=1, http=http)
    for page in [*range(MAX_CACHED_ANSWERS), 0, MAX_CACHED_ANSWERS, 0, 1]:
        assert transport.get("/", {"page": page}, int) == 7
    assert statuses[-4:] == [304, 200, 304, 200]
