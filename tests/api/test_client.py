"""The user's library against a real server, on a simulated network."""

from dataclasses import replace
from datetime import datetime

import httpx
import numpy as np
import pytest

from givd.client import (
    Client,
    NotFoundError,
    Rays,
    RefusedError,
    State,
    UnavailableError,
    from_frames,
    from_json,
)
from givd.formats.ashf_frame import decode_ashf
from givd.formats.grid_point import GIVD_STEP_M
from givd.gnss.timescales import DAY_S
from givd.models.grid.interpolation import GRID_SHELL
from tests.support.acceptance import figure
from tests.support.readme import readme_delay_m
from tests.support.server import SLOT_S

NOW_S = SLOT_S + 60
RAY = 13, 77.5, 45, 40
# From inside the network and from well outside it, so that statuses differ.
_LIMITS = (SLOT_S, SLOT_S + 299), (-5, 45), (55, 110), (0, 360), (5, 90)
RAYS = Rays.of(*np.random.default_rng(0).uniform(*np.transpose(_LIMITS), (1000, 5)).T)
SLANT = GRID_SHELL.slant_factor(RAYS.elevation_deg)
TIME_OUTS_S = {"navic-5": 600, "navic-11": 1200, "sbas": 600, "ssr": 600}


@pytest.fixture
def client(fitted):
    return Client(fitted.url, http=fitted.client)


def sent(fitted, kind, **query):
    path = f"/v1/broadcast/{kind.partition('-')[0]}"
    return fitted.client.get(path, params={"format": "bytes"} | query).raise_for_status().content


@pytest.mark.parametrize("model", ["grid", "ashf", "shf", "klobuchar"])
def test_offline_from_json_is_the_server_within_a_millimetre(client, model):
    held = client.grid() if model == "grid" else client.coefficients(model)
    offline, online = held.predict(RAYS), client.delays(RAYS, model)
    assert 0.2 < online.ok.mean() < 0.95
    np.testing.assert_array_equal(offline.status, online.status)
    for name in "delay_m", "bound_m":
        gap_m = (getattr(offline, name)() - getattr(online, name)())[online.ok]
        assert figure(f"{model} JSON, largest {name} gap, mm", 1000 * np.abs(gap_m).max()) < 1


def test_the_offline_nowcast_is_the_servers_with_a_slightly_wider_bound(client):
    offline, online = client.coefficients("nowcast").predict(RAYS), client.delays(RAYS)
    assert 0.2 < online.ok.mean() < 0.95
    for name in "status", "model", "fit_id":
        np.testing.assert_array_equal(getattr(offline, name), getattr(online, name))
    assert np.nanmax(np.abs(offline.stec_tecu - online.stec_tecu)) < 0.002
    ratio = (offline.bound_tecu / online.bound_tecu)[online.ok]
    assert 1 <= ratio.min() < np.median(ratio) < 1.2


def test_the_nowcast_is_sent_packed_to_those_who_accept_it(fitted):
    def fetch(encoding, **headers):
        headers["Accept-Encoding"] = encoding
        return fitted.client.get("/v1/coefficients/nowcast", headers=headers)

    packed, plain, refused = map(fetch, ["br, gzip;q=0.5", "identity", "gzip;q=0"])
    assert packed.num_bytes_downloaded < 40_000 < plain.num_bytes_downloaded
    assert packed.content == plain.content
    assert packed.headers["ETag"] != plain.headers["ETag"] == refused.headers["ETag"]
    assert "Accept-Encoding" in packed.headers["Vary"]
    assert "public" in packed.headers["Cache-Control"]
    assert fetch("gzip", **{"If-None-Match": packed.headers["ETag"]}).status_code == 304


def test_an_answer_names_its_model_and_fit_and_equals_its_label(client):
    held = client.coefficients("nowcast")
    for ray in client.delay(*RAY), held.delay(*RAY, at=NOW_S):
        assert (ray.status, ray.model, ray.fit_id) == ("ok", "nowcast", held.fit_id)
    assert client.broadcast("navic").name == "navic-5"
    assert client.broadcast("navic").delay(*RAY, at=NOW_S).model == "nowcast"


@pytest.mark.parametrize(("kind", "frequency"), [("navic-5", "L5"), ("sbas", "L1")])
def test_a_broadcast_grid_is_within_half_a_step_and_no_more_confident(client, kind, frequency):
    offline, online = client.broadcast(kind).predict(RAYS), client.delays(RAYS, "grid")
    np.testing.assert_array_equal(offline.status, online.status)
    gap_m = np.abs(offline.delay_m(frequency) - online.delay_m(frequency))
    largest_m = figure(f"{kind}, largest vertical gap, m", (gap_m / SLANT)[online.ok].max())
    assert largest_m <= GIVD_STEP_M / 2 + 1e-6
    assert (offline.bound_m(frequency) + 1e-6 >= online.bound_m(frequency) + gap_m)[online.ok].all()


@pytest.mark.parametrize(("kind", "model"), [("navic-11", "klobuchar"), ("ssr", "ssr")])
def test_coefficients_that_the_server_holds_as_sent_lose_nothing(client, kind, model):
    offline, online = client.broadcast(kind).predict(RAYS), client.delays(RAYS, model)
    gap_m = np.abs(offline.delay_m() - online.delay_m())[online.ok]
    assert figure(f"{kind}, largest gap, mm", 1000 * gap_m.max()) < 1
    assert np.isnan(offline.bound_tecu).all()


def test_the_ashf_frame_is_within_its_rounding(fitted, client):
    offline, online = client.broadcast("ashf").predict(RAYS), client.delays(RAYS, "ashf")
    ok, frame = offline.ok, decode_ashf(sent(fitted, "ashf"))
    assert online.ok[ok].all()
    assert ok.sum() > 0.6 * online.ok.sum()
    # Rounding each of n terms of unit RMS by up to half a step moves their sum by this RMS.
    rounding_tecu = frame.step_tecu * np.sqrt(len(frame.counts) / 12)
    gap_tecu = ((offline.stec_tecu - online.stec_tecu) / SLANT)[ok]
    figure("ashf frame, plain rounding, TECU", rounding_tecu)
    assert (
        figure("ashf frame, vertical RMS gap, TECU", np.sqrt(np.mean(gap_tecu**2))) < rounding_tecu
    )
    assert (offline.bound_tecu >= online.bound_tecu)[ok].all()


@pytest.mark.parametrize("kind", [*TIME_OUTS_S, "ashf"])
def test_a_receivers_bytes_give_the_fetched_answers_until_they_time_out(fitted, client, kind):
    held, rays = from_frames(kind, sent(fitted, kind), NOW_S), RAYS[RAYS.time_s >= NOW_S]
    fetched = client.broadcast(kind).predict(rays)
    assert np.isfinite(fetched.data_age_s).all()
    assert set(fetched.fit_id) == {client.broadcast(kind).fit_id} != {None}
    unstated = {"data_age_s": np.nan, "model": kind, "fit_id": None}
    np.testing.assert_equal(vars(held.predict(rays)), vars(fetched) | unstated)
    end_s = (
        NOW_S + TIME_OUTS_S[kind] if kind in TIME_OUTS_S else client.coefficients().valid_until_s
    )
    assert held.delay(*RAY, at=end_s - 30).ok
    assert held.delay(*RAY, at=end_s).status == State.EXPIRED


@pytest.mark.parametrize("kind", ["navic-5", "navic-11", "ssr", "ashf"])
@pytest.mark.parametrize("days", [1, 5])
def test_old_frames_are_not_renewed_by_handing_them_over_late(fitted, kind, days):
    late_s = NOW_S + days * DAY_S
    assert from_frames(kind, sent(fitted, kind), late_s).state(late_s) == State.EXPIRED


def test_a_missing_navic_region_is_not_monitored(fitted):
    frames = sent(fitted, "navic", message=5)
    part = from_frames("navic-5", [frames[:37], frames[37:74]], NOW_S)
    assert part.delay(5, 78, 0, 90, at=NOW_S).ok
    assert part.delay(22, 78, 0, 90, at=NOW_S).status == State.NOT_MONITORED


def test_outside_its_time_a_correction_gives_a_state_and_no_number(client):
    held = client.coefficients("ashf")
    times_s = np.array([SLOT_S - 1, SLOT_S, held.valid_until_s])
    answer = held.predict(Rays.of(times_s, *RAY))
    assert answer.status.tolist() == [State.NOT_YET_VALID, State.OK, State.EXPIRED]
    assert np.isnan([answer.delay_m()[::2], answer.bound_m()[::2]]).all()
    today = held.delay(*RAY)
    assert (str(today.status), today.delay_m, today.bound_m) == ("expired", None, None)


def test_a_snapshot_of_a_moving_map_expires_before_its_fit(client):
    assert client.grid("ashf").state(NOW_S + 600) == State.EXPIRED
    assert client.grid().state(NOW_S + 600) == State.OK


def test_a_fetched_broadcast_does_not_outlive_its_fit(client):
    end_s = client.grid().valid_until_s
    assert client.broadcast("sbas", at=end_s - 10).valid_until_s == end_s


@pytest.mark.parametrize("frequency", ["L5", "s", 1227.6e6])
def test_one_ray_at_any_frequency(fitted, client, frequency):
    query = dict(zip(("latitude_deg", "longitude_deg", "azimuth_deg", "elevation_deg"), RAY))
    query |= {"frequency": frequency, "model": "grid"}
    wanted = fitted.client.get("/v1/delay", params=query).json()
    saved = from_json(fitted.client.get("/v1/grid?frequency=L1").json())
    for found in (
        client.delay(*RAY, frequency=frequency, model="grid"),
        saved.delay(*RAY, frequency=frequency, at=datetime.fromisoformat("2024-03-21T11:31+05:30")),
    ):
        assert found.delay_m == pytest.approx(wanted["delay_m"], abs=1e-4)
        assert found.bound_m == pytest.approx(wanted["bound_m"], abs=1e-4)


@pytest.mark.parametrize("count", [0, 10_001])
def test_any_number_of_rays_come_back_in_order(client, count):
    rays = RAYS[np.arange(count) % 999]
    found, wanted = client.delays(rays, "ashf"), client.coefficients().predict(rays)
    np.testing.assert_allclose(found.stec_tecu, wanted.stec_tecu, atol=1e-4)


def test_an_unchanged_correction_is_not_fetched_twice(fitted):
    statuses = []
    hooks = {"response": [lambda answer: statuses.append(answer.status_code)]}
    with httpx.Client(event_hooks=hooks, trust_env=False, verify=False) as http:
        client = Client(fitted.url + "/", http=http)
        first, second, other = client.grid(), client.grid(), client.grid("planar")
    assert statuses == [200, 304, 200]
    assert first.fit_id == second.fit_id != other.fit_id
    assert first.delay(*RAY, at=NOW_S) == second.delay(*RAY, at=NOW_S)


def test_problems_become_typed_errors(client):
    with pytest.raises(RefusedError, match="422: model"):
        client.delay(*RAY, model="nowcats")
    with pytest.raises(NotFoundError, match="fit"):
        client.grid(at="2020-01-01")
    assert not client.delays(replace(RAYS, time_s=RAYS.time_s - DAY_S)).ok.any()


def test_an_empty_server_says_when_to_ask_again(server):
    with pytest.raises(UnavailableError) as raised:
        Client(server.url, http=server.client).grid()
    assert raised.value.retry_after_s == 300  # no worker is running


def test_the_readme_gets_a_delay(fitted, client):
    assert readme_delay_m(fitted.url) == client.delay(*RAY).delay_m
