import subprocess
import sys

from typer.testing import CliRunner

from givd.cli import build_app
from givd.errors import InputError
from tests.support.receiver_tables import WEEK, accord_csv, cmn, cmn_row
from tests.support.receivers import SITE


def stec(folder, *arguments):
    command = [sys.executable, "-m", "givd", "stec", *arguments, "-o", "out.csv"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_bad_files_are_reported_and_the_others_are_written(tmp_path):
    files = {"a": accord_csv("L5"), "junk": "hello", "b": accord_csv("S"), "c": cmn(cmn_row(0))}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = stec(tmp_path, *files, "absent", "--station", "triv", "--date", "2024-03-21")
    assert done.returncode == 1
    for line in (
        "Not used: junk: this is a file of no known format",
        "Not used: absent: No such file",
        "Read 3 of 5 files: GPS 1, NavIC 60; 2024-03-20T23:59:42Z to 2024-03-21T23:29:12Z.",
        "61 rows from TRIV: 1 debiased, 60 raw.",
        "givd: 2 of 5 files could not be used (junk, absent)",
    ):
        assert line in done.stderr
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 62


def test_push_sends_a_pair_of_accord_files_despite_a_bad_one(server, tmp_path):
    files = {"a": accord_csv("L5"), "junk": "hello", "b": accord_csv("S")}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    words = ["push", *(str(tmp_path / name) for name in files), "--server", server.url]
    env = {"GIVD_STATION_TOKEN": server.register("BANG", SITE), "XDG_DATA_HOME": str(tmp_path)}
    result = CliRunner().invoke(
        build_app(("push",)), [*words, "--station", "BANG", "--week", str(WEEK)], env=env
    )
    assert "60 accepted" in result.output
    assert isinstance(result.exception, InputError)
