import pytest

from givd.errors import InputError
from givd.formats.tables.stations import parse_station_list
from givd.gnss.geometry import Site


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon,height\nsant,-33.5,-70.5,723 m",
        "Site,Latitude (°N),Longitude (°E),Altitude [m]\nSANT,-33.5°,289.5°,723",
        "ID;Name;Code;Lat.;Long.;Elev\n1;Peñalolén;SANT;33,5 S;70,5° W;723m",
        "station,name,latitude_deg,lat,lng,alt,ellipsoidal height\nSANT,x,-33.5,1,-70.5,700,723",
    ],
)
def test_a_list_is_read_as_people_write_it(text, encoding):
    assert parse_station_list(text.encode(encoding), "list") == {"SANT": Site(-33.5, -70.5, 723)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,lat,latitude,lon\nA,1,2,3", "latitude_deg appears twice"),
        ("name,lat,lon (W)\nA,1,2", "no column longitude_deg"),
        ("name,lat (rad),lon\nA,1,2", "no column latitude_deg"),
        ("name,lat,lon\nA,-1 S,2", "'-1 S' is not a number"),
        ("name,lat,lon\nA,77 E,13 N", "'77 E' is not a number"),
        ("name,lat,lon,h\nA,1,2,30 ft", "'30 ft' is not a number"),
    ],
)
def test_what_has_two_readings_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_station_list(text.encode(), "list")
