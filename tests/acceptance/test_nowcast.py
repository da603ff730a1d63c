"""The nowcast's targets on spans short enough for a test; `benchmarks.accuracy` runs whole days."""

import pytest

from tests.support.acceptance import figure
from tests.support.datasets import BUBBLES, EUROPE, QUIET
from tests.support.scoring import evaluate_real, evaluate_simulated, write_faulty_quiet_day

pytestmark = pytest.mark.usefixtures("data")


def span(start, end):
    return "--models", "nowcast,grid", "--warm-up", 300, "--start", start, "--end", end, "--jobs", 1


def own(models, name):
    return models[name]["overall"]["own"]


def test_the_simulated_quiet_morning_with_and_without_broken_stations(tmp_path):
    models = evaluate_simulated(QUIET, *span("04:00", "04:30"))
    slant_tecu = figure(
        "simulated nowcast slant RMS, TECU", own(models, "nowcast")["slant_rms_tecu"]
    )
    assert slant_tecu <= 1.2
    assert own(models, "grid")["slant_rms_tecu"] <= 5.0
    assert min(own(models, name)["within_bound"] for name in models) >= 0.999
    table = write_faulty_quiet_day(tmp_path / "faulty.csv")
    faulty = evaluate_simulated(QUIET, *span("04:00", "04:30"), observations=table)
    assert own(faulty, "nowcast")["slant_rms_tecu"] <= 1.2 * slant_tecu


def test_the_bound_holds_among_simulated_bubbles():
    models = evaluate_simulated(BUBBLES, *span("16:00", "16:30"))
    assert min(own(models, name)["within_bound"] for name in models) >= 0.995
    assert models["nowcast"]["overall"]["availability"] >= 0.99


def test_real_europe_beats_codes_final_map():
    models = evaluate_real(EUROPE, *span("12:00", "14:00"))
    (code,) = models.keys() - {"nowcast", "grid"}
    ratio = own(models, "nowcast")["dstec_rms_tecu"] / own(models, code)["dstec_rms_tecu"]
    assert figure("Europe, dSTEC over CODE's", ratio) <= 0.9
    assert own(models, "nowcast")["dstec_within_bound"] >= 0.995
