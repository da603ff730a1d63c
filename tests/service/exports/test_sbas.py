from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.formats import sbas
from givd.formats.bits import Bits
from givd.formats.grid_point import DO_NOT_USE, GIVE_M, NOT_MONITORED
from givd.gnss.geometry import Rays
from givd.gnss.region import Region
from givd.gnss.signals import L1_HZ, metres_per_tecu
from givd.models.grid.model import Grid
from givd.models.prediction import Status
from givd.service.errors import NoValidFit
from givd.service.exports.kinds import Span
from givd.service.exports.sbas import SBAS, SBAS_EMS, SBAS_SBS, grid_points
from givd.service.settings import Settings
from tests.support import fits
from tests.support.fits import MORNING_S
from tests.support.rtklib import sbas_delays_m

L1_M = metres_per_tecu(L1_HZ)
INDIA = Region()


def grid(givd_m, give_m=1.0, status=Status.OK, region=INDIA):
    count = len(region.points_deg()[0])
    givd, give, status = (np.full(count, v) for v in (givd_m / L1_M, give_m / L1_M, status))
    return Grid(region, MORNING_S, givd, givd, give, status)


@cache
def any_fit():
    return fits.fit("planar", fits.debiased_rows())


def holding(grids, **settings):
    """A service with a fit of ten minutes' life at each of some seconds after 06:00."""

    def in_force(model, at_s):
        issued = [after for after in grids if 0 <= at_s - MORNING_S - after < 600]
        if not issued:
            return None
        return SimpleNamespace(fit=replace(any_fit(), fitted_grid=grids[max(issued)]))

    return SimpleNamespace(settings=Settings(**settings), fits=SimpleNamespace(in_force=in_force))


def logged(service, start, end, interval_s=None):
    """The messages of an `.ems` log, by the UTC seconds after 06:00 at which they end."""
    text = SBAS_EMS.write(service, Span(MORNING_S + start, MORNING_S + end, interval_s)).decode()
    return {
        (int(hour) - 6) * 3600 + int(minute) * 60 + int(second) - 18: sbas.decode(
            Bits.from_bytes(bytes.fromhex(digits), 250)
        )
        for *_, hour, minute, second, _, digits in map(str.split, text.splitlines())
    }


@given(st.floats(0, 63.8), st.floats(0, 44.9))
def test_the_indicator_is_the_least_that_covers_the_bound_and_the_rounding(givd_m, give_m):
    point = grid_points(grid(givd_m, give_m))[20, 80]
    needed_m = give_m + abs(point.givd_m - givd_m)
    assert point.givd_m == pytest.approx(givd_m, abs=0.0626)
    assert GIVE_M[point.givei] > needed_m - 1e-9
    assert point.givei == 0 or GIVE_M[point.givei - 1] < needed_m + 1e-9


@pytest.mark.parametrize(
    ("values", "sent"),
    [
        ((64.0,), DO_NOT_USE),
        ((np.nan, np.nan, Status.DO_NOT_USE), DO_NOT_USE),
        ((np.nan, np.nan, Status.NOT_MONITORED), NOT_MONITORED),
        ((5.0, 46.0), NOT_MONITORED),
        ((5.06, 44.99), NOT_MONITORED),
    ],
)
def test_a_point_that_cannot_be_sent_is_flagged(values, sent):
    assert set(grid_points(grid(*values)).values()) == {sent}


def test_a_region_without_igps_is_refused():
    polar = replace(any_fit(), fitted_grid=grid(1.0, region=Region(80, 85, 5, 10)))
    with pytest.raises(InputError, match="no grid point"):
        SBAS.frames(polar, MORNING_S, Settings())


def test_each_cycle_is_from_the_fit_then_in_force():
    lost = grid(np.nan, np.nan, Status.NOT_MONITORED)
    log = logged(holding({300: grid(2.0), 600: grid(3.0), 1800: lost}), 0, 2100)
    cycles_s = (300, 600, 900, 1800)
    assert list(log) == [start + second for start in cycles_s for second in range(1, 10)]
    known = [sbas.grid_points(log[t] for t in log if t < start + 10) for start in cycles_s]
    assert [points[20, 80].givd_m for points in known[:3]] == [2.0, 3.0, 3.0]
    assert set(known[3].values()) == {NOT_MONITORED}


def test_cycles_never_overlap():
    assert list(logged(holding({0: grid(2.0)}), 27, 60, interval_s=30)) == list(range(28, 46))


def test_a_log_of_nothing_is_refused():
    with pytest.raises(NoValidFit):
        logged(holding({600: grid(2.0)}), 0, 600)


@pytest.mark.parametrize("product", [SBAS_SBS, SBAS_EMS], ids=["sbs", "ems"])
@pytest.mark.parametrize("region", [INDIA, Region(-35, 5, -75, -35), Region(-50, -10, 160, -160)])
def test_rtklib_finds_our_delays_to_a_centimetre(tmp_path, region, product):
    random = np.random.default_rng(0)
    places = list(zip(*region.points_deg()))
    status = np.where(random.random(len(places)) < 0.1, Status.NOT_MONITORED, Status.OK)
    source = grid(random.uniform(1, 30, len(places)), 2.0, status, region)
    service, span = holding({0: source}, simulated=True), Span(MORNING_S, MORNING_S)
    path = tmp_path / product.file_name(span)
    path.write_bytes(product.write(service, span))
    assert path.read_text().startswith("# SIMULATED")

    frames = SBAS.frames(service.fits.in_force("", MORNING_S).fit, MORNING_S, service.settings)
    points = sbas.grid_points(sbas.decode(frame.bits) for frame in frames)
    received = grid(np.array([points[place].givd_m for place in places]), 2.0, status, region)
    east_deg = region.west_deg + region.width_deg
    limits = (region.south_deg, region.north_deg), (region.west_deg, east_deg), (0, 360), (5, 90)
    rays = Rays.of(MORNING_S + 60, *(random.uniform(*each, 1000) for each in limits))
    ours_m, theirs_m = received.predict(rays).stec_tecu * L1_M, sbas_delays_m(path, rays)
    assert np.isfinite(ours_m).sum() > 500
    np.testing.assert_allclose(theirs_m, ours_m, rtol=0, atol=0.01)  # and no delay on the same rays
