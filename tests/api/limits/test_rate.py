import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.api.limits.rate import Buckets, client_of
from tests.support.server import running_server


def test_a_burst_is_twenty_seconds_worth_and_then_refills_at_the_rate():
    buckets = Buckets(4)
    assert [buckets.take("a", 100) for _ in range(82)] == [0] * 80 + [0.25] * 2
    assert buckets.take("b", 100) == 0
    assert [buckets.take("a", 101) for _ in range(5)] == [0] * 4 + [0.25]
    assert [buckets.take("a", 9000) for _ in range(81)].count(0) == 80


def test_the_default_burst_is_a_thousand_whatever_the_clock_reads():
    buckets = Buckets(50)
    assert [buckets.take("a", 1234567.891) for _ in range(1100)].count(0) == 1000


def test_a_very_low_rate_still_lets_a_request_in():
    buckets = Buckets(1 / 64)
    assert [buckets.take("a", now_s) for now_s in (0, 1, 64)] == [0, 63, 0]


@given(st.lists(st.floats(0, 2), min_size=100, max_size=300))
def test_no_timing_beats_the_burst_plus_the_rate(gaps_s):
    buckets, now_s, passed = Buckets(0.5), 0.0, 0
    for gap_s in gaps_s:
        now_s += gap_s
        passed += not buckets.take("a", now_s)
    assert 10 <= passed <= 10 + 0.5 * now_s + 1e-3


def test_a_full_table_forgets_quiet_clients_and_not_a_busy_one():
    buckets = Buckets(1 / 64, max_clients=3)
    for name in "abcde":
        buckets.take("busy", 0)
        buckets.take(name, 0)
    assert buckets.take("busy", 0) > 0
    assert buckets.take("a", 0) == 0


def test_an_ipv6_client_is_its_64_bit_network():
    assert client_of("2001:db8::1") == client_of("2001:DB8:0:0:f::2") != client_of("2001:db8:0:1::")
    assert client_of("::ffff:192.0.2.1") == client_of("192.0.2.1") != client_of("::ffff:192.0.2.2")
    assert len(client_of("not:an address" * 1000)) == 64


@pytest.mark.parametrize(("proxies", "other_status"), [("127.0.0.1", 200), ("192.0.2.9", 429)])
def test_only_a_trusted_proxy_may_name_the_client(database_url, proxies, other_status):
    variables = {"GIVD_RATE_LIMIT": 0.02, "GIVD_TRUSTED_PROXIES": proxies}
    with running_server(variables | {"GIVD_DATABASE_URL": database_url}) as server:

        def get(path, chain):
            return server.client.get(path, headers={"X-Forwarded-For": chain, "Origin": "null"})

        assert get("/v1/stations", "192.0.2.1").status_code == 200
        refused = get("/v1/stations", "192.0.2.77, 192.0.2.1")  # the client wrote the first
        assert refused.json()["status"] == refused.status_code == 429
        assert 1 <= int(refused.headers["retry-after"]) <= 50
        assert refused.headers["access-control-allow-origin"] == "*"
        assert get("/v1/stations", "192.0.2.2").status_code == other_status
        assert {get(path, "192.0.2.1").status_code for path in ("/healthz", "/readyz")} == {200}
