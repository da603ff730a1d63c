import gzip
import json
import select
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.api.limits import body as body_limits
from givd.api.limits.body import nesting
from givd.client import Client
from givd.gnss.geometry import Rays
from givd.gnss.timescales import format_time
from tests.support.server import SLOT_S, bearer
from tests.support.wire import connect, head, read_answer

HEADER = b"station,time,satellite,signals,azimuth_deg,elevation_deg,stec_tecu\n"
TEXT = st.text('[]{}"\\aé')
JSON = st.recursive(TEXT, lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner))


def depth(value):
    if isinstance(value, str):
        return 0
    return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)


@given(JSON)
def test_nesting_is_that_of_the_parsed_document(value):
    assert nesting(json.dumps(value).encode()) == depth(value)


@pytest.mark.parametrize(
    ("parts", "status", "cause"),
    [
        ((b"", b" ", 65 << 20), 413, "67,108,864 bytes, unpacked"),
        ((HEADER, b"x\n", 1_000_001), 413, "1,000,000 rows"),
        ((b"[", b"{},", 1_000_002), 413, "1,000,000 rows"),
        ((b"[", b"0,", 12_000_000), 413, "12,000,000 values"),
        ((b"", b"[", 17), 422, "nested over 16"),
        (("[".encode("utf-16"), "[".encode("utf-16-le"), 16), 422, "nested over 16"),
    ],
)
def test_a_small_packed_table_cannot_hide_its_size(fitted, parts, status, cause):
    start, unit, count = parts
    answer = fitted.admin.post("/v1/observations", content=gzip.compress(start + unit * count, 1))
    assert answer.status_code == status
    assert cause in answer.json()["detail"]


@pytest.mark.parametrize(("known", "size", "status"), [(False, 999, 401), (True, 65 << 20, 413)])
def test_a_push_is_refused_before_its_body_is_sent(fitted, known, size, status):
    token = bearer(fitted.admin_token if known else "wrong")
    with connect(fitted) as connection:
        connection.sendall(head("POST /v1/observations", Content_Length=size, **token))
        assert read_answer(connection)[0] == status


def test_a_token_that_is_nearly_right_is_wrong(fitted):
    token = fitted.admin_token.encode()
    for near in (token[:-1], token + b"x", token.upper(), token + b"\xff"):
        headers = {"Authorization": b"Bearer " + near}
        assert fitted.client.post("/v1/observations", headers=headers).status_code == 401


@pytest.mark.parametrize(("step_bytes", "status"), [(0, 408), (1, 408), (200, 200)])
def test_a_slow_body_passes_and_a_trickle_does_not(fitted, monkeypatch, step_bytes, status):
    monkeypatch.setattr(body_limits, "MAX_STALL_S", 0.5)
    body = b'{"rays": []}'.ljust(3000)
    with connect(fitted) as connection:
        connection.sendall(
            head("POST /v1/delays", Content_Length=len(body), Content_Type="application/json")
        )
        deadline_s = time.monotonic() + 10
        while body and not select.select([connection], [], [], 0.06)[0]:
            assert time.monotonic() < deadline_s
            connection.sendall(body[:step_bytes])
            body = body[step_bytes:]
        assert read_answer(connection)[0] == status


@pytest.mark.parametrize(("periods", "status"), [(300, 200), (301, 422)])
def test_a_batch_may_need_a_days_fits(fitted, periods, status):
    ray = {"latitude_deg": 20, "longitude_deg": 80, "azimuth_deg": 0, "elevation_deg": 45}
    rays = [ray | {"time": format_time(SLOT_S + 150 * step)} for step in range(2 * periods)]
    assert fitted.client.post("/v1/delays", json={"rays": rays}).status_code == status


def test_the_client_splits_a_batch_of_many_days(fitted):
    times_s = SLOT_S - 300.0 * np.arange(1000)[::-1]
    with Client(fitted.url, http=fitted.client) as client:
        found = client.delays(Rays.of(times_s, 20, 80, 0, 45))
    assert np.flatnonzero(np.isfinite(found.stec_tecu)).tolist() == [999]
