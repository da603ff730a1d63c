import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.geometry import Site
from givd.gnss.observations import Link, Observations

tables = st.lists(
    st.tuples(st.sampled_from(["BANG", "DELH"]), st.sampled_from(["I02", "I09"]), st.integers(0, 9))
)


def batch_of(rows, **columns):
    station, satellite, time_s = ([row[i] for row in rows] for i in range(3))
    return Observations.of(
        station=station,
        satellite=satellite,
        signals="C9A-C5A",
        time_s=time_s,
        azimuth_deg=10,
        elevation_deg=45,
        stec_tecu=20,
        **columns,
    )


def rows_of(batch):
    return list(zip(batch.station, batch.satellite, batch.time_s))


@given(st.lists(tables, max_size=3))
def test_joining_and_sorting_keep_each_rows_names(parts):
    rows = [row for part in parts for row in part]
    joined = Observations.concatenate([batch_of(part) for part in parts])
    assert rows_of(joined) == rows
    assert rows_of(joined.sorted()) == sorted(rows)
    assert joined[1:].station_names() == sorted({row[0] for row in rows[1:]})


def test_the_raw_value_is_known_only_if_the_removed_bias_was_recorded():
    batch = batch_of(
        [("BANG", "I02", time_s) for time_s in range(3)],
        is_raw=[True, False, False],
        removed_bias_tecu=[np.nan, -3, np.nan],
    )
    np.testing.assert_array_equal(batch.raw_tecu, [20, 17, np.nan])


def test_rays_need_a_position_only_for_stations_with_rows():
    batch = batch_of([("DELH", "I02", 0), ("BANG", "I02", 0)])
    sites = {"DELH": Site(28.5, 77.1)}
    assert batch[:1].rays(sites).latitude_deg.tolist() == [28.5]
    with pytest.raises(InputError, match="no position for BANG"):
        batch.rays(sites)


def test_a_positive_bias_lowers_the_raw_tec():
    biases = Biases(
        (SatelliteBias("I02", "C9A-C5A", 3.0, 0.3),),
        (ReceiverBias("BANG", "I", "C9A-C5A", -2.0, 0.4),),
    )
    link = Link("BANG", "I02", "C9A-C5A")
    assert biases.of_link_tecu(link) == pytest.approx((-1.32485, 0.5 * 1.32485), abs=1e-5)
    assert np.isnan(biases.of_link_tecu(link, "residual")).all()
    assert np.isnan(biases.of_link_tecu(link._replace(station="DELH"))).all()
