import numpy as np
import pytest

from givd.gnss.biases import Biases, Jump, ReceiverBias, SatelliteBias, remove_biases
from givd.gnss.observations import Observations

SIGNALS, TECU_PER_NS = "C1W-C2W", 2.854


def rows(**columns):
    names = {"station": "BANG", "satellite": "G01", "signals": SIGNALS}
    return Observations.of(
        **names, time_s=[0, 100], azimuth_deg=0, elevation_deg=45, stec_tecu=50, **columns
    )


def biases(kind="total", sigma_ns=0.1, jumps=()):
    satellite = SatelliteBias("G01", SIGNALS, 1.0, 0.0, kind)
    return Biases(
        (satellite,), (ReceiverBias("BANG", "G", SIGNALS, 2.0, sigma_ns, kind),), (), jumps
    )


def jump(is_absorbed):
    return (Jump("BANG", "G", SIGNALS, 0, 100, 30.0, 2.0, is_absorbed),)


def test_the_estimate_replaces_the_stations_unless_it_is_too_uncertain():
    sent = rows(removed_bias_tecu=-5.0)
    replaced = remove_biases(sent, biases(), 25)
    assert replaced.rows.stec_tecu == pytest.approx(45 + 3 * TECU_PER_NS, abs=0.01)
    assert replaced.rows.raw_tecu == pytest.approx(45)
    assert remove_biases(sent, biases(sigma_ns=10), 25).rows.stec_tecu == pytest.approx(50)
    assert remove_biases(rows(is_raw=True), biases(sigma_ns=10), 25).rows.is_raw.all()


@pytest.mark.parametrize(
    ("is_absorbed", "steps_tecu", "less_sure"), [(True, [30, 0], 0), (False, [0, -30], 1)]
)
def test_each_row_loses_the_bias_of_its_own_side_of_a_jump(is_absorbed, steps_tecu, less_sure):
    removed = remove_biases(rows(is_raw=True), biases(jumps=jump(is_absorbed)))
    assert removed.rows.stec_tecu - 50 - 3 * TECU_PER_NS == pytest.approx(steps_tecu, abs=0.01)
    assert removed.sigma_tecu[less_sure] > 2 > removed.sigma_tecu[1 - less_sure]
    assert removed.jumps_passed.tolist() == [0, 1]


def test_a_residual_bias_is_removed_only_once_its_receiver_has_jumped():
    assert remove_biases(rows(), biases("residual")).rows.stec_tecu == pytest.approx(50)
    jumped = remove_biases(rows(), biases("residual", jumps=jump(True))).rows
    assert jumped.stec_tecu[1] == pytest.approx(50 + 3 * TECU_PER_NS, abs=0.01)
    assert np.isnan(jumped.removed_bias_tecu).all()
