import pytest

from givd.formats.products.code_dcb import parse_code_dcb
from givd.gnss.observations import Link
from givd.gnss.published_biases import chain_biases
from givd.gnss.timescales import calendar_s


def dcb(title, value_ns=1.0):
    text = f"{title}  04-APR-15 07:47\nDIFFERENTIAL (P1-P2) CODE BIASES\n"
    return parse_code_dcb(f"{text}{'G01':26}{value_ns:9.3f}{0.01:12.3f}\n".encode(), "a")


@pytest.mark.parametrize(
    ("title", "start", "end"),
    [
        ("MONTHLY GNSS P1-P2 DCB SOLUTION, YEAR 2015, MONTH 03", (2015, 3, 1), (2015, 4, 1)),
        ("MONTHLY P1-P2 DCB SOLUTION, YEAR-MONTH 04-12", (2004, 12, 1), (2005, 1, 1)),
        ("MONTHLY P1-P2 DCB SOLUTION, YEAR-MONTH 98-02", (1998, 2, 1), (1998, 3, 1)),
        ("30-DAY GNSS P1-P2 DCB SOLUTION, ENDING DAY 076, 2015", (2015, 2, 16), (2015, 3, 18)),
        ("30-DAY P1-C1 DCB SOLUTION, ENDING D274, 2004", (2004, 9, 1), (2004, 10, 1)),
        ("DAILY DCB SOLUTION, YEAR 2015, DAY 076", (2015, 3, 17), (2015, 3, 18)),
        ("DCB SOLUTION FOR DAY 076, 2015", (2015, 3, 17), (2015, 3, 18)),
    ],
)
def test_titles_give_the_validity(title, start, end):
    (bias,) = dcb(title)
    assert (bias.start_s, bias.end_s) == (calendar_s(*start), calendar_s(*end))


def test_an_undated_file_is_noted_and_never_outranks_a_dated_one():
    undated, dated = dcb("DCB SOLUTION", 9.0), dcb("YEAR 2015, MONTH 03", 2.0)
    found = chain_biases(undated + dated, [Link("X", "G01", "C1W-C2W")], calendar_s(2015, 5, 1))
    assert found.satellites[0].dcb_ns == 2.0
    assert "gives no date" in undated.notes[0]
