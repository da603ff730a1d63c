import gzip

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from givd.cli import build_app
from givd.errors import InputError
from givd.formats.tables.observations import Table, write_csv
from givd.gnss.arrays import rms
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.study.climatology.plots import draw
from givd.tec.statistics.views import VIEWS, Question, from_rows
from tests.support.acceptance import figure
from tests.support.statistics import JUNE_S, track


def plot(*arguments, env=None):
    words = ["plot", *map(str, arguments)]
    done = CliRunner().invoke(build_app(("plot",)), words, env=env, catch_exceptions=False)
    assert done.exit_code == 0, done.output


@pytest.mark.parametrize("view", VIEWS)
def test_every_view_draws_a_single_row_and_says_what_it_is(view):
    answer = from_rows(track(JUNE_S, 60, 10, is_raw=True), None, Question(view))
    drawn = draw(answer, simulated=True)
    assert drawn.get_suptitle().endswith("(simulated data) (raw: biases not removed)")
    assert drawn.axes[0].has_data()


def test_lines_break_between_passes():
    rows = Observations.concatenate([track(JUNE_S + n * 1200, 600, 10) for n in (0, 1)])
    (line,) = draw(from_rows(rows, None, Question())).axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), [10, np.nan, 10])


def test_stored_rows_and_their_file_give_the_same_numbers(server, database_url, tmp_path):
    rows = track(JUNE_S, 2 * HOUR_S, lambda time_s: time_s / 60)
    server.register("DEHR", Site(30.26, 77.99))
    server.service.ingest(Table(observations=rows, rows=np.arange(len(rows)), rejected=[]))
    (tmp_path / "rows.csv").write_bytes(write_csv(rows))
    plot("seasons", tmp_path / "rows.csv", "-o", tmp_path / "a.svg", "--csv", tmp_path / "a.csv")
    stored = "--station", "dehr", "-o", tmp_path / "b.PDF", "--csv", tmp_path / "b.csv"
    plot("seasons", *stored, env={"GIVD_DATABASE_URL": database_url})
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert b"<svg" in (tmp_path / "a.svg").read_bytes()
    assert (tmp_path / "b.PDF").read_bytes().startswith(b"%PDF")


def test_hourly_means_of_a_real_day_match_gps_tec_own_vertical_values(data, tmp_path):
    day = data / "tables/ucoe079-2022-03-20.Cmn.gz"
    lines = [line.split() for line in gzip.decompress(day.read_bytes()).splitlines()]
    hour, prn, elevation_deg, stec_tecu, vtec_tecu = np.array(
        [line for line in lines if len(line) == 10 and line[0][:1].isdigit()], float
    ).T[[1, 2, 4, 7, 8]]
    # The file's two columns differ by a constant, which shows overhead, where they should agree.
    vtec_tecu += np.median((stec_tecu - vtec_tecu)[elevation_deg > 85])
    plot("monthly", day, "--zone", "UTC", "-o", tmp_path / "a.png", "--csv", tmp_path / "a.csv")
    table = pl.read_csv(tmp_path / "a.csv").filter(pl.col("satellite") != "all", days=1)
    utc_hour = np.where(elevation_deg >= 10, (hour - 18 / HOUR_S) // 1 % 24, -1)
    errors_tecu = [
        mean_tecu - vtec_tecu[(prn == int(name[1:])) & (utc_hour == at)].mean()
        for name, at, mean_tecu in table.select("satellite", "local_hour", "vtec_tecu").rows()
    ]
    assert len(errors_tecu) > 200
    assert figure("hourly means less GPS-TEC's, RMS TECU", rms(np.array(errors_tecu))) < 0.1
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_what_cannot_be_plotted_is_refused_with_its_cause(tmp_path):
    file, out = tmp_path / "rows.csv", tmp_path / "a.png"
    two = [track(JUNE_S, DAY_S, 10, 600, station=name) for name in ("BANG", "DEHR")]
    file.write_bytes(write_csv(Observations.concatenate(two)))
    for arguments, cause in [
        (["weekly", file], "not one of series"),
        (["sky"], "give files to plot, or --station"),
        (["sky", file], "hold BANG, DEHR"),
        (["sky", file, "--start", "2024-01-01"], "no rows in that span"),
        (["sky", file, "--station", "BANG", "--satellites", "G"], "BANG has no data"),
    ]:
        with pytest.raises(InputError, match=cause):
            plot(*arguments, "-o", out)
    with pytest.raises(InputError, match="must end in"):
        plot("sky", file, "-o", tmp_path / "a.doc")
    assert not out.exists()
