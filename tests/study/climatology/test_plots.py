import gzip
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from givd.convert.files import Converted, convert_files
from givd.convert.handover import Inputs
from givd.errors import InputError
from givd.formats.tables.observations import Table, write_csv
from givd.gnss.arrays import rms
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.study.climatology.plots import draw
from givd.study.climatology.sources import timing_of
from givd.tec.statistics.views import ALL_VIEWS, Question, from_rows
from givd.tec.vertical import station_means, vertical_table
from tests.support.acceptance import figure
from tests.support.datasets import EUROPE
from tests.support.plots import plot
from tests.support.statistics import JUNE_S, track


@pytest.mark.parametrize("view", ALL_VIEWS)
def test_every_view_draws_a_single_row_and_says_what_it_is(view):
    answer = from_rows(track(JUNE_S, 60, 10, is_raw=True), None, Question(view))
    drawn = draw(answer, simulated=True)
    assert drawn.get_suptitle().endswith("(simulated data) (raw: biases not removed)")
    assert drawn.axes[0].has_data()


def test_a_title_counts_the_raw_satellites_if_some_are_not():
    tracks = [track(JUNE_S, 600, 10, satellite=f"G{n:02}", is_raw=n < 4) for n in range(1, 9)]
    for view in ("series", "monthly"):
        answer = from_rows(Observations.concatenate(tracks), None, Question(view))
        assert draw(answer).get_suptitle().endswith("(3 of 8 satellites raw)")


def test_the_mean_is_that_of_givd_stec_without_raw_or_low_rays():
    tracks = [
        track(JUNE_S, 600, lambda since_s: 10 + since_s / 60),
        track(JUNE_S, 300, 50, satellite="I03", elevation_deg=35),
        track(JUNE_S, 600, 500, satellite="I04", elevation_deg=19),
        track(JUNE_S, 600, -80, satellite="I05", is_raw=True),
    ]
    rows = Observations.concatenate(tracks)
    mean = from_rows(rows, None, Question("mean")).table.filter(satellite="all")
    expected = station_means(vertical_table(rows, {"DEHR": Site(30.26, 77.99)}))
    np.testing.assert_allclose(mean["vtec_tecu"], expected["vtec_tecu"], atol=1e-4)
    assert mean["satellites"].to_list() == [2] * 5 + [1] * 5
    assert mean["vtec_tecu"][-1] == pytest.approx(19)


@pytest.mark.parametrize(
    ("longitude_deg", "more", "hour", "label"),
    [
        (4.36, [], 12, "solar time, UTC+00:30"),
        (282.9, [], 7, "solar time, UTC-05:00"),
        (4.36, ["--zone", "IST"], 17, "IST"),
        (None, [], 12, "UTC"),
    ],
)
def test_hours_are_the_stations_own_unless_a_zone_is_given(
    longitude_deg, more, hour, label, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path("rows.csv").write_bytes(write_csv(track(JUNE_S + 12 * HOUR_S, 1200, 10)))
    Path("sites.csv").write_text(f"station,latitude_deg,longitude_deg\nDEHR,0,{longitude_deg}\n")
    sites = ["--stations", "sites.csv"] * (longitude_deg is not None)
    told = plot("monthly", "rows.csv", *sites, *more, "-o", "a.svg", "--csv", "a.csv")
    assert set(pl.read_csv("a.csv")["local_hour"]) == {hour}
    assert f"Local hour ({label})" in Path("a.svg").read_text()
    assert "(levelled as supplied)" in Path("a.svg").read_text()
    assert ("Times are UTC: DEHR has no position" in told) == (longitude_deg is None)


def test_the_levelling_is_called_final_or_real_time_by_where_it_was_done(data, tmp_path):
    rows, table = track(JUNE_S, 60, 10, level_tecu=3), tmp_path / "live.csv"
    table.write_bytes(write_csv(rows))
    assert timing_of(convert_files([table])) == "real-time levelling"
    packed = Converted(track(JUNE_S, 60, 10), {}, inputs=Inputs(EUROPE.receiver_files[:1]))
    assert timing_of(packed) == "final levelling"


def test_lines_break_between_passes():
    rows = Observations.concatenate([track(JUNE_S + n * 1200, 600, 10) for n in (0, 1)])
    (line,) = draw(from_rows(rows, None, Question())).axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), [10, np.nan, 10])


def test_stored_rows_and_their_file_give_the_same_numbers(server, database_url, tmp_path):
    rows = track(JUNE_S, 2 * HOUR_S, lambda time_s: time_s / 60)
    server.register("DEHR", Site(30.26, 77.99))
    server.service.ingest(Table(observations=rows, rows=np.arange(len(rows)), rejected=[]))
    (tmp_path / "rows.csv").write_bytes(write_csv(rows))
    (tmp_path / "sites.csv").write_text("station,latitude_deg,longitude_deg\nDEHR,30.26,77.99\n")
    files = tmp_path / "rows.csv", "--stations", tmp_path / "sites.csv"
    plot("seasons", *files, "-o", tmp_path / "a.svg", "--csv", tmp_path / "a.csv")
    stored = "--station", "dehr", "-o", tmp_path / "b.PDF", "--csv", tmp_path / "b.csv"
    plot("seasons", *stored, env={"GIVD_DATABASE_URL": database_url})
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    plot("mean", *files, "-o", tmp_path / "a.svg", "--csv", tmp_path / "a.csv")
    plot("mean", *stored, env={"GIVD_DATABASE_URL": database_url})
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
