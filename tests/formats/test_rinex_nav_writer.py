from dataclasses import replace

import numpy as np
import pyrtklib as rtk
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.formats.rinex.klobuchar import KlobucharSet, format_rinex_nav, parse_klobuchar_sets
from givd.gnss.klobuchar import COEFFICIENT_STEPS
from givd.gnss.timescales import calendar_s

TIME_S = calendar_s(2022, 10, 5, 6)


def set_of(counts):
    values = tuple(np.multiply(counts, COEFFICIENT_STEPS).tolist())
    return KlobucharSet("I", TIME_S, values[:4], values[4:])


REAL = set_of([66, 69, -35, -126, 108, -76, -43, 127])


@given(st.tuples(*[st.integers(-128, 127)] * 8).filter(any), st.sampled_from([3, 4]))
def test_our_reader_gets_the_broadcast_counts_back(counts, version):
    (read,) = parse_klobuchar_sets(format_rinex_nav([set_of(counts)], version, 2, TIME_S), "nav")
    assert np.divide(read.alpha + read.beta, COEFFICIENT_STEPS) == pytest.approx(counts, rel=1e-4)
    assert (read.system, read.time_s) == ("I", TIME_S if version == 4 else None)


def test_rtklib_takes_the_newest_set_of_a_version_3_header(tmp_path):
    older = replace(set_of([1] * 8), time_s=TIME_S - 3600)
    (path := tmp_path / "nav.rnx").write_bytes(format_rinex_nav([older, REAL], 3, 2, TIME_S))
    navigation = rtk.nav_t()
    rtk.readrnx(str(path), 1, "", rtk.obs_t(), navigation, rtk.sta_t())
    read = [navigation.ion_irn[i] for i in range(8)]
    assert read == pytest.approx(REAL.alpha + REAL.beta, rel=1e-4)
    assert "E+06 G 02  IONOSPHERIC CORR" in path.read_text()


def test_version_3_holds_one_day_and_version_2_is_not_written():
    with pytest.raises(InputError, match="version 4"):
        format_rinex_nav([REAL, replace(REAL, time_s=TIME_S + 86400)], 3, 2, TIME_S)
    with pytest.raises(InputError, match="3 or 4"):
        format_rinex_nav([REAL], 2, 2, TIME_S)
