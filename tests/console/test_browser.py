"""The console in a real browser, on a real server with simulated data."""

import csv
from dataclasses import asdict

import pytest
from playwright.sync_api import expect

from givd.gnss.timescales import DAY_S
from givd.service.scheduling.worker import catch_up
from tests.support.browser import (
    PHONE,
    fill_by_keyboard,
    open_section,
    settle,
    signed_in,
    trace,
    watched_page,
)
from tests.support.server import SLOT_S, running_server
from tests.support.service import Clock, feed, simulated

NOW_S = SLOT_S + 60
MARKUP = '<img src="x" onerror="window.ran = true"><b>roof</b>'
SECTIONS = ("stations", "biases", "fits", "alerts", "downloads", "admin", "map")


@pytest.fixture(scope="module")
def network(new_database):
    variables = {
        "GIVD_DATABASE_URL": new_database(),
        "GIVD_MODELS": "nowcast,ashf",
        "GIVD_CATCH_UP_S": 0,
        "GIVD_RATE_LIMIT": 0,
        "GIVD_SIMULATED": "true",
    }
    with running_server(variables, clock=Clock(NOW_S)) as running:
        feed(running.service, *simulated(SLOT_S - 3600, SLOT_S))
        assert [job.error for job in catch_up(running.service) if not job.fit_id] == []
        yield running


@pytest.fixture(scope="module")
def tab(browser, network):
    """Loading the plotting library is slow, so the tests share one page."""
    with watched_page(browser, network.url) as (page, faults):
        page.clock.install()
        page.goto("/")
        yield page, faults


def wait_for_update(page):
    page.clock.fast_forward(30_000)


def expected_reading(network, page, **query):
    fields = {
        box.get_attribute("name"): box.input_value() for box in page.locator("#place input").all()
    }
    answer = network.client.get("/v1/delay", params=fields | query).json()
    return f"{answer['delay_m']:.2f} m ± {answer['bound_m']:.2f} m"


def test_the_map_is_drawn_from_the_served_grid(page, network):
    expect(page.locator("#map-plot .hm image")).to_be_visible()
    expect(page.locator("#simulated")).to_be_visible()
    expect(page.locator("#health")).to_have_text("Live")
    points = network.client.get("/v1/grid").json()["points"]
    usable = [point for point in points if point["status"] == "ok"]
    assert trace(page, "map", "Usable point")["x"] == [point["longitude_deg"] for point in usable]
    (point,) = [p for p in usable if (p["latitude_deg"], p["longitude_deg"]) == (20, 75)]
    field = trace(page, "map", "heatmap")
    drawn_tecu = field["z"][field["y"].index(20)][field["x"].index(75)]
    assert drawn_tecu == pytest.approx(point["vtec_tecu"], rel=0.05)
    assert len(trace(page, "map", "Station")["x"]) == 26
    assert len(trace(page, "map", "Pierce point")["x"]) > 26 * 6


def test_the_coast_passes_the_southern_tip_of_india(page):
    shore = page.locator("#map-plot").evaluate("(plot) => plot.data.find((t) => t.mode == 'lines')")
    points = [(x, y) for x, y in zip(shore["x"], shore["y"]) if x is not None]
    assert min(abs(x - 77.55) + abs(y - 8.08) for x, y in points) < 0.1
    # No sea lies in this box, and several borders do.
    assert [(x, y) for x, y in points if 70 < x < 100 and 26 < y < 38] == []


def test_a_click_is_answered_for_the_place_under_it(page, network):
    stations = trace(page, "map", "Station")
    box = page.locator("#map-plot .trace").last.locator(".point").first.bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    for name, axis in (("latitude_deg", "y"), ("longitude_deg", "x")):
        clicked_deg = float(page.locator(f"#place [name={name}]").input_value())
        assert clicked_deg == pytest.approx(stations[axis][0], abs=0.3)
    expect(page.locator(".reading")).to_have_text(expected_reading(network, page))


def test_a_place_can_be_typed(page, network):
    page.locator("#place [name=latitude_deg]").select_text()
    fill_by_keyboard(page, "17.4", "78.5", "135", "45")
    expect(page.locator("#place-answer")).to_contain_text("17.4°N 78.5°E")
    expect(page.locator(".reading")).to_have_text(expected_reading(network, page))
    page.select_option("#frequency", "S")
    expect(page.locator(".reading")).to_have_text(expected_reading(network, page, frequency="S"))
    page.select_option("#frequency", "L5")
    page.locator("#place [name=latitude_deg]").fill("-60")
    page.keyboard.press("Enter")
    expect(page.locator(".reading")).to_have_text("Not monitored")


def test_the_slider_goes_back_in_time_by_keyboard(page):
    page.locator("#slider").press("ArrowLeft")
    expect(page.locator("#health")).to_have_text("Past: 2024-03-21 06:00")
    page.locator("#slider").press("Home")
    expect(page.locator("#map-facts")).to_have_text("No nowcast fit is valid at this time.")
    expect(page.locator("#map-plot .hm image")).to_have_count(0)
    page.locator("#slider").press("End")
    expect(page.locator("#health")).to_have_text("Live")


def test_stations_biases_and_fits_show_the_servers_figures(page, network):
    open_section(page, "stations")
    expect(page.locator("#station-table .badge")).to_have_text(["Reporting"] * 26)
    assert len(trace(page, "sky", "scatterpolar")["r"]) > 30
    assert 5 < max(filter(None, trace(page, "curves", "NavIC")["y"])) < 100

    open_section(page, "biases")
    bias = network.client.get("/v1/biases?model=layered").json()["receivers"][-1]
    page.select_option("#bias-owner", f"Receiver {bias['station']}")
    name = f"{bias['system']} {bias['signals']}" + " (residual)" * (bias["kind"] == "residual")
    assert trace(page, "bias", name)["y"] == pytest.approx([bias["dcb_ns"]], abs=0.001)

    open_section(page, "fits")
    (fit,) = network.client.get("/v1/fits?model=nowcast").json()["fits"]
    assert trace(page, "fit", "RMS")["y"] == [fit["residuals"]["rms_tecu"]]


def test_a_depletion_is_listed_as_text_and_marked_on_the_map(page, network):
    pierce = network.client.get("/v1/console/pierce-points").json()
    ray = {name: pierce[name][0] for name in ("station", "satellite")}
    alert = ray | {"kind": "depletion", "start": "2024-03-21T05:40:00Z", "end": None}
    listed = {"alerts": [alert | {"depth_tecu": 12.34, "message": MARKUP}], "next_offset": None}
    with page.route("**/v1/alerts?*", lambda route: route.fulfill(json=listed)):
        open_section(page, "alerts")
        where = f"{ray['station']} to {ray['satellite']}"
        cells = ["Depletion", where, "2024-03-21 05:40", "12.3", "–", MARKUP]
        expect(page.locator("#active-alerts td")).to_have_text(cells)
        expect(page.locator("#alert-count")).to_have_text("1")
        open_section(page, "map")
        assert trace(page, "map", "Depletion")["x"] == pierce["longitude_deg"][:1]


def test_a_download_is_saved_and_a_refusal_is_shown(page):
    open_section(page, "downloads")
    with page.expect_download() as download:
        page.get_by_label("Grid of nowcast at L5: csv").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert (download.value.suggested_filename, len(rows)) == ("grid.csv", 90)
    page.get_by_label("SSR VTEC: json").click()
    expect(page.locator("#view-downloads .bad")).to_contain_text("No ssr fit is valid")


def test_a_wrong_token_opens_nothing(page):
    open_section(page, "admin")
    page.get_by_label("Admin token").fill("not-the-token")
    page.keyboard.press("Enter")
    expect(page.locator("#admin-message")).to_contain_text("not this server's admin token")
    expect(page.locator("#operator")).to_be_hidden()


def test_a_refit_is_triggered_and_followed(page, network):
    with signed_in(page, network.admin_token):
        page.select_option("#refit [name=model]", "ashf")
        page.fill("#refit [name=at]", "2024-03-21T06:00")
        page.get_by_role("button", name="Refit").click()
        expect(page.locator("#refit-state")).to_contain_text("waiting for a worker")
        (job,) = catch_up(network.service)
        assert (job.model, job.at_s) == ("ashf", SLOT_S)
        expect(page.locator("#refit-state")).to_contain_text(f"succeeded, as fit {job.fit_id}.")
        assert page.evaluate("localStorage.length + sessionStorage.length + document.cookie") == "0"


def test_markup_in_a_description_is_shown_as_text(page, network):
    station = network.service.stations.list()[0]
    body = asdict(station.site) | {"description": MARKUP}
    network.admin.put(f"/v1/admin/stations/{station.id}", json=body).raise_for_status()
    open_section(page, "stations")
    expect(page.locator("#station-about")).to_contain_text(MARKUP)
    expect(page.locator("#station-table")).to_contain_text(MARKUP)
    with signed_in(page, network.admin_token):
        expect(page.locator("#admin-table")).to_contain_text(MARKUP)
    assert page.locator("main img, main b").count() == 0
    assert page.evaluate("window.ran") is None


def test_the_page_updates_itself_and_marks_old_data(page, network):
    try:
        network.service.clock.now_s = SLOT_S + 700
        wait_for_update(page)
        expect(page.locator("#health")).to_have_text("Stale")
        settle(page)
        network.service.clock.now_s = SLOT_S + 3 * DAY_S
        wait_for_update(page)
        expect(page.locator("#stale")).to_contain_text("the last fit expired 3 days ago")
        expect(page.locator("#map-plot .hm image")).to_have_count(0)
        page.get_by_role("button", name="Show the last fit").click()
        expect(page.locator("#map-plot .hm image")).to_be_visible()
    finally:
        network.service.clock.now_s = NOW_S
        page.locator("#live").click()
    expect(page.locator("#health")).to_have_text("Live")


def test_the_map_follows_events_without_waiting_to_poll(page, network):
    fit_id = network.client.get("/v1/grid").json()["fit_id"]
    wait_for_update(page)  # the next poll is now far off
    settle(page)
    path = f"/v1/admin/fits/{fit_id}"
    network.admin.post(f"{path}/withdraw", json={"reason": "a test"}).raise_for_status()
    try:
        expect(page.locator("#map-facts")).to_contain_text("No nowcast fit", timeout=12_000)
        settle(page)
    finally:
        network.admin.post(f"{path}/reinstate").raise_for_status()
    expect(page.locator("#map-facts")).to_contain_text(f"no. {fit_id}", timeout=12_000)


def test_a_lost_connection_is_marked_until_it_returns(page):
    page.context.set_offline(True)
    try:
        wait_for_update(page)
        expect(page.locator("#problem")).to_contain_text("does not answer")
    finally:
        page.context.set_offline(False)
    wait_for_update(page)
    expect(page.locator("#problem")).to_be_hidden()


def test_on_a_phone_a_tap_is_answered_and_every_section_fits(browser, network):
    with watched_page(browser, network.url, PHONE) as (page, faults):
        page.goto("/")
        for name in SECTIONS:
            open_section(page, name)
            assert page.evaluate("document.documentElement.scrollWidth") <= 375, name
        page.locator("#map-plot").tap()
        expect(page.locator(".reading")).to_have_text(expected_reading(network, page))
    assert faults == []


def test_an_empty_server_explains_itself_and_takes_a_station(browser, server):
    with watched_page(browser, server.url) as (page, faults):
        page.goto("/")
        expect(page.locator("#empty")).to_contain_text("no station is registered")
        expect(page.locator("#simulated")).to_be_hidden()
        for name in SECTIONS:
            open_section(page, name)
        with signed_in(page, server.admin_token):
            page.locator("#register [name=station]").focus()
            fill_by_keyboard(page, "bang", "12.95", "77.68", "900", "Roof")
            message, stations = page.locator("#admin-message code"), server.service.stations
            first = message.text_content()
            assert stations.authenticate(first).site.latitude_deg == 12.95
            page.once("dialog", lambda dialog: dialog.accept())
            page.get_by_label("New token: BANG").click()
            expect(message).not_to_have_text(first)
            assert stations.authenticate(message.text_content()).id == "BANG"
            page.get_by_label("Disable: BANG").click()
            expect(page.get_by_label("Enable: BANG")).to_be_focused()
            assert not stations.get("BANG").enabled
        open_section(page, "stations")
        expect(page.locator("#curves-plot")).to_contain_text("No observations")
    assert faults == []
