"""What the first release stored opens today, and its programs work with today's. All simulated."""

import json
import signal
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from givd.formats.ssr import decode_vtec
from givd.gnss.timescales import calendar_s, format_time
from givd.models.catalogue import MODELS
from givd.service.scheduling.runner import run_next
from givd.store.database import Database
from givd.store.tables import observations
from givd.study.simulator import Simulator
from tests.support.batches import as_table
from tests.support.following import largest_step_tecu
from tests.support.processes import Process, eventually, http_client, reserved_port
from tests.support.receivers import SITE, START_S, calm_tecu, navic_files
from tests.support.release import TODAY
from tests.support.server import ADMIN_TOKEN, running_server
from tests.support.service import Clock

PROGRAMS = Path(__file__).parent / "programs"
OLD_MODELS = "shf", "ashf", "klobuchar", "nowcast", "ssr", "planar"
SLOT_S = calendar_s(2024, 3, 22, 6)  # the morning after the receiver's files
AT_S = SLOT_S + 60
AT, START = format_time(AT_S), format_time(SLOT_S - 7200)
TECU_PER_NS = 0.299792458 / (40.308e16 * (1176.45e6**-2 - 2492.028e6**-2))  # S and L5
BATCHES = "*.gz"
RAY = "latitude_deg=20&longitude_deg=78&azimuth_deg=40&elevation_deg=60"
SSR_FRAMES = f"/v1/broadcast/ssr?at={AT}"
QUESTIONS = [
    "/v1/stations",
    "/v1/fits",
    "/v1/admin/refits/1",
    "/v1/admin/audit",
    "/v1/admin/exclusions",
    "/v1/admin/refit-spans",
    f"/v1/alerts?start={START}&end={AT}",
    f"/v1/biases?at={AT}",
    f"/v1/stations/BHOP/tec?start={START}&end={AT}",
    *(f"/v1/delay?model={model}&at={AT}&{RAY}" for model in (*OLD_MODELS, "grid")),
    *(f"/v1/grid?model={model}&at={AT}" for model in ("shf", "ashf", "nowcast", "planar")),
    *(f"/v1/coefficients/{model}?at={AT}" for model in ("shf", "ashf", "klobuchar")),
    *(f"/v1/broadcast/{name}?at={AT}" for name in ("navic", "ashf", "sbas")),
]


def settings(database_url):
    return {
        "GIVD_DATABASE_URL": database_url,
        "GIVD_ADMIN_TOKEN": ADMIN_TOKEN,
        "GIVD_RATE_LIMIT": 0,
    }


def answers(admin):
    return {path: admin.get(path).raise_for_status().json() for path in QUESTIONS}


def changes(old, new, where=""):
    """Where `new` differs from `old`, other than by added fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old:
            yield from changes(old[name], new.get(name, "(missing)"), f"{where} {name}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new)):
            yield from changes(*pair, f"{where} {index}")
    elif new != (pytest.approx(old, rel=1e-9, abs=1e-9) if isinstance(old, float) else old):
        yield f"{where}: {old!r:.80} became {new!r:.80}"


def stored_rows(database_url, first_s):
    with Database.open(database_url, Path()) as database, database.connection() as connection:
        return observations.window(connection, first_s - 1, first_s + 7201, 1).sorted()


def start(stack, installation, *arguments, **variables):
    command = [sys.executable, "-P", *map(str, arguments)]
    return Process(stack, command, signal.SIGTERM, env=installation.environment(**variables))


@contextmanager
def old_server(release, database_url):
    """Yields the operator's client."""
    with ExitStack() as stack:
        port = reserved_port(stack)
        start(stack, release, PROGRAMS / "serve.py", port, AT_S, **settings(database_url))
        admin = stack.enter_context(http_client(port, ADMIN_TOKEN))
        eventually(lambda: admin.get("/readyz").is_success)
        yield admin


def our_server(database_url):
    return running_server(settings(database_url), clock=Clock(AT_S))


def ask_with_old_client(release, url):
    return json.loads(release.python(PROGRAMS / "ask_server.py", url, AT_S))


def push_receiver_files(installation, url, token, folder, *more):
    rinex, orbit = navic_files(folder)
    installation.givd(
        "push", rinex, "--orbits", orbit, "--server", url, *more, GIVD_STATION_TOKEN=token
    )


@pytest.fixture(scope="module")
def old(release, new_database, tmp_path_factory):
    """A database and a backup that the release wrote, and what its own server answered."""
    url, folder = new_database(migrated=False), tmp_path_factory.mktemp("released")
    release.python(PROGRAMS / "fill_database.py", SLOT_S, **settings(url))
    with old_server(release, url) as admin:

        def post(path, **body):
            return admin.post(f"/v1/admin/{path}", json=body or None).raise_for_status().json()

        post("exclusions", satellite="G05", reason="Clock fault.")
        post("fits/2/withdraw", reason="A trial.")
        span = post("refit-spans", start=START, end=AT, models=["shf"])
        post(f"refit-spans/{span['id']}/cancel")
        token = post("stations/BANG/rotate")["token"]
        release.givd("backup", folder / "backup.zip", **settings(url))
        backed_up = answers(admin)
        # The test receiver stands 32 km from the simulator's BANG.
        push_receiver_files(TODAY, admin.base_url, token, folder, "--any-position")
        return SimpleNamespace(
            url=url,
            backup=folder / "backup.zip",
            backed_up=backed_up,
            token=token,
            answers=answers(admin),
            ssr_frames=admin.get(SSR_FRAMES).json(),
            client_answers=ask_with_old_client(release, admin.base_url),
            openapi=admin.get("/openapi.json").json(),
        )


@pytest.fixture(scope="module")
def upgraded(old):
    with our_server(old.url) as server:
        yield server


def test_the_release_stored_something_of_every_kind(old):
    fits = old.answers["/v1/fits"]["fits"]
    assert {fit["model"] for fit in fits} == set(OLD_MODELS)
    assert any(fit["withdrawn_at"] for fit in fits)
    alerts = old.answers[f"/v1/alerts?start={START}&end={AT}"]["alerts"]
    assert "quarantine" in {alert["kind"] for alert in alerts}
    assert len(old.answers["/v1/admin/audit"]["entries"]) > 5


def test_a_changed_or_lost_field_is_noticed_and_a_new_one_is_not():
    old = {"a": [{"b": 1.0}], "c": None, "d": [1]}
    assert not list(changes(old, old | {"e": 1}))
    assert len(list(changes(old, {"a": [{"b": 1.000001}], "d": []}))) == 3


def test_its_database_gives_the_same_answers(old, upgraded):
    assert list(changes(old.answers, answers(upgraded.admin))) == []


def test_its_backup_gives_the_same_answers_and_takes_new_fits(old, new_database):
    url, later_s = new_database(migrated=False), SLOT_S + 300
    TODAY.givd("restore", old.backup, **settings(url))
    with our_server(url) as server:
        assert list(changes(old.backed_up, answers(server.admin))) == []
        simulator = Simulator()
        rows, written = (
            stored_rows(url, SLOT_S - 7200),
            simulator.observe(SLOT_S - 7200, SLOT_S, 300),
        )
        assert rows.stec_tecu.size == len(written)

        server.service.clock.now_s = later_s
        server.service.ingest(as_table(simulator.observe(SLOT_S, later_s, 300, raw=True)))
        # The nowcast goes first, so that it has only the old fits to build on.
        for model in ("nowcast", *(name for name in MODELS if name != "nowcast")):
            server.service.refits.request(model, later_s)
            assert run_next(server.service).error is None
        before = old.answers[f"/v1/delay?model=nowcast&at={AT}&{RAY}"]
        after = server.client.get(f"/v1/delay?at={format_time(later_s)}&{RAY}").json()
        assert after["fit_id"] > before["fit_id"]
        newest = server.client.get("/v1/fits?model=nowcast").json()["fits"][0]
        assert newest["biases_issued_at"] == format_time(SLOT_S)
        assert after["delay_m"] == pytest.approx(before["delay_m"], rel=0.05)


def test_its_client_reads_the_same_from_our_server(release, old, upgraded):
    assert np.isfinite(np.concatenate([*old.client_answers.values()])).all()
    before, now = dict(old.client_answers), ask_with_old_client(release, upgraded.url)
    # The release sent SSR of degree 16, which overruns clients' arrays. Its fit is sent refitted.
    assert now["ssr frames"] == pytest.approx(before.pop("ssr frames"), abs=0.3)
    assert list(changes(before, now)) == []


def test_its_ssr_frames_change_only_in_their_layers(old, upgraded):
    now = upgraded.client.get(SSR_FRAMES).json()
    (before,), (after,) = old.ssr_frames["frames"], now["frames"]
    for frame, degree in (before, 16), (after, 15):
        layers = decode_vtec(bytes.fromhex(frame["hex"])).layers
        assert [layer.degree for layer in layers] == [degree] * 2
    unchanged = {name: before[name] for name in before.keys() - {"hex", "bits"}}
    assert list(changes(old.ssr_frames | {"frames": [unchanged]}, now)) == []


def operations(openapi):
    """For each route, whether each parameter and each field of its body is required."""
    found = {}
    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            inputs = {p["name"]: p.get("required", False) for p in operation.get("parameters", ())}
            content = operation.get("requestBody", {}).get("content", {})
            if name := content.get("application/json", {}).get("schema", {}).get("$ref"):
                body = openapi["components"]["schemas"][name.rpartition("/")[2]]
                inputs |= {field: field in body.get("required", ()) for field in body["properties"]}
            found[f"{method} {path}"] = inputs
    return found


def test_its_routes_take_the_same_requests(old, upgraded):
    before, now = operations(old.openapi), operations(upgraded.client.get("/openapi.json").json())
    assert len(before) > 25
    for route, inputs in before.items():
        assert inputs.keys() <= now[route].keys(), route
        assert all(inputs.get(name) for name, required in now[route].items() if required), route
    console = "overview", "map", "residuals", "pierce-points", "bias-history", "operator"
    for path in ("/", "/docs", *(f"/v1/console/{name}" for name in console)):
        upgraded.admin.get(f"{path}?model=nowcast&frequency=L5&at={AT}").raise_for_status()


def check_debiased_by_the_server(old, rows):
    biases = old.answers[f"/v1/biases?at={AT}"]
    own = [b for b in biases["satellites"] if b["satellite"] == "I03"]
    own += [b for b in biases["receivers"] if (b["station"], b["system"]) == ("BANG", "I")]
    removed_tecu = abs(sum(b["dcb_ns"] for b in own)) * TECU_PER_NS
    assert len(rows) == 240
    assert not rows.is_raw.any()
    assert np.abs(rows.removed_bias_tecu) == pytest.approx(removed_tecu, rel=1e-3)
    assert rows.stec_tecu + rows.removed_bias_tecu == pytest.approx(calm_tecu(), abs=0.5)


def test_our_station_pushes_to_its_server(old, upgraded):
    """The fixture made the push, while the old server ran."""
    check_debiased_by_the_server(old, stored_rows(old.url, START_S))


def test_its_station_pushes_to_our_server_with_the_token_it_had(
    release, old, new_database, tmp_path
):
    url = new_database(migrated=False)
    TODAY.givd("restore", old.backup, **settings(url))
    assert len(stored_rows(url, START_S)) == 0
    with our_server(url) as server:
        push_receiver_files(release, server.url, old.token, tmp_path)
    check_debiased_by_the_server(old, stored_rows(url, START_S))


def test_its_spool_is_delivered_and_the_arc_runs_on(release, database_url, tmp_path):
    (folder := tmp_path / "receiver").mkdir()
    rinex, _ = navic_files(folder)
    header, *epochs = rinex.read_text().split(">")
    rinex.unlink()
    spool = tmp_path / "spool"

    def write(first, end):
        (tmp_path / "part").write_text(">".join([header, *epochs[first:end]]))
        (tmp_path / "part").rename(folder / f"bang{first}.rnx")

    def follow(stack, installation, url):
        push = (
            "-m",
            "givd",
            "push",
            folder,
            "--follow",
            "--poll",
            0.1,
            "--spool",
            spool,
            "--server",
            url,
        )
        return start(stack, installation, *push, GIVD_STATION_TOKEN=token)

    def stored():
        return stored_rows(database_url, START_S)

    with ExitStack() as station:
        with our_server(database_url) as server:
            token = server.register("BANG", SITE)
            write(0, 80)
            follow(station, release, server.url)
            eventually(lambda: len(stored()) == 80 and not list(spool.glob(BATCHES)))
        write(80, 160)  # with the server down, these stay in the spool
        eventually(lambda: list(spool.glob(BATCHES)))
    assert len(stored()) == 80

    for path in folder.glob("*.rnx"):
        path.unlink()  # now only the spool has the rows, and only its checkpoint the arc
    write(160, 240)
    with our_server(database_url) as server, ExitStack() as station:
        follow(station, TODAY, server.url)
        eventually(lambda: len(stored()) == 240)
    assert len(set(stored().arc)) == 1
    assert largest_step_tecu(stored(), calm_tecu()) < 0.1
