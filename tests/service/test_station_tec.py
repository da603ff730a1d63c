import polars as pl
import pytest

from givd.gnss.biases import Biases, Jump, ReceiverBias, SatelliteBias
from givd.gnss.signals import tecu_per_ns
from givd.gnss.timescales import DAY_S
from givd.service.station_tec import debias_across_jumps

PAIR = "C1W-C2W"


def biases(receiver_tecu, *jumps):
    receiver = ReceiverBias("BANG", "G", PAIR, -receiver_tecu / tecu_per_ns("G", PAIR), 0.1)
    return Biases((SatelliteBias("G01", PAIR, 0, 0.1),), (receiver,), jumps=jumps)


@pytest.mark.parametrize("is_known_that_day", [True, False])
def test_a_jump_before_midnight_is_removed_whichever_days_fit_found_it(is_known_that_day):
    jump = Jump("BANG", "G", PAIR, DAY_S - 130, DAY_S - 110, 30.0, 1.0)
    names = {"station": "BANG", "satellite": "G01", "signals": PAIR, "raw": True}
    raw_tecu = [55.0, 60.0, 80.0, 85.0, 85.0]
    means = pl.DataFrame(
        names
        | {"time_s": [DAY_S + offset_s for offset_s in (-210.0, -150, -90, -30, 30)]}
        | {"stec_tecu": raw_tecu, "vtec_tecu": raw_tecu, "vertical_factor": 1.0}
    )
    days = {0: biases(35, jump) if is_known_that_day else biases(5), 1: biases(35, jump)}
    assert debias_across_jumps(means, days, 60)["stec_tecu"].to_list() == pytest.approx([50] * 3)
