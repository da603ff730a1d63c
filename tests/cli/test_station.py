import hatanaka
import pytest
from typer.testing import CliRunner

from givd.cli import build_app
from givd.errors import GivdError

HEADER = (
    ("     3.04           OBSERVATION DATA    G", "RINEX VERSION / TYPE"),
    ("IISC00IND", "MARKER NAME"),
    ("  1337935.9900  6070317.1000  1427877.1500", "APPROX POSITION XYZ"),
    ("G    4 C1C L1C C2W L2W", "SYS / # / OBS TYPES"),
    ("", "END OF HEADER"),
)
EPOCH = "> 2024 03 21 00 00  0.0000000  0  1\nG01" + "  20000000.000  " * 4 + "\n"


def station(*words, **options):
    app = build_app(("station",))
    return CliRunner().invoke(app, ["station", *map(str, words)], catch_exceptions=False, **options)


@pytest.mark.parametrize("is_remote", [False, True])
def test_add_list_and_remove(server, database_url, tmp_path, monkeypatch, is_remote):
    monkeypatch.setenv("GIVD_DATA_DIR", str(tmp_path))
    if is_remote:
        (tmp_path / "admin-token").write_text(server.admin_token)
    else:
        monkeypatch.setenv("GIVD_DATABASE_URL", database_url)
    where = ["--server", server.url] * is_remote
    rinex, listed = tmp_path / "a.crx.gz", tmp_path / "list.csv"
    header = "".join(f"{text:60}{label}\n" for text, label in HEADER)
    rinex.write_bytes(hatanaka.compress((header + EPOCH).encode()))
    listed.write_text("station,latitude_deg,longitude_deg\nDELH,28.6,77.2\n")

    added = station("add", rinex, listed, *where).stdout
    added += station("add", "dgar", "--position", "-7.3,72.4", *where).stdout
    tokens = {line.split()[0]: line.split()[-1] for line in added.splitlines()}
    assert [server.service.stations.authenticate(token).id for token in tokens.values()] == [
        "IISC",
        "DELH",
        "DGAR",
    ]
    again = station("add", "DELH", "--position", "28,77", *where)
    assert (again.stdout, "--move" in again.stderr) == ("", True)
    station("add", "DELH", "--position", "28,77", "--move", *where)

    assert station("remove", "IISC", *where, input="n\n").exit_code == 1
    assert "0 rows" in station("remove", "IISC", "--end", "2024-03-21", "-y", *where).stdout
    station("remove", "dgar", "-y", *where)
    assert [line.split()[:2] for line in station("list", *where).stdout.splitlines()] == [
        ["DELH", "28.00000,77.00000,0.0"],
        ["IISC", "13.02117,77.57038,843.7"],
    ]
    with pytest.raises(GivdError, match="no station is called 'DGAR'"):
        station("remove", "DGAR", "-y", *where)
    assert server.client.delete("/v1/admin/stations/IISC").status_code == 401
    assert server.admin.delete("/v1/admin/stations/IISC/observations").status_code == 422


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["add", "BANG"], "give --position"),
        (["add", "BANG", "--position", "97,12"], "from -90 to 90"),
        (["list", "--server", "http://127.0.0.1:1"], "set GIVD_ADMIN_TOKEN"),
    ],
)
def test_mistakes_are_named(words, cause, tmp_path):
    with pytest.raises(GivdError, match=cause):
        station(*words, env={"GIVD_DATA_DIR": str(tmp_path)})
