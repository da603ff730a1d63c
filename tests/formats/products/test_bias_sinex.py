import pytest

from givd.errors import InputError
from givd.formats.products.bias_sinex import parse_bias_sinex, write_bias_sinex
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.observations import Link
from givd.gnss.published_biases import chain_biases
from givd.gnss.timescales import calendar_s

START_S = calendar_s(2024, 1, 10) - 18
SPAN = (START_S, START_S + 86_400, START_S + 90_018)


def biases_of(station):
    return Biases(
        (SatelliteBias("I02", "C9A-C5A", -1.25, 0.5), SatelliteBias("R03", "C1P-C2P", 4.0, 0.25)),
        (
            ReceiverBias(station, "I", "C9A-C5A", 12.5, 1.0),
            ReceiverBias(station, "R", "C1P-C2P", -3.0, 2.0, satellite="R03"),
        ),
    )


@pytest.mark.parametrize("station", ["BANG", "BANG2"])
def test_biases_read_back(station):
    published = parse_bias_sinex(write_bias_sinex(biases_of(station), *SPAN), "a")
    links = [Link(station, "I02", "C9A-C5A"), Link(station, "R03", "C1P-C2P")]
    assert chain_biases(published, links, START_S) == biases_of(station)


def test_fields_stand_in_the_columns_of_the_standard():
    lines = write_bias_sinex(biases_of("BANG"), *SPAN, ["a\n%=ENDBIA"]).decode().splitlines()
    assert lines[0] == "%=BIA 1.00 GVD 2024:011:03600 GVD 2024:010:00000 2024:011:00000 R 00000004"
    assert lines.index("%=ENDBIA") == len(lines) - 1
    line = next(line for line in lines if "BANG" in line)
    assert (line[6], line[11], line[15:19], line[25:33]) == ("I", "I", "BANG", "C9A  C5A")
    assert (line[65:67], line[84:91], line[97:]) == ("ns", "12.5000", "1.0000")


def test_residual_biases_are_left_out():
    biases = Biases((SatelliteBias("G01", "C1C-C2W", 1.0, 0.1, "residual"),))
    assert b"G01" not in write_bias_sinex(biases, *SPAN)


def test_a_name_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match="9 characters"):
        write_bias_sinex(biases_of("BANGALORE-1"), *SPAN)
