import pytest

from givd.errors import LimitError
from givd.formats.fixed_width import line_bounds
from givd.formats.products.ionex import parse_ionex
from givd.formats.products.sp3 import parse_sp3
from givd.formats.rinex.observations import parse_rinex_obs


@pytest.mark.parametrize("parse", [parse_rinex_obs, parse_sp3, parse_ionex])
@pytest.mark.parametrize("tail", [b"x" * 16_385 + b"\n", b"x" * 3_000_000], ids=["over", "endless"])
def test_a_line_past_the_limit_is_refused(parse, tail):
    with pytest.raises(LimitError, match=r"f, line 3: .*16,384 characters"):
        parse(b"a\n" + b"x" * 16_384 + b"\n" + tail, "f")


def test_lines_past_the_limit_are_refused():
    assert len(line_bounds(b"a\n" * 10, "f", most_lines=10)[0]) == 10
    with pytest.raises(LimitError, match="10 lines"):
        line_bounds(b"a\n" * 11, "f", most_lines=10)
