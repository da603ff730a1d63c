import numpy as np
import pytest

from givd.errors import InputError
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.study.maps.series import MapSeries
from tests.support.plots import hourly_maps
from tests.support.statistics import JUNE_S


def series_of(*datasets):
    return MapSeries({f"{n}.nc": dataset for n, dataset in enumerate(datasets)})


def test_epochs_are_read_from_files_in_any_order_and_the_first_of_two_counts():
    series = series_of(hourly_maps(1, 100), hourly_maps(0), hourly_maps(1, 500))
    time_s = JUNE_S + HOUR_S * np.array([30, 2, 25, 2])
    assert len(series.time_s) == 48
    np.testing.assert_allclose(series.read("vtec", time_s)[:, 0, 0], [112, 8, 107, 8])


def test_a_dataset_may_be_turned_reversed_or_cut_to_one_epoch():
    maps = hourly_maps()
    expected = maps["vtec"][5:6].to_numpy()
    turned = maps.transpose("longitude", ...).isel(latitude=slice(None, None, -1))
    for own in (turned, maps.isel(time=5)):
        assert (series_of(own).read("vtec", np.array([JUNE_S + 5 * HOUR_S])) == expected).all()


@pytest.mark.filterwarnings("ignore:All-NaN slice")
def test_a_departure_is_from_the_median_of_the_other_days_within_13():
    random, days = np.random.default_rng(3), np.array([0, 1, 2, 5, 13, 14, 40])
    datasets = [hourly_maps(day) for day in days]
    for dataset in datasets:
        shape = dataset["vtec"].shape
        dataset["vtec"] += np.where(random.random(shape) < 0.4, np.nan, random.normal(0, 9, shape))
    series, every = series_of(*datasets), np.array([own["vtec"] for own in datasets])
    found = series.read("departure", series.time_s).reshape(every.shape)
    for day, own, departure in zip(days[:-1], every, found):
        others = every[(days != day) & (abs(days - day) <= 13)]
        expected = np.where(np.isfinite(others).sum(0) >= 2, own - np.nanmedian(others, 0), np.nan)
        np.testing.assert_allclose(departure, expected, atol=1e-4)
    assert np.isnan(found[-1]).all()
    with pytest.raises(InputError, match="same hours on 2 other days"):
        series.read("departure", np.array([JUNE_S + 40 * DAY_S]))


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"is_final": False}, r"1.nc: this is \(real-time nowcast\), but 0.nc is \(final\)"),
        ({"simulated": True}, r"this is \(final, simulated data\)"),
        ({"region": "0,40,60,100"}, "its grid is not that of 0.nc"),
    ],
)
def test_unlike_maps_are_not_drawn_under_one_title(other, cause):
    with pytest.raises(InputError, match=cause):
        series_of(hourly_maps(), hourly_maps(1, **other))


def test_maps_that_lost_their_attributes_are_not_called_final():
    assert str(series_of(hourly_maps().drop_attrs()).provenance) == "not marked final or real-time"
