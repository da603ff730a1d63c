"""What can be checked of docker/ without running it."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml

from givd.service.settings import Settings
from tests.deployment.arrangement import DOCKER, compose_services
from tests.support.cluster import program

ALERT_CASES = Path(__file__).with_name("alert_cases.yml")
SECRETS = {"POSTGRES_PASSWORD": "first-secret", "GIVD_ADMIN_TOKEN": "second-secret"}


@pytest.mark.parametrize(
    "arguments",
    [
        ("check", "config", DOCKER / "prometheus.yml"),
        ("check", "rules", "--lint-fatal", DOCKER / "alerts.yml"),
        ("test", "rules", ALERT_CASES),
    ],
)
def test_promtool_passes(arguments):
    subprocess.run([program("promtool"), *arguments], check=True)


def test_every_alert_is_seen_to_fire():
    cases = [
        c for t in yaml.safe_load(ALERT_CASES.read_text())["tests"] for c in t["alert_rule_test"]
    ]
    rules = re.findall(r"alert: (\w+)", (DOCKER / "alerts.yml").read_text())
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == set(rules)


def test_compose_takes_its_secrets_from_outside_and_names_real_settings():
    settings = {f"GIVD_{name.upper()}" for name in Settings.model_fields}
    for service in compose_services(**SECRETS).values():
        for name, value in service.get("environment", {}).items():
            assert name in settings or not name.startswith("GIVD_")
            assert (value in SECRETS.values()) == bool(re.search("PASSWORD|TOKEN", name))


def test_the_image_is_not_root_and_its_context_holds_what_it_copies():
    recipe, root = (DOCKER / "Dockerfile").read_text(), DOCKER.parent
    assert int(re.findall(r"^USER (\d+)$", recipe, re.MULTILINE)[-1]) > 0
    copied = set(" ".join(re.findall(r"^COPY (\w.*) \S+$", recipe, re.MULTILINE)).split())
    assert copied == set(re.findall(r"^!(.*)", (root / ".dockerignore").read_text(), re.MULTILINE))
    assert all((root / name).exists() for name in copied)
