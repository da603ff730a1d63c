"""The Grafana dashboard, against what the server exports. Grafana itself is not run."""

import json
import re
import subprocess
from pathlib import PurePosixPath

import yaml
from prometheus_client.parser import text_string_to_metric_families

from givd.service.scheduling.worker import catch_up
from tests.deployment.arrangement import DOCKER, compose_services
from tests.support.cluster import program
from tests.support.server import SLOT_S, running_server
from tests.support.service import Clock, feed, simulated

PANELS = json.loads((DOCKER / "grafana/givd.json").read_text())["panels"]
TARGETS = [target for panel in PANELS for target in panel["targets"]]


def test_every_metric_label_and_value_in_it_is_served(database_url):
    variables = {"GIVD_DATABASE_URL": database_url, "GIVD_MODELS": "ashf", "GIVD_CATCH_UP_S": 0}
    with running_server(variables, clock=Clock(SLOT_S + 60)) as server:
        feed(server.service, *simulated(SLOT_S - 3600, SLOT_S))
        catch_up(server.service)
        text = server.client.get("/metrics").text
    served = {"up": [{"job": "givd"}]}  # Prometheus adds this one
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            served.setdefault(sample.name, []).append(sample.labels)
    assert TARGETS
    for target in TARGETS:
        query = target["expr"]
        (name,) = re.findall(r"\b(?:givd_\w+|up)\b", query)
        grouped = set(re.findall(r"\w+", " ".join(re.findall(r"by \((.*?)\)", query))))
        assert grouped <= served[name][0].keys(), query
        assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= grouped, query
        for label, values in re.findall(r'(\w+)=~?"(.*?)"', query):
            assert set(values.split("|")) <= {labels[label] for labels in served[name]}, query


def test_prometheus_can_parse_every_query(tmp_path):
    rules = [{"record": f"panel_{i}", "expr": target["expr"]} for i, target in enumerate(TARGETS)]
    (file := tmp_path / "rules.yml").write_text(
        yaml.dump({"groups": [{"name": "dashboard", "rules": rules}]})
    )
    subprocess.run([program("promtool"), "check", "rules", file], check=True)


def test_compose_provisions_it_with_its_data_source():
    services = compose_services(POSTGRES_PASSWORD="first", GIVD_ADMIN_TOKEN="second")
    mounts = [volume.split(":") for volume in services["grafana"]["volumes"]]
    files = {
        str(PurePosixPath(inside).parent): yaml.safe_load((DOCKER / outside).read_text())
        for outside, inside, _ in mounts
    }
    (provider,) = files["/etc/grafana/provisioning/dashboards"]["providers"]
    (source,) = files["/etc/grafana/provisioning/datasources"]["datasources"]
    assert files[provider["options"]["path"]]["panels"] == PANELS
    assert {panel["datasource"]["uid"] for panel in PANELS} == {source["uid"]}
    assert source["url"] == f"http://prometheus:{services['prometheus']['ports'][0].split(':')[-1]}"
