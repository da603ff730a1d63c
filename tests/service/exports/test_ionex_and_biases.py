"""The two files, from a database of fits to simulated data."""

from dataclasses import replace

import numpy as np
import pytest
from gnssanalysis.gn_io.bia import read_bia
from gnssanalysis.gn_io.ionex import read_ionex as second_reader

from givd.errors import InputError, LimitError
from givd.formats.products.bias_sinex import parse_bias_sinex
from givd.formats.products.ionex import parse_ionex
from givd.gnss.arrays import rms
from givd.gnss.biases import Biases, Datum, ReceiverBias, SatelliteBias
from givd.gnss.signals import L1_HZ, metres_per_tecu
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.codec import encode_fit
from givd.service.errors import NoValidFit
from givd.service.exports.bias_sinex import BIAS_SINEX
from givd.service.exports.ionex import IONEX
from givd.service.exports.kinds import Span
from givd.store.tables import fits
from tests.support.fits import MORNING_S, fit, simulated_rows, user_rays
from tests.support.positioning import ionex_delays_m, rtklib_ionex_delays_m
from tests.support.service import open_service

BIASES = Biases(
    (
        SatelliteBias("G02", "C1W-C2W", 7.5, 0.1),
        SatelliteBias("G03", "C1W-C2W", 1.0, 0.1, "residual"),
        SatelliteBias("I02", "C9A-C5A", -1.25, 0.5),
    ),
    (
        ReceiverBias("BANG", "R", "C1P-C2P", -3.0, 2.0, satellite="R03"),
        ReceiverBias("BANGALORE-1", "I", "C9A-C5A", 12.5, 1.0),
    ),
    (Datum("I", "C9A-C5A", "total", ("I02", "I03")),),
)
QUARTER = Span(MORNING_S, MORNING_S + 899)


@pytest.fixture(scope="module")
def service(new_database):
    """One nowcast at 06:00, and biases from 06:00, 08:00 and 16:00, each valid for five hours."""
    rows = simulated_rows()
    shf = replace(fit("shf", rows), biases=BIASES)
    stored = [
        replace(shf, issued_at_s=at_s, valid_until_s=at_s + 5 * HOUR_S)
        for at_s in (MORNING_S + hours * HOUR_S for hours in (0, 2, 10))
    ]
    stored.append(replace(fit("nowcast", rows), biases_issued_at_s=MORNING_S))
    with open_service(new_database(), MORNING_S + DAY_S, simulated=True) as service:
        with service.database.transaction() as connection:
            for each in stored:
                life_s = each.issued_at_s, each.valid_until_s
                fits.add(connection, each.name, *life_s, 0.0, {}, encode_fit(each))
        yield service


@pytest.mark.parametrize(("model", "step_deg"), [("nowcast", 1), ("nowcast", None), ("shf", 5)])
def test_rtklib_takes_the_models_delay_from_the_file(service, tmp_path, model, step_deg):
    span = replace(QUARTER, interval_s=300, resolution_deg=step_deg, model=model)
    path = tmp_path / IONEX.file_name(span)
    path.write_bytes(IONEX.write(service, span))
    rays = user_rays(MORNING_S + np.arange(500))
    ours_m = ionex_delays_m(path, rays)
    known = np.isfinite(ours_m)
    assert known.mean() > 0.9
    assert np.abs(rtklib_ionex_delays_m(path, rays) - ours_m)[known].max() < 0.01
    wanted_m = metres_per_tecu(L1_HZ) * service.delays(model, rays).prediction.stec_tecu
    assert rms((ours_m / wanted_m - 1)[known]) < 0.06


def test_maps_enclose_the_span_and_are_empty_without_a_fit(service):
    text = IONEX.write(service, Span(MORNING_S - 1, MORNING_S))
    maps = parse_ionex(text, "a")
    assert (maps.time_s - MORNING_S).tolist() == [-900, 0, 900]
    assert np.isfinite(maps.tec_tecu).any(axis=(1, 2)).tolist() == [False, True, False]
    assert (np.isnan(maps.rms_tecu) == np.isnan(maps.tec_tecu)).all()
    assert maps.longitude_deg[[0, -1]].tolist() == [55, 110]
    assert [(bias.satellite, bias.value_ns) for bias in maps.biases] == [("G02", 7.5)]
    assert second_reader(text).shape == (2 * 3 * 17, 23)
    assert b"SIMULATED" in text


def test_names_are_those_that_rtklib_opens():
    assert IONEX.file_name(QUARTER) == "givd081g.24i"
    assert IONEX.file_name(Span(MORNING_S - 6 * HOUR_S, MORNING_S)) == "givd0810.24i"


def test_each_fit_has_a_solution_for_the_time_that_it_was_in_force(service):
    text = BIAS_SINEX.write(service, Span(MORNING_S + HOUR_S, MORNING_S + 11 * HOUR_S))
    navic = [bias for bias in parse_bias_sinex(text, "a") if bias.satellite == "I02"]
    lives_s = np.array([(bias.start_s, bias.end_s) for bias in navic]) - 18  # GPS time
    assert ((lives_s - MORNING_S) / HOUR_S).tolist() == [[1, 2], [2, 7], [10, 11]]
    assert text.splitlines()[0].endswith(b"R 00000009")
    assert text.count(b"zero mean of C9A-C5A over I02 I03") == 3
    assert b"SIMULATED" in text
    assert b"do not fit: BANGALORE-1" in text


def test_gnssanalysis_reads_the_biases(service):
    table = read_bia(BIAS_SINEX.write(service, Span(MORNING_S, MORNING_S))).fillna({"SITE": ""})
    assert table[["PRN", "SITE", "OBS1", "OBS2", "VAL", "STD"]].to_numpy().tolist() == [
        ["G02", "", "C1W", "C2W", 7.5, 0.1],
        ["I02", "", "C9A", "C5A", -1.25, 0.5],
        ["R03", "BANG", "C1P", "C2P", -3.0, 2.0],
    ]


@pytest.mark.parametrize(
    ("product", "change", "error", "words"),
    [
        (IONEX, {"resolution_deg": 0.5}, InputError, "resolution"),
        (IONEX, {"resolution_deg": 1.25}, InputError, "multiple of 0.1"),
        (IONEX, {"resolution_deg": float("nan")}, InputError, "resolution"),
        (IONEX, {"interval_s": 0}, InputError, "interval"),
        (IONEX, {"model": "grid"}, InputError, "choose from"),
        (IONEX, {"end_s": MORNING_S + 4 * DAY_S}, LimitError, "300 maps"),
        (IONEX, {"end_s": 0}, InputError, "before the start"),
        (IONEX, {"model": "ashf"}, NoValidFit, "ashf"),
        (BIAS_SINEX, {"model": "ashf"}, InputError, "only the shf"),
        (BIAS_SINEX, {"end_s": MORNING_S + 32 * DAY_S}, LimitError, "31 days"),
        (BIAS_SINEX, {"start_s": MORNING_S - 9, "end_s": MORNING_S}, NoValidFit, "shf"),
    ],
)
def test_refusals_name_the_cause(service, product, change, error, words):
    with pytest.raises(error, match=words):
        product.write(service, replace(QUARTER, **change))
