"""Carrier frequencies, and the conversions between TEC, delay and code bias."""

import re
from contextlib import suppress
from decimal import Decimal
from functools import cache

from givd.errors import InputError
from givd.gnss.arrays import Numbers

SPEED_OF_LIGHT_M_S = 299_792_458.0
DELAY_M_HZ2_PER_TECU = 40.3e16

L1_HZ = 1575.42e6
L2_HZ = 1227.60e6
L5_HZ = 1176.45e6
S_HZ = 2492.028e6
NAMED_FREQUENCIES_HZ = {"L5": L5_HZ, "S": S_HZ, "L1": L1_HZ}
FREQUENCY_RANGE_HZ = (100e6, 100e9)

SYSTEM_NAMES = {
    "G": "GPS",
    "I": "NavIC",
    "E": "Galileo",
    "C": "BeiDou",
    "R": "GLONASS",
    "J": "QZSS",
}
SATELLITE_PATTERN = "^[GIECRJ](0[1-9]|[1-9][0-9])$"
SIGNALS_PATTERN = "^C[1-9][A-Z]-C[1-9][A-Z]$"

# By system letter and RINEX band digit (RINEX 3.04, section 5.1).
BAND_FREQUENCIES_HZ = {
    "G": {"1": L1_HZ, "2": L2_HZ, "5": L5_HZ},
    "I": {"1": L1_HZ, "5": L5_HZ, "9": S_HZ},
    "E": {"1": L1_HZ, "5": L5_HZ, "6": 1278.75e6, "7": 1207.14e6, "8": 1191.795e6},
    "C": {"1": L1_HZ, "2": 1561.098e6, "5": L5_HZ, "6": 1268.52e6, "7": 1207.14e6, "8": 1191.795e6},
    "R": {"1": 1602e6, "2": 1246e6, "3": 1202.025e6, "4": 1600.995e6, "6": 1248.06e6},
    "J": {"1": L1_HZ, "2": L2_HZ, "5": L5_HZ, "6": 1278.75e6},
}
GLONASS_CHANNEL_STEP_HZ = {"1": 562.5e3, "2": 437.5e3}


# The usual names of each system's bands. B1 and B2 alone are BeiDou's first signals, B1I and B2I.
_BAND_NAMES = {
    "G": {"1": "L1 L1C L1CA", "2": "L2 L2C L2P", "5": "L5"},
    "I": {"9": "S S1"},
    "E": {"1": "E1", "5": "E5A", "6": "E6", "7": "E5B", "8": "E5 E5AB"},
    "C": {"1": "B1C", "2": "B1 B1I", "5": "B2A", "6": "B3 B3I", "7": "B2 B2I B2B", "8": "B2AB"},
    "R": {"1": "G1", "2": "G2", "3": "G3"},
    "J": {"6": "L6"},
}
_HZ_BY_NAME = {
    name: BAND_FREQUENCIES_HZ[system][band]
    for system, bands in _BAND_NAMES.items()
    for band, names in bands.items()
    for name in names.split()
}
_UNIT_EXPONENTS = {"GHZ": 9, "MHZ": 6, "KHZ": 3, "HZ": 0}


def parse_frequency_hz(text: str) -> float:
    """A band's name, such as `L5` or `E5a`, or a number. Its size tells MHz from hertz."""
    lowest_hz, highest_hz = FREQUENCY_RANGE_HZ
    word = text.strip().upper()
    if named_hz := _HZ_BY_NAME.get(re.sub(r"[\s/_-]|BAND$", "", word)):
        return named_hz
    unit = next((unit for unit in _UNIT_EXPONENTS if word.endswith(unit)), "")
    with suppress(ArithmeticError):
        # In decimal, so that 1575.42 MHz is exactly L1.
        number = Decimal(word.removesuffix(unit))
        for exponent in [_UNIT_EXPONENTS[unit]] if unit else [0, 6]:
            if lowest_hz <= (frequency_hz := float(number.scaleb(exponent))) <= highest_hz:
                return frequency_hz
    raise InputError(
        f"frequency {text[:40]!r} is not L5, S, L1 or hertz from {lowest_hz:g} to {highest_hz:g}, "
        "nor MHz, nor a band such as L2, E5a or B1."
    )


def satellite_name(text: str) -> str:
    """`g5` or `G 5` as `G05`. Other text is only put in capitals, for the caller to check."""
    name = text.strip().upper()
    match = re.fullmatch(r"([A-Z]) ?0?([0-9]{1,2})", name)
    return f"{match[1]}{int(match[2]):02}" if match else name


def metres_per_tecu(frequency_hz: float) -> float:
    """The first-order group delay of one TECU: 40.3·10¹⁶ / f²."""
    return DELAY_M_HZ2_PER_TECU / frequency_hz**2


def delay_m(stec_tecu: Numbers, frequency_hz: float) -> Numbers:
    """The first-order group delay."""
    return stec_tecu * metres_per_tecu(frequency_hz)


def band_frequency_hz(system: str, band: str, glonass_channel: int = 0) -> float:
    """The carrier frequency of a system's RINEX band."""
    if band not in BAND_FREQUENCIES_HZ.get(system, {}):
        raise InputError(f"{SYSTEM_NAMES.get(system, system)} has no band {band}.")
    step_hz = GLONASS_CHANNEL_STEP_HZ.get(band, 0.0) if system == "R" else 0.0
    return BAND_FREQUENCIES_HZ[system][band] + glonass_channel * step_hz


def pair_frequencies_hz(system: str, signals: str, glonass_channel: int = 0) -> tuple[float, float]:
    """The two carriers of a code pair such as `C1W-C2W`, higher first."""
    if not re.fullmatch(SIGNALS_PATTERN, signals):
        raise InputError(f"signals {signals[:40]!r} is not a RINEX code pair such as C1W-C2W.")
    high_hz, low_hz = (band_frequency_hz(system, signals[i], glonass_channel) for i in (1, 5))
    if high_hz <= low_hz:
        raise InputError(f"signals {signals} must name two bands, the higher frequency first.")
    return high_hz, low_hz


def tecu_per_metre(high_hz: float, low_hz: float) -> float:
    """Slant TEC per metre of the lower carrier's extra delay."""
    return 1 / (metres_per_tecu(low_hz) - metres_per_tecu(high_hz))


@cache
def tecu_per_ns(system: str, signals: str) -> float:
    """The factor in: raw = true − factor · (satellite DCB + receiver DCB).

    GLONASS takes channel 0, which is within 0.5 % of every other channel.
    """
    return tecu_per_metre(*pair_frequencies_hz(system, signals)) * SPEED_OF_LIGHT_M_S * 1e-9
