import pytest

from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.gnss.timescales import DAY_S, calendar_s
from givd.station.network.plan import read_network
from givd.station.network.templates import Template
from tests.support import ROOT
from tests.support.datasets import EUROPE, FOUR_SYSTEM_ORBITS, INDIA, SOUTH_AMERICA

GOOD = """\
orbits = [
  "https://archive.example/{yyyy}/brdc{ddd}0.{yy}n.gz",
  "orbits/{week}{dow}.sp3",
]

[stations.iisc]
source = "ftp://ann:hunter2@archive.example/{STATION}/{station}{ddd}{h}.{yy}d"

[stations.ROOF]
source = "roof"
position = [28.64, 77.17, 230]  # surveyed
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_network_is_read_however_it_was_saved(tmp_path, encoding, newline):
    (path := tmp_path / "network.toml").write_text(GOOD, encoding, newline=newline)
    network = read_network(path)
    assert network.orbits[1] == str(tmp_path / "orbits/{week}{dow}.sp3")
    assert network.stations["IISC"].source.endswith("/IISC/iisc{ddd}{h}.{yy}d")
    roof = network.stations["ROOF"]
    assert (roof.source, roof.position) == (str(tmp_path / "roof"), Site(28.64, 77.17, 230))
    assert "hunter2" not in repr(network)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ('"roof"', "roof", 10, "not valid TOML"),
        ('"roof"', r'"C:\Users\roof"', 10, "single quotes"),
        ("orbits =", "orbit =", 1, "Did you mean orbits?"),
        ("position", "postion", 11, "Did you mean position?"),
        ("position", "biases", 11, "belongs at the top"),
        ("28.64", "128.64", 11, "latitude_deg 128.64 is not"),
        ("230", "nan", 11, "height_m nan is not"),
        ("28.64", '"28.64"', 11, "as numbers"),
        ("{dow}", "{doy}", 3, "Did you mean {ddd}?"),
        ("{yyyy}", "{station}", 2, "only in a station's"),
        ("{h}", "{h", 7, "no partner"),
        ("ftp:", "fpt:", 7, "fpt:// is not a kind of source"),
        ("@archive.example", "@", 7, "address is like"),
        ('"roof"', '"tcp://roof"', 10, "a stream's address"),
        ('source = "roof"', "", 9, "ROOF has no source"),
        ("ROOF]", "IISC]", 9, "IISC is listed twice"),
        ("ROOF]", '"a b"]', 9, "letters, digits"),
    ],
)
def test_a_mistake_is_named_by_its_line(tmp_path, old, new, line, cause):
    (path := tmp_path / "network.toml").write_text(GOOD.replace(old, new))
    with pytest.raises(InputError) as caught:
        read_network(path)
    assert caught.value.line == line
    assert cause in caught.value.cause
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{yyyy}{ddd}{hh}{min}", ["20203662330", "20203662345", "20210010000"]),
        ("{station}{ddd}{h}{H}.{yy}", ["iisc366xX.20", "iisc001aA.21"]),
        ("{week}{dow} {mm}-{dd}", ["21384 12-31", "21385 01-01"]),
        ("P1C1{yy}{mm}", ["P1C12012", "P1C12101"]),
        ("{week}", ["2138"]),
        ("fixed", ["fixed"]),
    ],
)
def test_addresses_across_the_end_of_a_leap_year(text, expected):
    midnight_s = calendar_s(2021, 1, 1)
    found = Template(text, "IISC").addresses(midnight_s - 1000, midnight_s + 900)
    assert [address for _, address in found] == expected
    assert found[0][0] <= midnight_s - 1000 < found[0][0] + Template(text, "IISC").period_s


def test_every_example_is_read_and_says_that_it_is_untried():
    paths = list((ROOT / "examples").glob("*.toml"))
    assert len(paths) == 4
    for path in paths:
        assert read_network(path).orbits
        assert "untried" in path.read_text()


@pytest.mark.parametrize(
    ("day", "date", "orbits"),
    [
        (INDIA, (2026, 1, 15), INDIA.orbits),
        (EUROPE, (2020, 10, 29), EUROPE.orbits),
        (SOUTH_AMERICA, (2020, 1, 3), FOUR_SYSTEM_ORBITS),
    ],
)
def test_the_examples_name_the_files_behind_the_figures(data, day, date, orbits):
    network, start_s = read_network(ROOT / f"examples/{day.name}.toml"), calendar_s(*date)
    sources = *network.orbits, *network.biases, *(own.source for own in network.stations.values())
    found = [at for text in sources for _, at in Template(text).addresses(start_s, start_s + DAY_S)]
    assert [at.split("/")[-1] for at in found] == [f.name for f in (orbits, *day.receiver_files)]


@pytest.mark.parametrize("source", ["C:/data/roof", "C://data/roof", "file:///C:/data/roof"])
def test_a_drive_letter_is_no_scheme(source, tmp_path):
    (tmp_path / "network.toml").write_text(f"[stations.ROOF]\nsource = '{source}'")
    found = read_network(tmp_path / "network.toml").stations["ROOF"].source
    assert found == str(tmp_path / "C:/data/roof")  # on Windows, a drive replaces the folder
