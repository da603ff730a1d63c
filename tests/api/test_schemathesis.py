"""Generated and awkward requests to every route find no fault of the server's."""

import itertools
import json
import os
import subprocess
import sys
from urllib.parse import quote

import pytest

from givd.formats.tables.observations import OPTIONAL, REQUIRED, write_csv
from givd.service.scheduling.worker import catch_up
from tests.support.fits import SIMULATOR
from tests.support.server import SLOT_S, running_server

ENDLESS = "/v1/events"
# Set these for a longer search by hand.
EXAMPLES = os.environ.get("SCHEMATHESIS_EXAMPLES", "5")
SEED = os.environ.get("SCHEMATHESIS_SEED", "1")
STATION = next(iter(SIMULATOR.sites))

AWKWARD = [
    "\x00",
    "a\ud800",
    str(2**31),
    str(2**63 - 1),
    str(2**63),
    "-" + "9" * 400,
    "1e308",
    "1e-320",
    "nan",
    "0",
    "0001-01-01T00:00:00+14:00",
    "9999-12-31T23:59:59-14:00",
    "1980-01-06T00:00:00Z",
    "2199-12-31T23:59:59.999999Z",
]
AWKWARD_IN_JSON = [*AWKWARD, 2**31, 2**63 - 1, 2**63, -(10**400), 1e308, float("nan"), None, [], {}]
SOUND = {
    "latitude_deg": 17.4,
    "longitude_deg": 78.5,
    "azimuth_deg": 135,
    "elevation_deg": 45,
    "satellite": "I02",
    "reason": "A test.",
    "start": "2024-03-21T05:00:00Z",
    "end": "2024-03-21T06:00:00Z",
}


@pytest.fixture(scope="module")
def target(new_database):
    """A server with fits, which these tests may change."""
    variables = {"GIVD_DATABASE_URL": new_database(), "GIVD_CATCH_UP_S": 0, "GIVD_RATE_LIMIT": 0}
    with running_server(variables, clock=lambda: SLOT_S + 60) as running:
        for station, site in SIMULATOR.sites.items():
            running.register(station, site)
        rows = SIMULATOR.observe(SLOT_S - 3599, SLOT_S + 1, step_s=300)
        running.admin.post("/v1/observations", content=write_csv(rows)).raise_for_status()
        catch_up(running.service)
        running.client.get("/v1/grid").raise_for_status()
        yield running


class Description:
    """Reads the OpenAPI description, so that a new route or parameter is tried unasked."""

    def __init__(self, server):
        self.document = server.client.get("/openapi.json").json()

    def operations(self):
        for path, methods in self.document["paths"].items():
            if path != ENDLESS:
                yield from ((method, path, operation) for method, operation in methods.items())

    def resolve(self, schema):
        schema = schema.get("anyOf", [schema])[0]
        name = schema.get("$ref", "").rpartition("/")[2]
        return self.document["components"]["schemas"][name] if name else schema

    def sound(self, name, schema):
        schema = self.resolve(schema)
        if "properties" in schema:
            fields = schema["properties"]
            wanted = [each for each in fields if each in (*schema.get("required", ()), *SOUND)]
            return {each: self.sound(each, fields[each]) for each in wanted}
        if "items" in schema:
            return [self.sound(name, schema["items"])]
        usual = 1 if schema.get("type") == "integer" else STATION
        return SOUND.get(name) or schema.get("enum", schema.get("examples", [usual]))[0]

    def spoilt(self, name, schema):
        """Sound bodies with one awkward value each."""
        schema = self.resolve(schema)
        yield from AWKWARD_IN_JSON
        for field, inner in schema.get("properties", {}).items():
            yield from (self.sound(name, schema) | {field: v} for v in self.spoilt(field, inner))
        if "items" in schema:
            yield from ([value] for value in self.spoilt(name, schema["items"]))

    def awkward_requests(self, path, operation):
        """Each a URL and a body, with one thing wrong, so that no other fault hides it."""
        listed = {p["name"]: p for p in operation.get("parameters", ()) if p["in"] != "header"}
        values = {
            name: self.sound(name, p["schema"]) for name, p in listed.items() if p["required"]
        }
        content = operation.get("requestBody", {}).get("content", {}).get("application/json")
        body = content and self.sound("", content["schema"])
        # Each product reads its options in its own way.
        products = self.resolve(listed["name"]["schema"])["enum"] if "name" in listed else ()
        for choice in [{"name": name} for name in products] or [{}]:
            for name, value in itertools.product(listed, AWKWARD):
                yield url(path, values | choice | {name: value}), body
        if content:
            yield from ((url(path, values), each) for each in self.spoilt("", content["schema"]))


def url(path, values):
    texts = {name: quote(str(value), errors="surrogatepass") for name, value in values.items()}
    query = "&".join(f"{name}={text}" for name, text in texts.items() if f"{{{name}}}" not in path)
    return f"{path.format(**texts)}?{query}"


def is_fault(status, text):
    # No fit of a model being valid now is an answer, and not a fault.
    return status >= 500 and not (status == 503 and "fit is valid now" in text)


def test_an_awkward_value_in_any_parameter_is_no_fault(target):
    description, faults, statuses = Description(target), [], set()
    headers = {"Content-Type": "application/json", "Connection": "close"}
    for method, path, operation in description.operations():
        for address, body in description.awkward_requests(path, operation):
            content = None if method == "get" else json.dumps(body)
            answer = target.admin.request(method, address, content=content, headers=headers)
            statuses.add(answer.status_code)
            if is_fault(answer.status_code, answer.text):
                faults.append(f"{method} {address[:120]} {str(content)[:120]}")
    assert not faults, "\n".join(faults)
    assert statuses >= {200, 404, 422}


def test_an_awkward_cell_costs_only_its_own_row(target):
    sound = {name: SOUND[name] for name in ("satellite", "azimuth_deg", "elevation_deg")}
    sound |= {"station": STATION, "time": SOUND["start"], "signals": "C9A-C5A", "stec_tecu": 50}
    target.admin.post(f"/v1/admin/stations/{STATION}/enable").raise_for_status()
    rows = [sound | {name: value} for name in (*REQUIRED, *OPTIONAL) for value in AWKWARD_IN_JSON]
    receipt = target.admin.post("/v1/observations", content=json.dumps([*rows, sound])).json()
    assert receipt["accepted"] + receipt["duplicates"] + receipt["rejected_count"] == len(rows) + 1
    assert receipt["rejected"][-1]["row"] <= len(rows)


def test_schemathesis_finds_no_500(target, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(
        '[checks.not_a_server_error]\nexpected-statuses = ["2xx", "3xx", "4xx", "503"]\n'
    )
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{target.url}/openapi.json"]
    options = {
        "--header": f"Authorization: Bearer {target.admin_token}",
        "--checks": "not_a_server_error,content_type_conformance,response_schema_conformance",
        "--exclude-path": ENDLESS,
        "--phases": "examples,coverage,fuzzing",
        "--max-examples": EXAMPLES,
        "--seed": SEED,
        "--suppress-health-check": "all",
        "--request-timeout": "60",
        "--max-redirects": "0",
    }
    done = subprocess.run(
        [*command, *(f"{name}={value}" for name, value in options.items())],
        cwd=tmp_path,
        env=os.environ | {"NO_PROXY": "*"},
        capture_output=True,
        text=True,
    )
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert f"Tested: {len(list(Description(target).operations()))}\n" in done.stdout
