import pytest

from givd.formats.rinex.klobuchar import parse_klobuchar_sets
from givd.service.errors import NoValidFit
from givd.service.exports.kinds import Span
from givd.service.exports.rinex_nav import RINEX_NAV
from givd.service.scheduling.replay import replay
from tests.support.service import hour, open_service, simulated


def test_a_navigation_file_holds_the_sets_in_force(new_database):
    sites, rows = simulated(hour(4), hour(8))
    with open_service(new_database(), hour(20), ["klobuchar"]) as service:
        replay(service, rows, sites)

        def sets(*hours, version=None):
            content = RINEX_NAV.write(service, Span(*map(hour, hours), version=version))
            return parse_klobuchar_sets(content, "nav")

        found = sets(5.5, 8, version=4)
        assert [own.time_s for own in found] == [hour(5.5), hour(6), hour(7)]
        for own in found:
            model = service.fits.require("klobuchar", own.time_s).fit.model
            assert own.alpha + own.beta == pytest.approx(model.alpha + model.beta, rel=1e-12, abs=0)
        assert (len(sets(5.5, 8)), len(sets(7, 7))) == (3, 1)
        with pytest.raises(NoValidFit):
            sets(12, 14)
