"""The Compose arrangement at work: PostgreSQL, two replicas, a worker, nginx and Prometheus."""

import json
import re
import subprocess
import time
from contextlib import ExitStack

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.deployment.arrangement import APIS, DOCKER, Arrangement
from tests.faults.network import feed_half_hour, push
from tests.support.cluster import program
from tests.support.processes import eventually, freeze, http_client, published, request_refit
from tests.support.server import ADMIN_TOKEN

GRID = "/v1/grid?model=ashf"


@pytest.fixture(scope="module")
def site():
    with ExitStack() as stack:
        # The grace keeps scheduled slots behind the data, so every fit is a test's own. The long
        # interval keeps away the next slot, at which caches must let go.
        site = Arrangement(stack, GIVD_GRACE_S=3600, GIVD_ASHF__INTERVAL_S=86400)
        feed_half_hour(site.admin, time.time())
        refit(site)
        yield site


def refit(site):
    fit_id = published(request_refit(site.admin, model="ashf"))
    for name in APIS:
        eventually(lambda name=name: site.clients[name].get(GRID).json().get("fit_id") == fit_id)
    return fit_id


def cache_state(answer):
    return answer.headers["x-cache"]


def test_replicas_agree_on_the_bytes_and_the_etag(site):
    first, second = (site.clients[name].get(GRID).raise_for_status() for name in APIS)
    assert (first.content, first.headers["etag"]) == (second.content, second.headers["etag"])


def test_nginx_caches_for_as_long_as_the_api_says_and_then_revalidates(site):
    nginx = site.clients["nginx"]
    etag = site.clients["api-1"].get(GRID).headers["etag"]

    def answered(state, status, **headers):
        answer = nginx.get(GRID, headers=headers)
        assert (answer.status_code, answer.headers["etag"]) == (status, etag)
        return cache_state(answer) == state

    eventually(lambda: answered("HIT", 200))
    eventually(lambda: answered("HIT", 304, **{"If-None-Match": etag}))
    eventually(lambda: answered("REVALIDATED", 200))


def test_nginx_keeps_nothing_that_the_api_does_not_offer_to_caches(site):
    for _ in range(2):
        assert cache_state(site.clients["nginx"].get("/readyz")) == "MISS"
        assert cache_state(site.admin.get(GRID)) == "BYPASS"
    assert site.clients["nginx"].get("/metrics").status_code == 404


def test_a_new_fit_is_announced_through_nginx_at_once(site):
    with site.clients["nginx"].stream("GET", "/v1/events") as stream:
        fit_id = refit(site)
        events = (json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:"))
        assert any(event["fit_id"] == fit_id for event in events)


def test_the_api_learns_the_clients_address_whatever_the_client_claims(site):
    transport = httpx.HTTPTransport(local_address="127.0.0.2", verify=False)
    with http_client(site.ports["nginx"], ADMIN_TOKEN, transport=transport) as elsewhere:
        claim = {"X-Forwarded-For": "127.0.0.3"}
        elsewhere.post("/v1/admin/stations/BANG/enable", headers=claim).raise_for_status()
    audit = site.admin.get("/v1/admin/audit").raise_for_status().text
    assert "127.0.0.2" in audit
    assert "127.0.0.3" not in audit


def test_a_replicas_histogram_counts_the_requests_of_all_its_processes(site):
    def counted():
        families = text_string_to_metric_families(ask("/metrics").text)
        labels = {"method": "GET", "route": "/v1/stations/{id}", "status": "404"}
        samples = [s for family in families for s in family.samples if s.labels == labels]
        return sum(sample.value for sample in samples if sample.name.endswith("_count"))

    def ask(path):
        # A connection kept alive might lead to the frozen process.
        with http_client(site.ports["api-1"]) as client:
            return client.get(path)

    children = site.processes["api-1"].children()
    first, second = [child for child in children if "spawn_main" in " ".join(child.cmdline())]
    # With one process frozen, the other must be the one that answers.
    for frozen, total in ((first, 3), (second, 6)):
        freeze(frozen)
        try:
            assert [ask("/v1/stations/NONE").status_code for _ in range(3)] == [404] * 3
            assert counted() == total
        finally:
            frozen.resume()


def test_the_rules_name_only_metrics_and_labels_that_the_api_serves(site):
    text = site.clients["api-1"].get("/metrics").text
    rules = (DOCKER / "alerts.yml").read_text()
    served = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            served.setdefault(sample.name, []).append(sample.labels)
    # The arrangement has no read replica; test_connections.py reads that gauge.
    assert set(re.findall(r"givd_\w+", rules)) - served.keys() == {"givd_replica_up"}
    for name, label, pattern in re.findall(r'(givd_\w+)\{(\w+)=~?"(.*?)"\}', rules):
        values = {labels[label] for labels in served[name]}
        assert label == "status" or any(re.fullmatch(pattern, value) for value in values)
    for label, name in re.findall(r"by \((\w+)\) [^:]*?(givd_\w+)", rules):
        assert label in served[name][0]
    subprocess.run([program("promtool"), "check", "metrics"], input=text, text=True, check=True)


# Last, because it leaves a replica down.
def test_service_goes_on_without_one_replica_and_prometheus_sees_it(site):
    prometheus, nginx = site.start_prometheus(), site.clients["nginx"]

    def query(expression):
        answer = prometheus.get("/api/v1/query", params={"query": expression}).raise_for_status()
        return answer.json()["data"]["result"]

    eventually(lambda: len(query('givd_fit_remaining_seconds{model="ashf"} > 0')) == 2)
    site.processes["api-2"].kill()
    for number in range(4):
        push(site.admin, number).raise_for_status()
        nginx.get("/v1/stations").raise_for_status()
    lost = f"127.0.0.1:{site.ports['api-2']}"
    eventually(lambda: query(f'ALERTS{{alertname="GivdApiDown", instance="{lost}"}}'))

    site.processes["api-1"].kill()
    answer = push(site.admin, 4)
    assert (answer.json()["status"], answer.headers["retry-after"]) == (503, "5")
    site.processes["api-2"].start()
    eventually(lambda: push(site.admin, 4).is_success)
