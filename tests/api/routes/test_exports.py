"""Frames and files over HTTP, and `givd export` on the same database."""

import json
import re

import pytest
import xarray
from typer.testing import CliRunner

from givd.api.schemas.exports import Transmission
from givd.cli import build_app
from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.ssr import decode_vtec
from givd.service.exports.catalogue import BROADCASTS, FILES
from tests.support.server import SLOT_S, running_server

AT = "2024-03-21T06:01:00Z"
SPAN = {"start": "2024-03-21T06:00:00Z", "end": "2024-03-21T06:04:00Z"}


def get(server, path, **params):
    return server.client.get(f"/v1/{path}", params=params).raise_for_status()


@pytest.fixture
def export(fitted):
    def run(*arguments):
        runner = CliRunner(env={"GIVD_DATABASE_URL": fitted.service.database.url})
        arguments = ["export", *map(str, arguments)]
        return runner.invoke(build_app(("export",)), arguments, catch_exceptions=False).stdout_bytes

    return run


@pytest.mark.parametrize(
    ("name", "sent"),
    [
        ("navic", [("5", "nowcast", 292)] * 6 + [("11", "klobuchar", 292)]),
        ("sbas", [("18", "nowcast", 250)] * 2 + [("26", "nowcast", 250)] * 7),
    ],
)
def test_each_frame_names_its_message_and_fit(fitted, name, sent):
    document = get(fitted, f"broadcast/{name}").json()
    assert Transmission.model_validate(document).model_dump(mode="json") == document
    assert [(f["message"], f["model"], f["bits"]) for f in document["frames"]] == sent
    assert document["frames"][0]["fit_id"] == get(fitted, "grid").json()["fit_id"]
    assert document["time"] == AT


@pytest.mark.parametrize("name", BROADCASTS)
def test_hex_bytes_and_the_command_agree(fitted, export, tmp_path, name):
    document = get(fitted, f"broadcast/{name}").json()
    content = bytes.fromhex("".join(frame["hex"] for frame in document["frames"]))
    binary = {"Accept": "application/octet-stream"}
    assert fitted.client.get(f"/v1/broadcast/{name}", headers=binary).content == content
    assert get(fitted, f"broadcast/{name}", format="bytes").content == content
    assert json.loads(export(name, "--at", AT)) == document
    export(name, "--at", AT, "-o", tmp_path / "frames.bin")
    assert (tmp_path / "frames.bin").read_bytes() == content


def test_every_listed_message_can_be_asked_for_alone(fitted):
    for name, parts in BROADCASTS.items():
        for message in (message for part in parts for message in part.messages):
            frames = get(fitted, f"broadcast/{name}", message=message).json()["frames"]
            assert {frame["message"] for frame in frames} == {message}


def test_ssr_sends_one_of_its_two_messages(fitted):
    assert [f["message"] for f in get(fitted, "broadcast/ssr").json()["frames"]] == ["4076.201"]


@pytest.mark.parametrize("message", ["4076.201", "1264"])
@pytest.mark.parametrize(("query", "count"), [({}, 2), ({"layers": 2}, 2), ({"layers": 1}, 1)])
def test_ssr_comes_in_two_layers_or_one(fitted, message, query, count):
    answer = get(fitted, "broadcast/ssr", message=message, format="bytes", **query)
    sent = decode_vtec(answer.content)
    assert (sent.name, len(sent.layers)) == (message, count)


def test_navic_keeps_its_coefficients_when_the_grid_has_expired(fitted):
    frames = get(fitted, "broadcast/navic", at="2024-03-21T06:30:00Z").json()["frames"]
    assert [frame["message"] for frame in frames] == ["11"]


@pytest.mark.parametrize(
    ("name", "file_name", "first_line"),
    [
        ("ionex", r".*\.24i", "IONEX VERSION"),
        ("bias-sinex", r".*\.BIA", "^%=BIA"),
        ("rinex-nav", r".*\.rnx", "RINEX VERSION"),
        ("sbas-ems", r".*\.ems", "^127 24 03 21 06 00 19 18 53"),
        ("sbas-sbs", r".*\.sbs", "^2306 367219 127 18 : 53"),
    ],
)
def test_files_are_named_and_the_command_writes_them_too(
    fitted, export, name, file_name, first_line
):
    response = get(fitted, f"products/{name}", **SPAN)
    assert re.fullmatch(
        f'attachment; filename="{file_name}"', response.headers["content-disposition"]
    )
    assert re.search(first_line, response.text.splitlines()[0])
    assert "simulated" not in response.text.lower()
    written = export(name, "--start", SPAN["start"], "--end", SPAN["end"]).decode()
    # The first lines of some formats hold the time of writing.
    assert written.splitlines()[2:] == response.text.splitlines()[2:]


def test_netcdf_is_served_coarser_than_the_command_writes_it(fitted, export, tmp_path):
    span = {"start": SPAN["start"], "end": "2024-03-21T06:15:00Z"}
    response = get(fitted, "products/netcdf", **span)
    assert response.headers["content-type"] == "application/x-netcdf"
    assert response.headers["content-disposition"].endswith('"givd_nowcast_20240321_0600.nc"')
    (tmp_path / "served.nc").write_bytes(response.content)
    export("netcdf", "--start", span["start"], "--end", span["end"], "-o", tmp_path / "own.nc")
    served, own = (xarray.load_dataset(tmp_path / name) for name in ("served.nc", "own.nc"))
    assert (served.vtec.shape, own.vtec.shape) == ((1, 41, 46), (3, 81, 91))
    assert abs(served.vtec - own.vtec).max() < 0.1


def test_files_of_simulated_data_say_so(fitted):
    variables = {"GIVD_DATABASE_URL": fitted.service.database.url, "GIVD_SIMULATED": "true"}
    with running_server(variables, clock=lambda: SLOT_S + 60) as server:
        for name in FILES:
            assert "simulated" in get(server, f"products/{name}").text.lower(), name
        assert get(server, "broadcast/sbas").json()["simulated"]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("broadcast/waas", 422, "'sbas'"),
        ("broadcast/ssr?layers=3", 422, "2 or 1 layers"),
        ("broadcast/navic?layers=1", 422, "navic has no layers"),
        ("broadcast/ssr?message=26", 422, "choose from 4076.201, 1264"),
        ("broadcast/navic?at=2024-03-01", 404, "no nowcast or klobuchar fit"),
        ("products/sbas-sbs?start=2024-03-01", 404, "no nowcast fit"),
        ("products/sbas-sbs?start=1990-01-01&end=2100-01-01", 413, "at most 2 days"),
        ("products/sbas-sbs?interval_s=0", 422, "from 30 to 300"),
        ("products/sbas-sbs?model=klobuchar", 422, "choose from"),
        ("products/sbas-sbs?version=4", 422, "takes no version"),
        ("products/ionex?resolution=1", 422, "resolution"),
        ("products/ionex?resolution_deg=nan", 422, "finite"),
        ("products/ionex?interval_s=30", 413, "maps"),
        ("products/netcdf?interval_s=30", 413, "300 maps"),
        ("products/netcdf?resolution_deg=0.25&start=2024-03-20", 413, "1,200,000 values"),
        ("products/netcdf?model=ashf", 422, "nowcast"),
        ("products/rinex-nav?version=2", 422, "3"),
    ],
)
def test_a_refusal_names_its_cause(fitted, path, status, cause):
    response = fitted.client.get(f"/v1/{path}")
    assert (response.status_code, cause in response.json()["detail"]) == (status, True)


@pytest.mark.parametrize(
    ("arguments", "file_name", "path"),
    [
        ("grid", "a.json", "grid?"),
        ("grid --frequency L1", "a.CSV", "grid?format=csv&frequency=L1"),
        ("grid --model ashf --format geojson", "a.json", "grid?format=geojson&model=ashf"),
        ("coefficients --model shf", "a", "coefficients/shf?"),
        ("biases", "a.json", "biases?"),
    ],
)
def test_the_command_writes_what_the_routes_serve(
    fitted, export, tmp_path, arguments, file_name, path
):
    export(*arguments.split(), "--at", AT, "-o", tmp_path / file_name)
    assert (tmp_path / file_name).read_bytes() == fitted.client.get(f"/v1/{path}").content


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("map", "choose from grid"),
        ("grid --start 2024-03-21", "grid takes no --start"),
        ("ionex --from-ionex a.24i", "ionex takes no --from-ionex"),
        ("sbas --format csv", "json or bytes"),
        ("grid --at noon", "not a time"),
        ("grid", "newest was issued at 2024-03-21T06:00:00Z"),
    ],
)
def test_a_refused_export_leaves_the_old_file(export, tmp_path, arguments, cause):
    (path := tmp_path / "old").write_text("kept")
    with pytest.raises(InputError, match=cause):
        export(*arguments.split(), "-o", path)
    assert path.read_text() == "kept"


def test_coefficients_come_from_a_map_with_no_database(data):
    arguments = ["export", "rinex-nav", "--from-ionex", str(data / "maps" / "jplg0010.17i.gz")]
    runner = CliRunner(env={"GIVD_DATABASE_URL": "none"})
    text = runner.invoke(build_app(("export",)), [*arguments, "--version", "4"]).stdout
    assert "> ION I02 LNAV\n    2017 01 01" in text


@pytest.mark.parametrize("ending", ["gz", "GZ", "bz2", "Z", "zip"])
def test_an_export_is_packed_as_its_name_asks(export, tmp_path, ending):
    path = tmp_path / f"grid.csv.{ending}"
    export("GRID", "--at", AT, "--model", "ASHF", "-o", path)
    plain = export("grid", "--at", AT, "--model", "ashf", "--format", "CSV")
    assert read_bytes(path) == plain != path.read_bytes()


@pytest.mark.parametrize(
    ("product", "name", "cause"),
    [
        ("grid", "g.nc", "not as a .nc file; export netcdf"),
        ("netcdf", "m.csv", "written as netcdf"),
        ("grid", "g.20i.gz", "export ionex"),
        ("biases", "b.csv", "written as json"),
        ("ionex", "m.json", "not as a .json file"),
        ("ionex", "m.20i.xz", "cannot pack it as .xz"),
    ],
)
def test_a_name_that_promises_another_format_is_refused(export, tmp_path, product, name, cause):
    with pytest.raises(InputError, match=cause):
        export(product, "--at", AT, "-o", tmp_path / name)
    assert not (tmp_path / name).exists()
