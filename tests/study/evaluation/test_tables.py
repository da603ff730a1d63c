from dataclasses import replace

import numpy as np
import pytest

from givd.client.outside import BroadcastModel, IonexModel, outside_answers
from givd.study.evaluation import Options, evaluate
from givd.study.evaluation.comparisons import timing_of
from givd.study.evaluation.report import write_report
from givd.study.evaluation.scores import score_models
from givd.study.evaluation.tables import as_text, ranking, verdict
from givd.study.simulator import Simulator

START_S = 1_711_000_800


class Scaled:
    """The simulator's truth, times a factor."""

    def __init__(self, simulator, factor):
        self.predict = lambda rays: outside_answers(factor * simulator.true_stec_tecu(rays))


@pytest.fixture(scope="module")
def result():
    every = Simulator(systems="G").sites
    simulator = Simulator(sites={n: every[n] for n in ["BHOP", *list(every)[:5]]}, systems="G")
    rows = simulator.observe(START_S, START_S + 5400, step_s=60)
    factors = {"silent": np.nan, "doubled": 2, "exact": 1}
    return evaluate(
        rows,
        simulator.sites,
        Options(models=("planar", "final")),
        hold_out=["BHOP"],
        compare={name: Scaled(simulator, factor) for name, factor in factors.items()},
    )


def test_models_are_ranked_by_dstec_and_hindsight_is_marked(result):
    _, *rows = ranking(result).rows
    assert [row[:3] for row in rows] == [
        ["exact", "1", "not stated"],
        ["final", "2", "hindsight"],
        ["planar", "3", "real-time"],
        ["doubled", "4", "not stated"],
        ["silent", "-", "not stated"],
    ]
    assert result.document()["timing"] == {row[0]: row[2] for row in rows}
    assert verdict(result).startswith(f"Best in real time: planar, {rows[2][3]} TECU dSTEC. ")
    assert f"Best with hindsight: final, {rows[1][3]} TECU" in verdict(result)


def test_the_page_and_the_text_open_with_the_ranking(result, tmp_path, monkeypatch):
    monkeypatch.setattr("givd.study.evaluation.report.figures", lambda _: [])
    for text in (write_report(result, tmp_path).read_text(), as_text(result)):
        assert text.index("Ranked by dSTEC") < text.index("that every model answers")
        assert text.index("Best in real time") < text.index("that every model answers")


def test_rays_on_no_arcs_are_ranked_by_slant_error(result):
    lone = replace(result.targets, arc=np.arange(len(result.targets)))
    table = ranking(replace(result, scores=score_models(lone, result.predictions)))
    assert table.title.startswith("Ranked by slant")
    assert table.rows[0].count("slant") == 1
    assert [row[0] for row in table.rows[-2:]] == ["doubled", "silent"]


def test_an_outside_map_is_hindsight_unless_its_name_says_otherwise():
    for name in ("codg3030", "COD0OPSFIN_20260150000_01D_01H_GIM", "uqrg0030", "map"):
        assert timing_of(name, IonexModel(None)) == "hindsight"
    for name in ("c1pg3030", "maps/irtg0030.20i", "COD0OPSP1D_20260150000_01D_01H_GIM"):
        assert timing_of(name, IonexModel(None)) == "real-time"
    assert timing_of("GPS Klobuchar", BroadcastModel([])) == "real-time"
