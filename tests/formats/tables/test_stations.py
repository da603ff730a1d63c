import pytest

from givd.errors import InputError
from givd.formats.tables.stations import parse_station_list
from givd.gnss.geometry import Site


def test_a_spreadsheet_export_gives_positions():
    text = "Network\nStation;Latitude_deg;Longitude_deg;Height_m\nbraz;-15,5;312,25;\n;;;\n"
    assert parse_station_list(text.encode("utf-16"), "s.csv") == {"BRAZ": Site(-15.5, -47.75, 0)}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("TRIV,98,77,0", "latitude_deg '98'"),
        ("TRIV,8,,0", "longitude_deg ''"),
        ("TRIV,8,77,NaN", "height_m 'NaN'"),
        ("TRIV,8,47,76,92", "more fields"),
        ("T V,8,77,0", "station 'T V'"),
        ("bang,14,77,0", "BANG is listed twice"),
    ],
)
def test_a_bad_row_is_refused_by_line(row, cause):
    text = f"station,latitude_deg,longitude_deg,height_m\nBANG,13,77,900\n\n{row}\n"
    with pytest.raises(InputError, match=f"s.csv, line 4: {cause}"):
        parse_station_list(text.encode(), "s.csv")


@pytest.mark.parametrize("label", ["TOTAL", "Grand Total", "sum", "Average"])
def test_a_summary_row_is_not_a_station(label):
    text = f"station,latitude_deg,longitude_deg\nBANG,13,77\nTRIV,8,76\n{label},21,153\n"
    assert list(parse_station_list(text.encode(), "s.csv")) == ["BANG", "TRIV"]


@pytest.mark.parametrize("height", ["1,106.5", "1.106,5", "1\u00a0106,5", "1'106.5"])
def test_thousands_may_be_marked(height):
    text = f"station;latitude_deg;longitude_deg;height_m\nBRAZ;-16;-48;{height}\n"
    assert parse_station_list(text.encode(), "s.csv")["BRAZ"].height_m == 1106.5


def test_a_comma_that_may_or_may_not_mark_thousands_is_refused():
    text = 'station,latitude_deg,longitude_deg,height_m\nBRAZ,-16,-48,"1,106"\n'
    with pytest.raises(InputError, match="height_m '1,106'"):
        parse_station_list(text.encode(), "s.csv")
