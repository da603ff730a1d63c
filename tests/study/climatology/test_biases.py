from pathlib import Path

import numpy as np
import polars as pl
import pytest

from givd.errors import InputError
from givd.formats.products.bias_sinex import write_bias_sinex
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.timescales import DAY_S
from givd.study.climatology.biases import draw_history, read_history
from tests.support.plots import plot
from tests.support.statistics import JUNE_S


def write_day(path, day, change_ns, comments=("FINAL: whole days.",)):
    biases = Biases(
        (SatelliteBias("G01", "C1W-C2W", 3, 0.1), SatelliteBias("E05", "C1C-C5Q", 1, 0.1)),
        (
            ReceiverBias("BANG", "G", "C1W-C2W", -20 + change_ns, 0.5),
            ReceiverBias("DEHR", "G", "C1W-C2W", 7, 0.5),
        ),
    )
    start_s = JUNE_S + day * DAY_S
    Path(path).write_bytes(write_bias_sinex(biases, start_s, start_s + DAY_S, start_s, comments))


@pytest.fixture(autouse=True)
def _days(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("final").mkdir()
    for day, change_ns in {0: 0, 1: -0.25, 3: 4}.items():
        write_day(f"final/{day}.BIA", day, change_ns)


def test_each_bias_is_drawn_from_its_median_and_a_missing_day_breaks_the_line():
    figure = draw_history(read_history([Path("final")]))
    assert figure.get_suptitle() == "Code biases, 2023-06-01 to 2023-06-04 (final)"
    titles = [axes.get_title("left") for axes in figure.axes]
    assert titles == ["Receiver BANG", "Receiver DEHR", "Satellites"]
    (line,) = figure.axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), [0, 0, -0.25, -0.25, np.nan, 4, 4])
    assert line.get_label() == "GPS C1W-C2W: −20.00 ± 0.50 ns"


def test_the_command_narrows_the_biases_and_writes_their_numbers():
    narrowed = "--station bang --satellites G --start 2023-06-02"
    plot("biases", "final", *narrowed.split(), "-o", "a.png", "--csv", "a.csv")
    assert pl.read_csv("a.csv").select("station", "satellite", "dcb_ns", "start").rows() == [
        (None, "G01", 3, "2023-06-02T00:00:00Z"),
        (None, "G01", 3, "2023-06-04T00:00:00Z"),
        ("BANG", "G", -20.25, "2023-06-02T00:00:00Z"),
        ("BANG", "G", -16, "2023-06-04T00:00:00Z"),
    ]


def test_real_time_and_outside_biases_are_named_so(data):
    write_day("live.BIA", 5, 0, ["SIMULATED DATA"])
    assert str(read_history([Path("live.BIA")]).provenance) == "real-time, simulated data"
    outside = read_history([data / "india-2026-01"], "DRDN", ["G"])
    assert str(outside.provenance) == "as published by CAS"
    (dcb_ns,) = outside.table.filter(station="DRDN", signals="C1C-C2W")["dcb_ns"]
    assert dcb_ns == pytest.approx(-16.74, abs=0.005)
    with pytest.raises(InputError, match=r"stations\. Choose one with --station"):
        draw_history(read_history([data / "india-2026-01"]))


def test_what_cannot_be_drawn_is_refused_with_its_cause():
    write_day("live.BIA", 5, 0, [])
    Path("rows.csv").write_text("station,time\n")
    for words, cause in [
        ("final live.BIA", r"live.BIA: this is \(real-time\), but"),
        ("final --station PUNE", "no bias of PUNE; they hold BANG, DEHR"),
        ("final --end 2023-06-01", "no bias to plot"),
        ("rows.csv", "not a Bias-SINEX file"),
    ]:
        with pytest.raises(InputError, match=cause):
            plot("biases", *words.split(), "-o", "a.png")
