"""The library with no server, or with one that misbehaves. tests/api has the real one."""

import socket
import subprocess
import sys

import httpx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd import client as lib
from givd.client.frames import FRAME_KINDS
from givd.errors import InputError
from givd.formats import sbas
from givd.formats.grid_point import DO_NOT_USE, GridPoint
from givd.gnss.region import Region
from givd.gnss.signals import L5_HZ
from givd.models.grid.points import Point, grid_of
from givd.models.prediction import Status


def answering(response):
    transport = httpx.MockTransport(lambda _: response)
    return lib.Client("http://user:secret@127.0.0.1", http=httpx.Client(transport=transport))


def test_importing_it_loads_nothing_of_the_server():
    code = "import sys, givd.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "givd.client" in loaded
    assert not {"fastapi", "sqlalchemy", "psycopg", "pydantic", "scipy", "polars"} & set(loaded)


def test_a_closed_port_and_a_silent_server():
    with socket.socket() as own, httpx.Client(trust_env=False, verify=False) as http:
        own.bind(("127.0.0.1", 0))
        client = lib.Client(f"http://127.0.0.1:{own.getsockname()[1]}", timeout_s=0.2, http=http)
        with pytest.raises(lib.UnreachableError, match="cannot reach"):
            client.grid()
        own.listen()
        with pytest.raises(lib.TimedOutError, match=r"within 0\.2 s"):
            client.grid()


@pytest.mark.parametrize("body", [b"<html>", b"[]", b"null", b"{}", b'{"rays": [], "points": []}'])
def test_an_answer_from_something_else(body):
    client = answering(httpx.Response(200, content=body))
    for ask in client.grid, lambda: client.delays(lib.Rays.of(0, 13, 77)):
        with pytest.raises(lib.BadAnswerError) as raised:
            ask()
        assert "secret" not in str(raised.value)


def test_a_proxys_error_page():
    with pytest.raises(lib.ProblemError, match="502: Bad Gateway"):
        answering(httpx.Response(502, content=b"<html>")).grid()


@pytest.mark.parametrize("url", ["localhost:8000", "", "ftp://127.0.0.1", "http://127.0.0.1:x"])
def test_a_bad_url(url):
    with pytest.raises(InputError, match="must look like"):
        lib.Client(url)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"elevation_deg": -1}, "elevation_deg of ray 0 is -1"),
        ({"latitude_deg": np.nan}, "latitude_deg of ray 0 is nan"),
        ({"frequency": 15.7}, "frequency"),
        ({"at": "noon"}, "not a time"),
        ({"at": 1.7e12}, "POSIX seconds"),
    ],
)
def test_bad_arguments_are_refused_alike_online_and_offline(wrong, cause):
    ray = {"latitude_deg": 13, "longitude_deg": 77, "azimuth_deg": 0, "elevation_deg": 90}
    for source in answering(httpx.Response(500)), sbas_cell(GridPoint(1.0, 1)):
        with pytest.raises(InputError, match=cause):
            source.delay(**ray | wrong)


def sbas_cell(corner):
    points = {(lat, lon): GridPoint(5.0, 14) for lat in (10, 15) for lon in (175, -180)}
    messages = sbas.messages(points | {(10, 175): corner}, iodi=0)
    return lib.from_frames("sbas", [sbas.encode(message).to_bytes() for message in messages], 0)


def test_sbas_across_the_date_line_with_the_largest_bound():
    found = sbas_cell(GridPoint(9.0, 14)).delay(12.5, 177.5, 0, 90, frequency="L1", at=0)
    assert (found.delay_m, found.bound_m) == pytest.approx((6, 45))
    assert sbas_cell(DO_NOT_USE).delay(12.5, 177.5, 0, 90, at=0).status == lib.State.DO_NOT_USE


@given(st.integers(-180, 179), st.integers(1, 180))
def test_any_regions_grid_is_put_together_again(west_deg, width_deg):
    places = Region(0, 5, west_deg, west_deg + width_deg).points_deg()
    points = {(round(lat), round(lon)): Point(Status.OK, 1, 1) for lat, lon in zip(*places)}
    np.testing.assert_array_equal(grid_of(points, L5_HZ, 0).region.points_deg(), places)


@given(
    st.sampled_from([*FRAME_KINDS, "navic"]),
    st.binary(max_size=60),
    st.sampled_from([32, 37, 55, 60]),
)
def test_noise_is_never_a_correction(kind, noise, size):
    for data in noise, noise.ljust(size, b"\x55"):
        with pytest.raises(InputError):
            lib.from_frames(kind, data)
