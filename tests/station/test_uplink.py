import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from givd.errors import InputError
from givd.gnss.observations import Observations
from givd.station.uplink import Uplink, UplinkError

RECEIPT = {"accepted": 1, "duplicates": 0, "rejected": [], "rejected_count": 0}


@pytest.fixture
def scripted():
    """An uplink to a server that gives the listed answers in turn; None drops the connection."""
    answers = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            if answer := answers.pop(0):
                self.send_response(answer[0])
                self.end_headers()
                self.wfile.write(json.dumps(answer[1]).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        with Uplink(f"http://127.0.0.1:{http.server_port}", "token", waits_s=(0, 0, 0)) as uplink:
            yield uplink, answers
        http.shutdown()


def test_passing_failures_are_retried(scripted):
    uplink, answers = scripted
    answers += [None, (502, ""), (429, {}), (200, RECEIPT)]
    assert uplink.send(Observations.empty()).accepted == 1


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ([None] * 4, "cannot reach"),
        ([(503, {"detail": "no database"})] * 4, "503: no database"),
        ([(401, {"detail": "unknown token"})], "unknown token. Check GIVD_STATION_TOKEN"),
        ([(200, "welcome")], "does not answer as a givd server"),
    ],
)
def test_a_lasting_failure_is_named(scripted, script, message):
    uplink, answers = scripted
    answers += script
    with pytest.raises(UplinkError, match=message):
        uplink.send(Observations.empty())
    assert not answers


@pytest.mark.parametrize(
    ("token", "message"), [("", "GIVD_STATION_TOKEN"), ("t", "not an address")]
)
def test_bad_settings_are_refused_before_any_request(token, message):
    with pytest.raises(InputError, match=message):
        Uplink("no scheme", token)
