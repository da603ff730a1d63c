"""The layered biases, from raw rows through the scheduler and HTTP, on simulated data."""

import gzip

import numpy as np
import pytest

from givd.client import Client, Rays
from givd.formats.products.bias_sinex import Solution, parse_bias_sinex, write_bias_solutions
from givd.formats.products.ionex import parse_ionex_biases
from givd.formats.tables.observations import write_csv
from givd.gnss.biases import Biases, SatelliteBias
from givd.gnss.timescales import DAY_S, HOUR_S, format_time, parse_time_s
from givd.models.codec import encode_fit
from givd.service.exports.orders import Order, export
from givd.service.scheduling.retention import apply_retention
from givd.service.scheduling.runner import gather_inputs, run_next
from givd.service.scheduling.worker import catch_up
from givd.study.simulator import Simulator
from givd.study.simulator.network import INDIAN_SITES
from givd.study.simulator.observing import BiasJump
from tests.support.navigation import kepler_record, navigation_file
from tests.support.server import SLOT_S, bearer, metric, running_server
from tests.support.service import Clock

SITES = {name: INDIAN_SITES[name] for name in ("BANG", "BHOP", "HYDE", "MUMB", "VIZG")}
NETWORK = Simulator.realistic(sites=SITES, systems="G")
RAY = {"latitude_deg": 17.4, "longitude_deg": 78.5, "azimuth_deg": 135, "elevation_deg": 45}
CURVE = "time", "stec_tecu", "azimuth_deg", "elevation_deg"
QUARTER_S = 900


def serving(database_url, models="layered", **variables):
    variables = {"DATABASE_URL": database_url, "MODELS": models, "CATCH_UP_S": 0} | variables
    named = {f"GIVD_{name}": value for name, value in variables.items()}
    return running_server(named | {"GIVD_RATE_LIMIT": 0}, clock=Clock(SLOT_S))


def advance(server, rows, now_s):
    """Push the rows, and run what is then due."""
    server.service.clock.now_s = now_s
    for name, site in SITES.items():
        server.service.stations.put(name, site)
    server.admin.post("/v1/observations", content=write_csv(rows)).raise_for_status()
    return catch_up(server.service)


def raw(start_s, end_s, network=NETWORK, step_s=300):
    return network.observe(start_s, end_s, step_s, raw=True)


def get(server, path, **query):
    return server.client.get(f"/v1/{path}", params=query).raise_for_status().json()


@pytest.fixture(scope="module")
def fitted(new_database):
    """Fits at 06:00, whose newest rows are from 05:55."""
    with serving(new_database(), "nowcast") as server:
        advance(server, raw(SLOT_S - 4 * HOUR_S, SLOT_S - 300), SLOT_S + 60)
        yield server


def test_biases_are_shfs_unless_layered_ones_are_asked_for(fitted):
    usual, layered = get(fitted, "biases"), get(fitted, "biases", model="layered")
    assert usual == get(fitted, "biases", model="shf")
    assert (usual["model"], layered["model"]) == ("shf", "layered")
    assert layered.keys() - usual.keys() == {"jumps", "common_sigma_tecu"}
    with Client(fitted.url) as client:
        for model in ("shf", "layered"):
            assert client.biases(model) == fitted.service.fits.require(model).fit.biases
    assert get(fitted, "console/overview")["bias_model"] == "layered"
    drawn = get(fitted, "console/bias-history")["series"][0]
    assert drawn["values"][-1]["dcb_ns"] == round(layered["receivers"][0]["dcb_ns"], 3)


@pytest.mark.parametrize(
    "path", ["delay", "grid", "coefficients/layered", "products/ionex", "products/sbas-ems"]
)
def test_the_layered_model_offers_nothing_but_biases(fitted, path):
    query = {"model": "layered"} | (RAY if path == "delay" else {})
    assert fitted.client.get(f"/v1/{path}", params=query).status_code == 422
    assert fitted.client.get("/v1/biases?model=nowcast").status_code == 422


def satellites_ns(published):
    return {b.satellite: pytest.approx(b.value_ns, abs=6e-4) for b in published if not b.station}


def test_exports_take_the_model_and_a_map_keeps_the_biases_that_it_removed(fitted):
    at = format_time(SLOT_S)

    def file(name, **query):
        return fitted.client.get(f"/v1/products/{name}", params={"at": at, **query}).content

    served = {
        model: {
            b["satellite"]: b["dcb_ns"] for b in get(fitted, "biases", model=model)["satellites"]
        }
        for model in ("shf", "layered")
    }
    assert satellites_ns(parse_bias_sinex(file("bias-sinex"), "")) == served["shf"]
    sinex = file("bias-sinex", model="layered")
    assert satellites_ns(parse_bias_sinex(sinex, "")) == served["layered"]
    assert satellites_ns(parse_ionex_biases(file("ionex", model="shf"), "")) == served["shf"]
    exported = export(fitted.service.settings, "biases", Order(SLOT_S, model="layered"))
    assert exported == fitted.client.get("/v1/biases?model=layered").content

    route = f"/v1/admin/fits/{get(fitted, 'biases', model='layered')['fit_id']}"
    fitted.admin.post(f"{route}/withdraw", json={"reason": "A test."}).raise_for_status()
    ionex = file("ionex")
    fitted.admin.post(f"{route}/reinstate").raise_for_status()
    assert satellites_ns(parse_ionex_biases(ionex, "")) == served["layered"]
    for own in (sinex, ionex):
        refusal = fitted.admin.post("/v1/admin/bias-files", content=own)
        assert "no new evidence" in refusal.json()["detail"]


def test_answers_state_the_age_of_their_newest_data(fitted):
    newest = format_time(SLOT_S - 300)
    for path in ("grid", "biases", "coefficients/shf"):
        assert get(fitted, path)["newest_data_at"] == newest
    assert {fit["newest_data_at"] for fit in get(fitted, "fits")["fits"]} == {newest}
    header, row, *_ = fitted.client.get("/v1/grid?format=csv").text.splitlines()
    assert (header.split(",")[-1], row.split(",")[-1]) == ("newest_data_at", newest)
    for model in ("nowcast", "grid"):
        answer = get(fitted, "delay", **RAY, model=model)
        assert (answer["newest_data_at"], answer["data_age_s"]) == (newest, 360)
    assert metric(fitted, "givd_fit_data_age_seconds", model="nowcast") == 360
    rays = Rays.of(SLOT_S + np.array([0.0, 200, DAY_S]), *RAY.values())
    with Client(fitted.url) as client:
        assert client.delay(*RAY.values()).data_age_s == 360
        for answers in (client.delays(rays), client.grid().predict(rays)):
            np.testing.assert_array_equal(answers.data_age_s, [300, 500, np.nan])


@pytest.mark.parametrize("first_hour", [0.02, 8.22, 14.52, 21.9])
def test_an_empty_server_has_a_nowcast_within_35_minutes(database_url, first_hour):
    first_s = (SLOT_S // DAY_S * DAY_S + first_hour * HOUR_S) // 60 * 60
    with serving(database_url, "nowcast", CATCH_UP_S=DAY_S) as server:
        for minute in range(36):
            now_s = first_s + 60 * minute
            advance(server, raw(now_s - 60, now_s, step_s=60), now_s)
            answer = server.client.get("/v1/delay", params=RAY).json()
            if answer["status"] == "ok":
                break
    assert answer["status"] == "ok"
    (true_tecu,) = NETWORK.true_stec_tecu(Rays.of(now_s, *RAY.values()))
    error_m = answer["delay_m"] * (1 - true_tecu / answer["stec_tecu"])
    assert abs(error_m) < answer["bound_m"]


def test_a_day_of_backfill_gives_a_nowcast_before_any_missed_slot(database_url):
    with serving(database_url, "nowcast", CATCH_UP_S=1800) as server:
        done = advance(server, raw(SLOT_S - DAY_S, SLOT_S, step_s=600), SLOT_S + 60)
    first = [(job.model, job.at_s, job.state) for job in done[:3]]
    assert first == [(model, SLOT_S, "succeeded") for model in ("shf", "layered", "nowcast")]


def test_a_jump_is_announced_and_the_stations_tec_is_right_on_both_sides(database_url):
    jump = BiasJump("HYDE", SLOT_S - 1000, 30.0)
    network = Simulator.realistic(sites=SITES, systems="G", jumps=[jump])
    with serving(database_url, "nowcast") as server:
        advance(server, raw(SLOT_S - 6 * HOUR_S, SLOT_S - 1800, network), SLOT_S - 1740)
        for end_s in (SLOT_S - QUARTER_S, SLOT_S):
            advance(server, raw(end_s - QUARTER_S, end_s, network, 60), end_s + 60)
        (found,) = get(server, "biases", model="layered")["jumps"]
        assert (found["station"], found["step_tecu"]) == ("HYDE", pytest.approx(30, abs=4))
        assert parse_time_s(found["after"]) < jump.time_s <= parse_time_s(found["by"])
        with Client(server.url) as client:
            assert client.biases("layered") == server.service.fits.require("layered").fit.biases
        assert [a["station"] for a in get(server, "alerts", kind="bias_jump")["alerts"]] == ["HYDE"]
        assert metric(server, "givd_alerts_active", kind="bias_jump") == 1
        jumped = [s for s in SITES if metric(server, "givd_station_bias_jump", station=s)]
        assert jumped == ["HYDE"]
        span = {"start": format_time(SLOT_S - HOUR_S), "end": format_time(SLOT_S), "cutoff_s": 0}
        curves = get(server, "stations/HYDE/tec", **span)["series"]
    time_s, stec_tecu, azimuth_deg, elevation_deg = (
        np.hstack([list(map(read, curve[name])) for curve in curves])
        for name, read in zip(CURVE, (parse_time_s, float, float, float))
    )
    place_deg = SITES["HYDE"].latitude_deg, SITES["HYDE"].longitude_deg
    error_tecu = stec_tecu - network.true_stec_tecu(
        Rays.of(time_s, *place_deg, azimuth_deg, elevation_deg)
    )
    before, after = (np.median(error_tecu[m]) for m in (time_s < jump.time_s, time_s > jump.time_s))
    assert after - before == pytest.approx(0, abs=3)


def test_old_biases_raise_an_alert(database_url):
    with serving(database_url, "nowcast") as server:
        advance(server, raw(SLOT_S - 4 * HOUR_S, SLOT_S), SLOT_S + 60)
        assert get(server, "alerts", kind="stale_biases")["alerts"] == []
        server.service.clock.now_s = later_s = SLOT_S + 2 * DAY_S
        rows = write_csv(raw(later_s - HOUR_S, later_s))
        server.admin.post("/v1/observations", content=rows).raise_for_status()
        server.admin.post("/v1/admin/refits", json={"model": "nowcast"}).raise_for_status()
        assert run_next(server.service).state == "succeeded"
        assert len(get(server, "alerts", kind="stale_biases")["alerts"]) == 1
        assert metric(server, "givd_alerts_active", kind="stale_biases") == 1


@pytest.fixture
def chain(database_url):
    """Layered fits at 05:15, 05:30, 05:45 and 06:00, but VIZG's row of 05:25 has not come."""
    with serving(database_url, FIT_RETENTION_DAYS=1) as server:
        rows = raw(SLOT_S - 2 * HOUR_S, SLOT_S + QUARTER_S)
        is_late = (rows.station == "VIZG") & (rows.time_s == SLOT_S - 2100)
        server.late = rows[is_late]
        for end_s in SLOT_S + QUARTER_S * np.arange(-3.0, 1):
            advance(server, rows[~is_late & (rows.time_s <= end_s)], end_s + 60)
        server.service.clock.now_s = SLOT_S + QUARTER_S + 60
        coming = write_csv(rows[rows.time_s > SLOT_S])
        server.admin.post("/v1/observations", content=coming).raise_for_status()
        yield server


def built_on(server):
    """The fit that the 06:15 slot would build on, in minutes from 06:00."""
    earlier = gather_inputs(server.service, "layered", SLOT_S + QUARTER_S).earlier
    return (earlier["layered"].issued_at_s - SLOT_S) / 60 if "layered" in earlier else None


def test_late_rows_reach_the_next_biases(chain):
    assert built_on(chain) == 0
    chain.admin.post("/v1/observations", content=write_csv(chain.late)).raise_for_status()
    assert built_on(chain) == -15  # only the 06:00 fit had absorbed a whole batch
    inputs = gather_inputs(chain.service, "layered", SLOT_S + QUARTER_S).observations
    assert (inputs.time_s[inputs.station == "VIZG"] == chain.late.time_s[0]).any()


def test_new_biases_pass_over_a_withdrawn_fit_and_those_built_on_it(chain):
    id = get(chain, "biases", model="layered", at=format_time(SLOT_S - 1800))["fit_id"]
    chain.admin.post(f"/v1/admin/fits/{id}/withdraw", json={"reason": "Wrong."})
    assert built_on(chain) == -45
    chain.admin.post(f"/v1/admin/fits/{id}/reinstate")
    assert built_on(chain) == 0


def test_an_exclusion_of_past_rows_reaches_the_next_biases(chain):
    order = {"station": "BANG", "start": format_time(SLOT_S - 1000), "reason": "Wrong."}
    id = chain.admin.post("/v1/admin/exclusions", json=order).json()["id"]
    assert built_on(chain) == -30
    chain.admin.delete(f"/v1/admin/exclusions/{id}")
    assert built_on(chain) == 0
    chain.admin.post("/v1/admin/exclusions", json={"station": "BANG", "reason": "Always wrong."})
    catch_up(chain.service)
    biases = get(chain, "biases", model="layered", at=format_time(SLOT_S + QUARTER_S))
    assert {bias["station"] for bias in biases["receivers"]} == SITES.keys() - {"BANG"}


def test_a_span_that_ends_before_the_newest_fit_is_built_on(chain):
    before = chain.service.fits.require("layered", SLOT_S - QUARTER_S)
    span = {"start": format_time(SLOT_S - 1800), "end": format_time(SLOT_S - QUARTER_S)}
    chain.admin.post("/v1/admin/refit-spans", json=span).raise_for_status()
    while run_next(chain.service):
        pass
    after = chain.service.fits.require("layered", SLOT_S - QUARTER_S)
    assert (after.revision, encode_fit(after.fit)) == (2, encode_fit(before.fit))
    assert built_on(chain) == -15


def test_retention_keeps_the_newest_layered_fit(chain):
    chain.service.clock.now_s = SLOT_S + 30 * DAY_S
    apply_retention(chain.service)
    kept = get(chain, "fits", model="layered")["fits"]
    assert [fit["issued_at"] for fit in kept] == [format_time(SLOT_S)]


def centre_file(value_ns, start_s):
    biases = Biases((SatelliteBias("G07", "C1W-C2W", value_ns, 0.1),))
    solution = Solution(biases, start_s, start_s + DAY_S)
    return write_bias_solutions([solution], start_s, []).replace(b"GVD", b"XYZ")


def test_a_fit_gets_the_latest_priors_that_had_begun(chain):
    def load(content, **query):
        return chain.admin.post("/v1/admin/bias-files", content=content, params=query)

    def given_ns(model="layered"):
        return [b.value_ns for b in gather_inputs(chain.service, model, next_s).published]

    next_s = SLOT_S + QUARTER_S
    assert load(centre_file(1.0, SLOT_S - 60 * DAY_S)).status_code == 201
    assert given_ns() == []
    older, newer = (centre_file(days, SLOT_S - days * DAY_S) for days in (3.0, 2.0))
    added = load(gzip.compress(newer), label="new.bia").json()
    for content in (older, centre_file(9.0, next_s + 60)):
        assert load(content).status_code == 201
    assert (load(newer).status_code, load(newer).json()) == (200, added)
    assert (given_ns(), given_ns("shf")) == ([2.0], [])

    catch_up(chain.service)
    chain.admin.delete(f"/v1/admin/bias-files/{added['id']}").raise_for_status()
    assert given_ns() == [3.0]
    earlier = gather_inputs(chain.service, "layered", next_s + 1).earlier["layered"]
    assert earlier.issued_at_s == SLOT_S
    assert len(chain.admin.get("/v1/admin/bias-files").json()["files"]) == 3
    entries = chain.admin.get("/v1/admin/audit").json()["entries"]
    assert [e["action"] for e in entries[:5]] == ["biases.remove"] + 4 * ["biases.add"]


def test_only_the_operator_loads_priors_and_only_from_files_of_biases(server):
    route, content = "/v1/admin/bias-files", navigation_file(kepler_record())
    station = bearer(server.register("BANG", SITES["BANG"]))
    assert server.client.post(route, content=content).status_code == 401
    assert server.client.post(route, content=content, headers=station).status_code == 403
    for bad in (b"", b"words", navigation_file(), b"%=BIA 1.00 XYZ\n"):
        assert server.admin.post(route, content=bad).status_code == 422
    assert server.admin.post(route, files={"file": content}).status_code == 415
    assert server.admin.delete(f"{route}/1").status_code == 404
    assert server.admin.post(route, content=content).json()["start"] == "2019-09-17T12:00:00Z"
