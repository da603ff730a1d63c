import csv
import io
from dataclasses import replace

import polars as pl
import pytest

from givd.formats.tables.observations import write_csv
from givd.spreadsheet import without_formulas
from givd.tec.statistics.views import Question, ViewTable
from tests.support.fits import simulated_rows


def cells(data):
    return list(csv.reader(io.StringIO(data, newline="")))[1:]


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1"])
def test_text_is_disarmed_while_negative_numbers_stay_numbers(text):
    table = pl.DataFrame({"name": [text, "A-1", None], "tecu": [-1.5, 2, 3], "arc": [-1, 2, 3]})
    assert cells(without_formulas(table).write_csv()) == [
        [f"'{text}", "-1.5", "-1"],
        ["A-1", "2.0", "2"],
        ["", "3.0", "3"],
    ]


def test_a_stations_statistics_hold_no_formula():
    answer = ViewTable("=A1", Question(), pl.DataFrame({"vtec_tecu": [-0.5]}))
    assert cells(answer.csv(zone="+05:30").decode()) == [["'=A1", "-0.5", "'+05:30"]]


def test_an_observation_table_holds_no_formula():
    rows = simulated_rows()
    links = tuple(link._replace(station="@A1") for link in rows.links)
    written = cells(write_csv(replace(rows, links=links)).decode())
    assert {row[0] for row in written} == {"'@A1"}
