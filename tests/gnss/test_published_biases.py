import pytest

from givd.convert.inputs import read_biases
from givd.gnss.observations import Link
from givd.gnss.published_biases import PublishedBias, chain_biases

BRUX = Link("BRUX", "G01", "C1W-C2W")


@pytest.mark.parametrize(
    ("names", "link", "satellite_ns", "receiver_ns"),
    [
        (["europe-2020-10-29/P1P22010_ALL.DCB.Z"], BRUX, -6.863, 6.747),
        (
            ["europe-2020-10-29/codg3030.20i.Z", "europe-2020-10-29/P1C12010.DCB.Z"],
            Link("ABPO", "G01", "C1C-C2W"),
            -6.855 - 1.469,
            -1.971,
        ),
        (["maps/jplg0010.17i.gz"], Link("AJAC", "G01", "C1W-C2W"), -7.516, 25.095),
    ],
)
def test_published_values_chain_into_the_tracked_pair(data, names, link, satellite_ns, receiver_ns):
    biases = chain_biases(read_biases([data / name for name in names]), [link], 0)
    assert biases.of_satellite(link).dcb_ns == pytest.approx(satellite_ns)
    assert biases.of_receiver(link).dcb_ns == pytest.approx(receiver_ns)


def test_absolute_biases_are_differenced(data):
    path = data / "south-america-2020-01-03/WUM0MGXRAP_20200030000_01D_01D_ABS.BIA.gz"
    link = Link("BELE", "G01", "C1C-C2L")
    biases = chain_biases(read_biases([path]), [link], 0)
    assert biases.of_satellite(link).dcb_ns == pytest.approx(11.1549 - 18.6838)
    assert biases.of_receiver(link) is None


def test_two_centres_relative_biases_agree(data):
    link = Link("BELE", "G02", "C1W-C2W")
    own = link._replace(signals="C1C-C2W")
    paths = sorted((data / "solar-maximum-2024-01-10").glob("*.BIA.gz"))
    cas, gfz = (chain_biases(read_biases([path]), [link], 0) for path in paths)
    assert cas.of_satellite(link).dcb_ns == pytest.approx(gfz.of_satellite(link).dcb_ns, abs=2)
    assert chain_biases(read_biases(paths), [own], 0).of_receiver(own) is not None


def test_the_value_nearest_in_time_is_taken():
    days = [
        PublishedBias("", "G01", "C1W", "C2W", day, 0, 10 * day, 10 * day + 10) for day in (1, 2)
    ]
    found = [chain_biases(days, [BRUX], t).of_satellite(BRUX).dcb_ns for t in (0, 15, 25, 99)]
    assert found == [1, 1, 2, 2]
