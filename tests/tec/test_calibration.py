"""On a simulated sky whose biases are known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from givd.errors import InputError, TooFewDataError
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.geometry import Site
from givd.gnss.mapping import ModifiedSingleLayer
from givd.gnss.observations import Observations
from givd.gnss.signals import tecu_per_ns
from givd.tec.calibration import METHODS, calibrate
from givd.tec.debias import debias

SITE, START_S = Site(50.0, 0.0), 1.7e9
SIGNALS = {"G": "C1C-C2W", "R": "C1P-C2P", "I": "C9A-C5A"}
TRUTH_NS = {"G": 7.0, "R01": -4.0, "R02": 3.0, "I": 11.0}
NAMES = ["G01", "G02", "G03", "G04", "G05", "G06", "R01", "R02", "I02"]
SATELLITES = Biases(tuple(SatelliteBias(s, SIGNALS[s[0]], i - 4, 0.1) for i, s in enumerate(NAMES)))


class Sky:
    height_km = 450.0

    def vtec_tecu(self, time_s, latitude_deg, longitude_deg):
        return 15 + 8 * np.sin(2 * np.pi * time_s / 86_400) - 0.05 * (latitude_deg - 50)


@cache
def day():
    random, time_s, batches = np.random.default_rng(1), START_S + np.arange(0, 86_400, 300.0), []
    for number, bias in enumerate(SATELLITES.satellites):
        system = bias.satellite[0]
        phase = (2.1 * number + (time_s - START_S) / (3000 + 200 * number)) * (system != "I")
        rows = Observations.of(
            station="TEST",
            satellite=bias.satellite,
            signals=bias.signals,
            time_s=time_s,
            azimuth_deg=np.degrees(0.7 * phase) % 360,
            elevation_deg=50 + 35 * np.sin(phase),
            stec_tecu=0,
            is_raw=True,
            arc=time_s // 14_400,
            sigma_tecu=0.5,
        )
        vtec = Sky().vtec_tecu(time_s, *rows.rays({"TEST": SITE}).pierce_points_deg(450))
        total_ns = bias.dcb_ns + TRUTH_NS.get(bias.satellite, TRUTH_NS.get(system))
        stec = ModifiedSingleLayer().slant_factor(rows.elevation_deg) * vtec
        stec += (
            random.normal(0, 0.5, 8)[rows.arc % 8] - tecu_per_ns(system, bias.signals) * total_ns
        )
        batches.append(replace(rows, stec_tecu=stec))
    return Observations.concatenate(batches)


@pytest.mark.parametrize("method", METHODS)
def test_each_system_and_glonass_satellite_gets_its_own_bias(method):
    found = calibrate(day(), SITE, SATELLITES, method, Sky())
    assert {bias.satellite or bias.system for bias in found.receivers} == TRUTH_NS.keys()
    for bias in found.receivers:
        assert abs(bias.dcb_ns - TRUTH_NS[bias.satellite or bias.system]) < 2 * bias.sigma_ns < 2.5
    assert not debias(day(), found).is_raw.any()


def test_a_receiver_bias_given_or_already_removed_changes_nothing():
    given = replace(SATELLITES, receivers=(ReceiverBias("TEST", "G", "C1C-C2W", -20, 0.1),))
    expected, found = (
        [bias.dcb_ns for bias in calibrate(rows, SITE, biases, "fitted").receivers]
        for rows, biases in ((day(), SATELLITES), (debias(day(), given), given))
    )
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("method", ["fitted", "kalman"])
def test_a_satellite_that_stands_still_does_not_calibrate_a_receiver_alone(method):
    with pytest.raises(TooFewDataError, match="satellites that move"):
        calibrate(day()[day().satellite == "I02"], SITE, SATELLITES, method)


def test_what_is_missing_is_named():
    with pytest.raises(TooFewDataError, match="has 60 min"):
        calibrate(day()[day().time_s < START_S + 3600], SITE, SATELLITES, "kalman")
    with pytest.raises(TooFewDataError, match="has 0 min"):
        calibrate(day(), SITE, Biases(), "fitted")
    with pytest.raises(InputError, match="--map"):
        calibrate(day(), SITE, SATELLITES, "map")
    with pytest.raises(InputError, match="one station"):
        calibrate(Observations.empty(), SITE, SATELLITES, "fitted")


def test_a_map_of_another_day_is_refused():
    sky = Sky()
    sky.vtec_tecu = lambda time_s, *_: np.full(len(time_s), np.nan)
    with pytest.raises(TooFewDataError, match="same place and day"):
        calibrate(day(), SITE, SATELLITES, "map", sky)
