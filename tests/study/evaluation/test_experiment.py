from dataclasses import replace

import numpy as np
import pytest

from givd.errors import FitError, InputError
from givd.gnss.geometry import Rays
from givd.gnss.observations import Observations
from givd.models.catalogue import MODELS
from givd.models.settings import AshfSettings, ModelSettings
from givd.service.scheduling.replay import replay
from givd.study.evaluation import Options, Targets, evaluate
from tests.support.fits import MORNING_S, SIMULATOR, simulated_rows, spoil, user_rays
from tests.support.service import open_service

SITES = SIMULATOR.sites
FIRST, SECOND = list(SITES)[2:4]
ASHF = Options(models=("ashf",))


def truth(*hours):
    time_s = np.repeat(MORNING_S + 3600 * np.array(hours), 20)
    rays = user_rays(time_s, len(time_s))
    return Targets.of(rays, SIMULATOR.true_stec_tecu(rays), "USER")


def answers(rows, options=ASHF, sites=SITES, **arguments):
    return evaluate(rows, sites, options, **arguments).predictions["ashf"].stec_tecu


def test_every_ray_gets_the_answer_that_the_service_gives(new_database):
    rows = SIMULATOR.observe(MORNING_S - 3 * 3600, MORNING_S, step_s=150, raw=True)
    # Before any fit, at a fit's first instant, within its life, and at its expiry.
    asked = truth(-2.9, -2, -1.5, -1, -0.01, 2.49, 2.5)
    result = evaluate(rows, SITES, Options(models=("shf", "ashf")), truth=asked)
    rays = result.targets.rays
    with open_service(new_database(), MORNING_S + 86400) as service:
        replay(service, rows, SITES)
        for name, prediction in result.predictions.items():
            served_tecu = np.full(len(rays), np.nan)
            for time_s in np.unique(rays.time_s):
                if stored := service.fits.in_force(name, time_s):
                    now = rays.time_s == time_s
                    served_tecu[now] = stored.fit.predict(rays[now]).stec_tecu
            assert 0.5 < prediction.ok.mean() < 1
            np.testing.assert_allclose(prediction.stec_tecu, served_tecu, atol=0.01)


def test_no_answer_depends_on_later_rows_even_between_sampling_steps():
    rows = SIMULATOR.observe(MORNING_S - 900, MORNING_S)
    future = np.where(rows.time_s > MORNING_S - 120, 50, 0)
    often = ModelSettings(ashf=AshfSettings(interval_s=60))
    clean, spoilt = (
        answers(own, replace(ASHF, warm_up_s=0), truth=truth(-0.03, 0), settings=often)
        for own in (rows, replace(rows, stec_tecu=rows.stec_tecu + future))
    )
    assert (clean[:20] == spoilt[:20]).all()
    assert (clean[20:] != spoilt[20:]).all()


def test_a_station_and_its_twin_reach_no_fit_not_even_the_biases():
    rows = simulated_rows(raw=True)
    own = rows[rows.station == FIRST].compact()
    twin = replace(own, links=tuple(link._replace(station="TWIN") for link in own.links))
    changed = spoil(Observations.concatenate([rows, twin]), FIRST, lambda tecu: 1.02 * tecu)
    result = evaluate(changed, SITES | {"TWIN": SITES[FIRST]}, ASHF, hold_out=[FIRST])
    assert result.left_out == [[FIRST, "TWIN"]]
    assert "used for the truth only" in result.notes[0]
    assert "shares its site with TWIN" in result.notes[1]
    np.testing.assert_array_equal(
        result.predictions["ashf"].stec_tecu, answers(rows, hold_out=[FIRST])
    )


def test_a_failed_fit_leaves_the_last_in_force(monkeypatch):
    kind = MODELS["ashf"]

    def fit(inputs):
        if inputs.issued_at_s == MORNING_S:
            raise FitError("unsound.")
        return kind.fit(inputs)

    rows = simulated_rows()
    before = answers(rows[rows.time_s <= MORNING_S - 3600], truth=truth(0.1))
    monkeypatch.setitem(MODELS, "ashf", replace(kind, fit=fit))
    result = evaluate(rows, SITES, ASHF, truth=truth(0.1))
    np.testing.assert_array_equal(result.predictions["ashf"].stec_tecu, before)
    assert result.notes == ["ashf: 1 of 2 fits failed; the last at 2024-03-21T06:00:00Z: unsound."]


def test_a_warm_up_skips_fits_and_keeps_the_biases():
    rows, asked = simulated_rows(4, raw=True), truth(-0.5)
    short = evaluate(rows, SITES, replace(ASHF, warm_up_s=0), truth=asked)
    counts = {name: log.outcomes.total() for name, log in short.fits.items()}
    assert counts == {"shf": 1, "layered": 3, "ashf": 1}
    # The biases' gains have taken fewer steps, which moves them by far less than their sigma.
    np.testing.assert_allclose(
        short.predictions["ashf"].stec_tecu, answers(rows, truth=asked), atol=0.5
    )


def test_processes_change_nothing():
    one, two = (
        answers(simulated_rows(), replace(ASHF, jobs=jobs), hold_out=[FIRST, SECOND])
        for jobs in (1, 2)
    )
    np.testing.assert_allclose(one, two, atol=1e-6)


def test_a_sweep_varies_one_setting_and_holds_the_usual_one():
    swept = evaluate(simulated_rows(), SITES, Options(sweeps=("degree",)), truth=truth(0))
    by_degree = {name: own.stec_tecu for name, own in swept.predictions.items()}
    assert list(by_degree) == [f"ashf, degree {n}" for n in (2, 3, 4, 5)]
    usual = answers(simulated_rows(), truth=truth(0))
    assert [np.array_equal(own, usual) for own in by_degree.values()] == [False, False, True, False]


def test_a_truth_site_beside_a_station_is_pointed_out():
    rays = Rays.of(MORNING_S, SITES[FIRST].latitude_deg, SITES[FIRST].longitude_deg)
    seen = Targets.of(rays, np.ones(1), "NEAR")
    assert "not an unseen site" in evaluate(simulated_rows(), SITES, ASHF, truth=seen).notes[0]


@pytest.mark.parametrize(
    ("options", "hold_out", "cause"),
    [
        ({}, [], "either --hold-out"),
        ({}, ["NONE"], "cannot hold out NONE"),
        ({"models": ("best",)}, [FIRST], "no model is called 'best'"),
        ({"sweeps": ("colour",)}, [FIRST], "no sweep is called"),
        ({"start_s": MORNING_S + 1}, [FIRST], "its rays run from"),
        ({"step_s": np.nan}, [FIRST], "--step"),
        ({"models": ("ashf",), "end_s": MORNING_S - 3600}, [FIRST], "no model answered"),
    ],
)
def test_refusals_name_the_cause(options, hold_out, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(simulated_rows(), SITES, Options(**options), hold_out=hold_out)
