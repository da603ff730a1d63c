import pytest

from givd.formats.files import read_bytes
from givd.formats.readers import Kind, detect


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("storm-2015-03-17/bor10760.15n.gz", Kind.RINEX_NAVIGATION),
        ("storm-2015-03-17/BOR10760.15O.gz", Kind.RINEX_2_OBSERVATIONS),
        ("navic/BRD400DLR_S_20230710000_01D_MN.rnx.gz", Kind.RINEX_NAVIGATION),
        ("india-simulated-quiet/observations.csv.gz", Kind.TABLE),
        ("streams/20221213-010900.rtcm.gz", Kind.RTCM),
    ],
)
def test_kinds_are_recognised_by_content(data, name, kind):
    assert detect(read_bytes(data / name)) is kind


@pytest.mark.parametrize(("content", "kind"), [(b" \r\n", Kind.EMPTY), (b"hello", Kind.UNKNOWN)])
def test_content_of_no_format_has_a_kind_too(content, kind):
    assert detect(content) is kind


def test_a_kinds_value_is_its_description():
    assert Kind("an SP3 orbit file") is Kind.SP3
