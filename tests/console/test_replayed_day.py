"""The console in a real browser, on part of a real day in India, replayed a month later."""

from urllib.parse import parse_qsl, urlsplit

import pytest
from playwright.sync_api import expect

from givd.convert.files import convert_files
from givd.formats.readers import ReadOptions
from givd.gnss.timescales import DAY_S, HOUR_S, format_time, parse_time_s
from givd.service.admin.sources import Source
from givd.service.scheduling.replay import replay
from givd.service.scheduling.worker import catch_up
from tests.support.browser import (
    PHONE,
    open_section,
    settle,
    signed_in,
    trace,
    watched_page,
)
from tests.support.datasets import INDIA, INDIA_CAS_BIASES
from tests.support.server import running_server
from tests.support.service import Clock

MIDNIGHT_S = parse_time_s("2026-01-15T00:00:00Z")
NOW_S = MIDNIGHT_S + 30 * DAY_S
MARKUP = "<b>a login page</b>"


@pytest.fixture(scope="module")
def day(new_database, data):
    """Rows from 06:00 to 07:00, but DRDN's end at 06:30. A fit of 03:00 has failed."""
    read = convert_files(
        INDIA.receiver_files,
        orbits=[INDIA.orbits],
        biases=[INDIA_CAS_BIASES],
        options=ReadOptions("G"),
    )
    rows = read.observations
    hours = (rows.time_s - MIDNIGHT_S) / HOUR_S
    rows = rows[(hours > 6) & (hours <= 7) & ((rows.station != "DRDN") | (hours <= 6.5))]
    variables = {
        "GIVD_DATABASE_URL": new_database(),
        "GIVD_MODELS": "nowcast",
        "GIVD_CATCH_UP_S": 0,
        "GIVD_RATE_LIMIT": 0,
    }
    with running_server(variables, clock=Clock(NOW_S)) as server:
        replay(server.service, rows, read.sites)
        server.service.refits.request("nowcast", MIDNIGHT_S + 3 * HOUR_S)
        catch_up(server.service)
        yield server


@pytest.fixture(scope="module")
def tab(browser, day):
    with watched_page(browser, day.url) as (page, faults):
        page.goto("/")
        settle(page)
        yield page, faults


def expect_time(page, time):
    expect(page.locator("#health")).to_have_text(f"Past: 2026-01-15 {time}")
    settle(page)


def go_to(page, time):
    page.fill("#instant", f"2026-01-15T{time}")
    page.locator("#instant").blur()
    expect_time(page, time)


def query(page):
    return dict(parse_qsl(urlsplit(page.url).query))


def test_the_day_is_offered_and_marked_where_it_has_data(page, day):
    expect(page.locator("#days option")).to_have_text(["Choose", "2026-01-15"])
    page.select_option("#days", label="2026-01-15")
    expect_time(page, "07:00")
    expect(page.locator("#coverage .observed")).to_have_count(12)
    first = page.locator("#coverage .observed").first
    assert first.evaluate("(mark) => mark.style.left") == "25%"
    fits = day.client.get("/v1/fits?model=nowcast").json()["fits"]
    expect(page.locator("#coverage .fitted")).to_have_count(len(fits))


def test_stations_are_named_and_shown_as_they_were(page, day):
    day.admin.post("/v1/admin/stations/IITK/disable").raise_for_status()
    try:
        go_to(page, "06:30")
        expect(page.locator("#map-plot .annotation")).to_have_text(["DRDN", "IISC", "IITK"])
        assert len(trace(page, "map", "Station")["x"]) == 3
        open_section(page, "stations")
        states = page.locator("#station-table .badge")
        go_to(page, "06:55")
        expect(states).to_have_text(["Silent", "Reporting", "Reporting"])
        go_to(page, "05:00")
        expect(states).to_have_text(["No data"] * 3)
        page.locator("#live").click()
        expect(states).to_have_text(["Silent", "Silent", "Disabled"])
    finally:
        day.admin.post("/v1/admin/stations/IITK/enable").raise_for_status()


def test_step_and_play_move_through_the_fits_on_one_colour_scale(page):
    go_to(page, "06:45")
    before = trace(page, "map", "heatmap")
    for name, time in (("earlier", "06:40"), ("later", "06:45"), ("later", "06:50")):
        page.get_by_label(f"One slot {name}").click()
        expect_time(page, time)
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#play")).to_have_text("Play")
    last = page.locator("#coverage .fitted").last.get_attribute("title")[-5:]
    assert last >= "07:00"
    expect_time(page, last)
    assert query(page)["at"] == f"2026-01-15T{last}Z"
    after = trace(page, "map", "heatmap")
    assert after["z"] != before["z"]
    assert [(each["zmin"], each["zmax"]) for each in (before, after)] == [(0, 100)] * 2


def test_a_failed_slot_gives_its_reason(page, day):
    (slot, *_) = day.client.get(
        "/v1/console/timeline", params={"model": "nowcast", "at": "2026-01-16T00:00:00Z"}
    ).json()["failed"]
    assert (slot["at"], slot["too_few_data"]) == ("2026-01-15T03:00:00Z", True)
    go_to(page, "03:00")
    expect(page.locator("#map-facts")).to_contain_text(f"03:00 failed: {slot['reason']}")
    go_to(page, "06:40")
    open_section(page, "fits")
    cells = ["2026-01-15 03:00", "Too few data", slot["reason"]]
    expect(page.locator("#failed-table tr").last.locator("td")).to_have_text(cells)
    expect(page.locator("#fit-table td").first).to_have_text("2026-01-15 06:40")


def test_the_operator_sees_sources_and_withdraws_and_excludes(page, day):
    day.service.sources.report(
        [
            Source("DRDN", "/data/drdn", "failing", MARKUP, None),
            Source("IISC", "/x", "ok", "", NOW_S),
        ]
    )
    grid = {"at": format_time(MIDNIGHT_S + 7 * HOUR_S)}

    def served():
        return day.client.get("/v1/grid", params=grid).json()["fit_id"]

    fit_id = served()
    with signed_in(page, day.admin_token):
        expect(page.locator("#source-table .badge")).to_have_text(["Failing", "OK"])
        expect(page.locator("#source-table")).to_contain_text(MARKUP)

        page.get_by_label("Fit number").fill(str(fit_id))
        page.get_by_label("Public reason").fill(MARKUP)
        page.get_by_role("button", name="Withdraw").click()
        expect(page.locator("#withdrawal-table")).to_contain_text(MARKUP)
        assert served() != fit_id

        page.select_option("#exclude [name=station]", "DRDN")
        page.fill("#exclude [name=start]", "2026-01-15T06:10")
        page.fill("#exclude [name=reason]", "Antenna work")
        page.get_by_role("button", name="Exclude").click()
        expect(page.locator("#exclusion-table")).to_contain_text("Antenna work")
        (made,) = day.admin.get("/v1/admin/exclusions").json()["exclusions"]
        assert (made["station"], made["start"]) == ("DRDN", "2026-01-15T06:10:00Z")

        page.get_by_label(f"Reinstate: fit {fit_id}").click()
        expect(page.locator("#withdrawal-table")).to_have_text("No fit is withdrawn.")
        page.get_by_label(f"Remove: exclusion {made['id']}").click()
        done = ["exclusion.remove", "fit.reinstate", "exclusion.add", "fit.withdraw"]
        expect(page.locator("#audit-table tr:nth-child(-n+4) td:nth-child(2)")).to_have_text(done)
        assert served() == fit_id
    expect(page.locator("#audit-table")).to_be_empty()


def test_a_link_shows_the_same_view_on_a_phone(page, browser, day):
    go_to(page, "06:35")
    page.select_option("#frequency", "L1")
    page.select_option("#quantity", "delay_m")
    page.select_option("#scale", "150")
    page.uncheck("#layer-pierce")
    page.fill("#place [name=latitude_deg]", "13")
    page.fill("#place [name=longitude_deg]", "77.5")
    page.keyboard.press("Enter")
    expect(page.locator("#place-answer")).to_contain_text("L1 delay")
    settle(page)
    drawn, reading = trace(page, "map", "heatmap"), page.locator(".reading").text_content()
    assert drawn["zmax"] == 24  # 150 TECU at L1
    open_section(page, "stations")
    page.select_option("#station", "IITK")
    with watched_page(browser, day.url, PHONE) as (phone, faults):
        phone.goto(page.url)
        expect_time(phone, "06:35")
        expect(phone.locator("#station")).to_have_value("IITK")
        open_section(phone, "map")
        assert {
            k: trace(phone, "map", "heatmap")[k] for k in ("z", "zmax")
        }.items() <= drawn.items()
        expect(phone.locator(".reading")).to_have_text(reading)
        assert trace(phone, "map", "Pierce point") is None
        assert phone.evaluate("document.documentElement.scrollWidth") <= 375
        go_to(phone, "06:50")
        phone.go_back()
        expect_time(phone, "06:35")
        expect(phone.locator("#view-stations")).to_be_visible()
    assert faults == []


@pytest.mark.parametrize(
    ("at", "kept"),
    [
        ("2026-01-15T06:30", "2026-01-15T06:30Z"),
        ("2026-01-15T12:00+05:30", "2026-01-15T06:30Z"),
        ("2999-01-01", None),
        ("noon", None),
    ],
)
def test_a_typed_address_is_read_as_utc_and_nonsense_is_dropped(page, at, kept):
    address = f"/?at={at}&model=none&scale=x&place=999,y"
    page.evaluate("(to) => { history.pushState(null, '', to); location.hash = 'alerts'; }", address)
    expect(page.locator("#view-alerts")).to_be_visible()
    settle(page)
    found = query(page)
    assert (found.get("at"), found["model"]) == (kept, "nowcast")
    assert not found.keys() & {"scale", "place"}
