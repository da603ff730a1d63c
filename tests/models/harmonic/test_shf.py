from dataclasses import replace

import numpy as np
import pytest

from givd.errors import TooFewDataError
from givd.gnss.arrays import rms
from givd.gnss.mapping import ModifiedSingleLayer
from givd.gnss.observations import Link, Observations
from tests.support.fits import MORNING_S, SIMULATOR, debiased_rows, fit, simulated_rows, spoil


def satellite_errors_ns(biases):
    links = [Link("", bias.satellite, bias.signals) for bias in biases.satellites]
    truth_ns = [SIMULATOR.biases.of_satellite(link).dcb_ns for link in links]
    return np.array([bias.dcb_ns for bias in biases.satellites]) - truth_ns


def test_biases_are_exact_when_the_ionosphere_fits_the_shell():
    rows = simulated_rows(24, raw=True)
    bias_tecu = rows.per_row([SIMULATOR.biases.of_link_tecu(link)[0] for link in rows.links])
    true_tecu = 20 * ModifiedSingleLayer().slant_factor(rows.elevation_deg)
    biases = fit("shf", replace(rows, stec_tecu=true_tecu + bias_tecu)).biases
    assert satellite_errors_ns(biases) == pytest.approx(0, abs=0.001)
    for link in rows.links:
        assert biases.of_receiver(link).dcb_ns == pytest.approx(
            SIMULATOR.biases.of_receiver(link).dcb_ns, abs=0.001
        )


def test_biases_survive_a_frozen_station_and_their_sigmas_are_honest():
    station = sorted(SIMULATOR.sites)[3]
    result = fit("shf", spoil(simulated_rows(24, raw=True), station, lambda tecu: 0 * tecu + 7))
    assert station not in result.stations
    error_ns = satellite_errors_ns(result.biases)
    assert rms(error_ns) < 0.6
    assert 0.3 < rms(error_ns / [bias.sigma_ns for bias in result.biases.satellites]) < 2


def test_each_kind_and_system_has_its_own_published_zero_mean_datum():
    raw, debiased = simulated_rows(2, raw=True), debiased_rows()
    half = sorted(SIMULATOR.sites)[::2]
    mixed = [raw[np.isin(raw.station, half)], debiased[~np.isin(debiased.station, half)]]
    biases = fit("shf", Observations.concatenate(mixed)).biases
    assert {bias.station for bias in biases.receivers if bias.kind == "total"} == set(half)
    assert {bias.station for bias in biases.receivers if bias.kind == "residual"}.isdisjoint(half)
    assert len(biases.datum) == 4
    for datum in biases.datum:
        links = [Link("", satellite, datum.signals) for satellite in datum.satellites]
        total_ns = sum(biases.of_satellite(link, datum.kind).dcb_ns for link in links)
        assert total_ns == pytest.approx(0, abs=1e-9)


def test_a_satellite_that_leaves_changes_the_datum_and_not_the_differences():
    rows = simulated_rows(24, raw=True)
    before, after = (fit("shf", r).biases for r in (rows, rows[rows.satellite != "G05"]))
    assert set(before.datum[0].satellites) - set(after.datum[0].satellites) == {"G05"}
    links = [Link("", name, after.datum[0].signals) for name in after.datum[0].satellites]
    moved_ns = [after.of_satellite(k).dcb_ns - before.of_satellite(k).dcb_ns for k in links]
    assert np.std(moved_ns) < 0.05


def test_a_gap_of_hours_inside_the_window_does_no_harm():
    rows = simulated_rows(24, raw=True)
    biases = fit("shf", rows[np.abs(rows.time_s - (MORNING_S - 40_000)) > 9000]).biases
    assert np.isfinite([bias.sigma_ns for bias in biases.satellites]).all()


def test_stale_data_alone_make_no_fit():
    with pytest.raises(TooFewDataError):
        fit("shf", debiased_rows(), at_s=MORNING_S + 3 * 3600)


def test_glonass_channel_biases_are_found_and_leave_gps_alone():
    rows = simulated_rows(24, raw=True)
    links = tuple(
        Link(link.station, "R" + link.satellite[1:], "C1P-C2P")
        if link.system == "G" and int(link.satellite[1:]) % 2
        else link
        for link in rows.links
    )
    channel_tecu = np.random.default_rng(0).normal(0, 8, len(links))
    channel_tecu *= [link.system == "R" for link in links]
    true_tecu = 20 * ModifiedSingleLayer().slant_factor(rows.elevation_deg)
    rows = replace(rows, links=links, stec_tecu=true_tecu + channel_tecu[rows.link])
    biases = fit("shf", rows).biases
    seen = np.unique(rows.link[rows.elevation_deg > 30])
    found_tecu = [biases.of_link_tecu(links[i])[0] for i in seen]
    assert found_tecu == pytest.approx(channel_tecu[seen], abs=0.05)
