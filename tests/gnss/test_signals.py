import pyrtklib
import pytest

from givd.errors import InputError
from givd.gnss import signals
from givd.gnss.signals import L1_HZ, L5_HZ, S_HZ


@pytest.mark.parametrize(
    ("system", "band", "metres"),
    [("G", "1", 0.162372), ("I", "5", 0.291178), ("I", "9", 0.064893), ("C", "2", 0.165365)],
)
def test_one_tecu_delays_each_carrier_as_published(system, band, metres):
    frequency_hz = signals.band_frequency_hz(system, band)
    assert signals.delay_m(1.0, frequency_hz) == pytest.approx(metres, abs=1e-6)


def test_l5_is_delayed_more_than_l1_and_s_by_the_published_ratios():
    l5_m = signals.delay_m(30.0, L5_HZ)
    assert l5_m / signals.delay_m(30.0, L1_HZ) == pytest.approx(1.793270, abs=1e-6)
    assert l5_m / signals.delay_m(30.0, S_HZ) == pytest.approx(4.487029, abs=1e-6)


def test_navic_code_difference_converts_to_tec_as_published():
    assert signals.tecu_per_metre(S_HZ, L5_HZ) == pytest.approx(4.4192, abs=1e-4)
    assert signals.tecu_per_ns("I", "C9A-C5A") == pytest.approx(1.32485, abs=1e-5)


@pytest.mark.parametrize(
    ("system", "rtklib_system", "codes"),
    [
        ("G", pyrtklib.SYS_GPS, "1C 2W 5Q"),
        ("I", pyrtklib.SYS_IRN, "5A 9A"),
        ("E", pyrtklib.SYS_GAL, "1C 5Q 6C 7Q 8Q"),
        ("C", pyrtklib.SYS_CMP, "1P 2I 5P 6I 7I 8X"),
        ("R", pyrtklib.SYS_GLO, "1C 2C 3Q 4A 6A"),
        ("J", pyrtklib.SYS_QZS, "1C 2L 5Q 6L"),
    ],
)
def test_carriers_agree_with_rtklib(system, rtklib_system, codes):
    for code in codes.split():
        for channel in (-7, 0, 6):
            expected_hz = pyrtklib.code2freq(rtklib_system, pyrtklib.obs2code(code), channel)
            assert signals.band_frequency_hz(system, code[0], channel) == pytest.approx(expected_hz)


@pytest.mark.parametrize(("text", "hz"), [("L5", L5_HZ), (" s ", S_HZ), ("1.5e9", 1.5e9)])
def test_a_frequency_is_a_name_or_hertz(text, hz):
    assert signals.parse_frequency_hz(text) == hz


@pytest.mark.parametrize(
    "text", ["", "L9", "nan", "inf", "-1e9", "0", "5", "1575.42 Hz", "1e999999999", "snan"]
)
def test_a_bad_frequency_is_refused_with_the_choices(text):
    with pytest.raises(InputError, match="L5, S, L1 or hertz"):
        signals.parse_frequency_hz(text)


@pytest.mark.parametrize(
    ("system", "pair", "cause"),
    [
        ("I", "C5A-C9A", "higher frequency first"),
        ("G", "C1C-C1W", "two bands"),
        ("G", "C9A-C5A", "GPS has no band 9"),
        ("G", "L1C-L2W", "not a RINEX code pair"),
        ("G", "C1W-C2W\n", "not a RINEX code pair"),
    ],
)
def test_a_bad_pair_is_refused_with_its_cause(system, pair, cause):
    with pytest.raises(InputError, match=cause):
        signals.pair_frequencies_hz(system, pair)


@pytest.mark.parametrize(
    ("texts", "hz"),
    [
        (("E1", "b1c", "L1 C/A", "1575.42", "1575.42 MHz", "1.57542GHz", "1575420000"), 1575.42e6),
        (("L2", "l2c", "1227.6"), 1227.6e6),
        (("E5a", "B2a", "1176.45"), 1176.45e6),
        (("E5b", "B2"), 1207.14e6),
        (("B1", "B1I", "1561.098"), 1561.098e6),
        (("S-band", "2492.028"), 2492.028e6),
    ],
)
def test_a_frequency_is_read_as_people_type_it(texts, hz):
    assert {signals.parse_frequency_hz(text) for text in texts} == {hz}


def test_a_satellite_needs_no_leading_zero():
    assert {signals.satellite_name(text) for text in ("G5", "g05", " G 5", "G005")} == {"G05"}
    assert signals.satellite_name("G105") == "G105"
