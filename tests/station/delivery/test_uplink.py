import json
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from givd.errors import InputError
from givd.gnss.observations import Observations
from givd.station.delivery.uplink import Uplink, UplinkError, backoff_s
from tests.support.following import arc_rows

RECEIPT = {"accepted": 1, "duplicates": 0, "rejected": [], "rejected_count": 0}


@pytest.fixture
def scripted():
    """An uplink to a server that gives the listed answers in turn; None drops the connection."""
    answers = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            answers[0] = answers[0][self.path]
            self.do_POST()

        def do_POST(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if answer := answers.pop(0):
                self.send_response(answer[0])
                for header in answer[2:]:
                    self.send_header(*header)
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


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_respected(scripted, monkeypatch, as_date):
    uplink, answers = scripted
    monkeypatch.setattr(time, "sleep", (waits_s := []).append)
    asked = formatdate(time.time() + 300, usegmt=True) if as_date else "300"
    answers += [(429, {}, ("Retry-After", asked)), (200, RECEIPT)]
    uplink.send(Observations.empty())
    assert waits_s == [pytest.approx(300, abs=10)]


def test_a_table_too_large_for_a_proxy_goes_in_halves(scripted):
    uplink, answers = scripted
    answers += [(413, ""), (200, RECEIPT), (200, RECEIPT)]
    assert uplink.send(arc_rows(0, 2)).accepted == 2


def test_backoff_grows_to_a_limit_with_jitter():
    waits_s = {backoff_s(10_000) for _ in range(20)}
    assert backoff_s(0) <= 1 < 30 <= min(waits_s) < max(waits_s) <= 60


@pytest.mark.parametrize("refusal", [None, 400, 404, 422])
def test_layered_biases_are_asked_for_first(scripted, refusal):
    uplink, answers = scripted
    biases = 200, {"satellites": [], "receivers": []}
    answers.append({"/v1/biases?model=layered": (refusal, {}) if refusal else biases})
    answers += [{"/v1/biases": biases}] * bool(refusal)
    assert uplink.biases() is not None
    assert not answers


def test_a_proxy_that_wants_a_login_in_place_of_the_token_is_named(scripted):
    uplink, answers = scripted
    answers.append((401, "", ("WWW-Authenticate", 'Basic realm="givd"')))
    with pytest.raises(UplinkError, match="proxy wants a login in place of the token"):
        uplink.send(Observations.empty())
