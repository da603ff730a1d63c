import pytest

from givd.errors import InputError
from givd.service.exports.kinds import limits_s
from tests.support.service import hour


def limits(at=None, start=None, end=None):
    asked_s = (None if given is None else hour(given) for given in (at, start, end))
    return limits_s(*asked_s, now_s=hour(30) + 0.5, max_days=2)


@pytest.mark.parametrize(
    ("asked", "hours"),
    [
        ({}, (24, 30)),
        ({"at": 5}, (5, 5)),
        ({"start": 0}, (0, 24)),
        ({"start": 26}, (26, 30)),
        ({"start": 31}, (31, 31)),
        ({"end": 24}, (0, 24)),
        ({"end": 7}, (0, 7)),
        ({"start": 1, "end": 49}, (1, 49)),
    ],
)
def test_a_missing_time_is_the_edge_of_the_day_or_now(asked, hours):
    assert limits(**asked) == tuple(map(hour, hours))


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"at": 1, "end": 2}, "either"),
        ({"start": 2, "end": 1}, "before the start"),
        ({"start": 0, "end": 49}, "at most 2 days"),
    ],
)
def test_a_senseless_or_long_span_is_refused(asked, cause):
    with pytest.raises(InputError, match=cause):
        limits(**asked)
