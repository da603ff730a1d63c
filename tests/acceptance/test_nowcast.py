"""The nowcast's targets on spans short enough for a test; `benchmarks.accuracy` runs whole days."""

import pytest

from tests.support.acceptance import figure
from tests.support.datasets import BUBBLES, EUROPE, INDIA, QUIET
from tests.support.scoring import evaluate_real, evaluate_simulated, write_faulty_quiet_day

pytestmark = pytest.mark.usefixtures("data")
DEBIASED = "observations.csv.gz"


def span(start, end, models="nowcast,grid"):
    return "--models", models, "--warm-up", 300, "--start", start, "--end", end, "--jobs", 1


def own(models, name):
    return models[name]["overall"]["own"]


def test_the_simulated_quiet_morning_with_and_without_broken_stations(tmp_path):
    models = evaluate_simulated(QUIET, *span("04:00", "04:30"), observations=QUIET / DEBIASED)
    slant_tecu = figure(
        "simulated nowcast slant RMS, TECU", own(models, "nowcast")["slant_rms_tecu"]
    )
    assert slant_tecu <= 1.2
    assert own(models, "grid")["slant_rms_tecu"] <= 5.0
    assert min(own(models, name)["within_bound"] for name in models) >= 0.999
    table = write_faulty_quiet_day(tmp_path / "faulty.csv")
    faulty = evaluate_simulated(QUIET, *span("04:00", "04:30"), observations=table)
    assert own(faulty, "nowcast")["slant_rms_tecu"] <= 1.2 * slant_tecu


def test_the_simulated_quiet_afternoon_from_raw_rows():
    nowcast = own(evaluate_simulated(QUIET, *span("07:45", "08:15")), "nowcast")
    assert figure("raw rows, slant RMS, TECU", nowcast["slant_rms_tecu"]) <= 2.8
    assert nowcast["within_bound"] >= 0.999


def test_the_bound_holds_among_simulated_bubbles():
    models = evaluate_simulated(BUBBLES, *span("16:00", "16:30"), observations=BUBBLES / DEBIASED)
    assert min(own(models, name)["within_bound"] for name in models) >= 0.995
    assert models["nowcast"]["overall"]["availability"] >= 0.99


@pytest.mark.parametrize(("day", "target"), [(INDIA, 0.6), (EUROPE, 0.75)], ids=["India", "Europe"])
def test_real_stations_levelled_live_beat_codes_final_map_and_hindsight_beats_them(day, target):
    models = evaluate_real(day, *span("12:00", "13:30", "nowcast,final"))
    (code,) = models.keys() - {"nowcast", "final"}
    ratio = own(models, "nowcast")["dstec_rms_tecu"] / own(models, code)["dstec_rms_tecu"]
    assert figure(f"{day.name}, dSTEC over CODE's", ratio) <= target
    assert own(models, "nowcast")["dstec_within_bound"] >= 0.995
    ratio = own(models, "final")["dstec_rms_tecu"] / own(models, "nowcast")["dstec_rms_tecu"]
    assert figure("final dSTEC over the nowcast's", ratio) <= 0.9
