from dataclasses import replace

import numpy as np
import pytest

from givd.errors import FitError, TooFewDataError
from givd.gnss.arrays import rms
from givd.gnss.geometry import Rays, wrap_longitude_deg
from givd.gnss.mapping import ThinShell
from givd.gnss.region import Region
from givd.models.prediction import Status
from tests.support.fits import (
    MORNING_S,
    SIMULATOR,
    debiased_rows,
    fit,
    simulated_rows,
    spoil,
    user_rays,
)

RAYS = user_rays(MORNING_S + 600)
STATION = sorted(SIMULATOR.sites)[3]


def test_unseen_rays_are_predicted_within_their_bound():
    answer = fit("ashf", debiased_rows()).predict(RAYS)
    truth = SIMULATOR.true_stec_tecu(RAYS)
    assert answer.ok.all()
    assert rms(answer.stec_tecu - truth) < 0.15 * rms(truth)
    assert (np.abs(answer.stec_tecu - truth) < answer.bound_tecu).all()


@pytest.mark.parametrize("mapping", ["thin", "thick", "mslm"])
@pytest.mark.parametrize("degree", [2, 5])
def test_degree_and_mapping_are_settings(degree, mapping):
    settings = {"degree": degree, "mapping": mapping}
    document = fit("ashf", debiased_rows(), ashf=settings).model.describe()
    assert len(document["coefficients"]) == (degree + 1) ** 2
    assert document["shell"]["mapping"] == mapping


@pytest.mark.parametrize(
    "change", [lambda tecu: tecu + 60, lambda tecu: tecu - 900, lambda tecu: 0 * tecu + 5]
)
def test_a_broken_station_is_excluded_and_barely_moves_the_map(change):
    clean = fit("ashf", debiased_rows())
    spoilt = fit("ashf", spoil(debiased_rows(), STATION, change))
    assert set(clean.stations) - set(spoilt.stations) == {STATION}
    assert rms(spoilt.predict(RAYS).stec_tecu - clean.predict(RAYS).stec_tecu) < 1


def test_scattered_outliers_are_counted_and_ignored():
    rows = debiased_rows()
    wild = np.random.default_rng(0).random(len(rows)) < 0.05
    spoilt = fit("ashf", replace(rows, stec_tecu=rows.stec_tecu + 400 * wild))
    assert spoilt.residuals.outliers == pytest.approx(0.05 * spoilt.residuals.count, rel=0.3)
    assert rms(spoilt.predict(RAYS).stec_tecu - fit("ashf", rows).predict(RAYS).stec_tecu) < 0.5


def test_raw_rows_wait_for_biases_and_then_give_the_same_map():
    raw = simulated_rows(12, raw=True)
    with pytest.raises(TooFewDataError, match="raw"):
        fit("ashf", raw)
    from_raw = fit("ashf", raw, earlier={"shf": fit("shf", raw)})
    assert from_raw.biases_issued_at_s == MORNING_S
    expected = fit("ashf", debiased_rows()).predict(RAYS).stec_tecu
    assert rms(from_raw.predict(RAYS).stec_tecu - expected) < 0.06 * rms(expected)


def test_far_from_the_data_is_not_monitored():
    answer = fit("ashf", debiased_rows()).predict(Rays.of(MORNING_S, np.array([50, 0]), [5, 40]))
    assert (answer.status == Status.NOT_MONITORED).all()
    assert np.isnan(answer.stec_tecu).all()


def test_an_unphysical_map_is_refused():
    rows = debiased_rows()
    with pytest.raises(FitError, match="not physical"):
        fit("ashf", replace(rows, stec_tecu=-rows.stec_tecu))


@pytest.mark.parametrize(("north_deg", "east_deg"), [(0, 100), (-50, -150), (55, 0)])
def test_a_uniform_shell_is_recovered_across_the_date_line_and_near_a_pole(north_deg, east_deg):
    sites = {
        name: replace(
            site,
            latitude_deg=site.latitude_deg + north_deg,
            longitude_deg=float(wrap_longitude_deg(site.longitude_deg + east_deg)),
        )
        for name, site in SIMULATOR.sites.items()
    }
    rows = debiased_rows()
    rows = replace(rows, stec_tecu=20 * ThinShell().slant_factor(rows.elevation_deg))
    west_deg, east_deg = wrap_longitude_deg(np.array([75, 85]) + east_deg)
    region = Region(15 + north_deg, 30 + north_deg, west_deg, east_deg)
    grid = fit("ashf", rows, sites=sites, region=region).grid(MORNING_S)
    assert grid.vtec_tecu == pytest.approx(20, abs=0.01)
