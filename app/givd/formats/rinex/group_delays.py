"""Broadcast group delays (TGD, BGD, ISC) as the satellites' differential code biases."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from givd.formats.rinex.records import LEGACY_MESSAGES, NavigationRecords
from givd.gnss.published_biases import PublishedBias
from givd.gnss.signals import pair_frequencies_hz

_MAX_DELAY_NS = 500.0  # an unknown delay is written as 0.999999999999E+09 s


class _Delay(NamedTuple):
    """bias(first) − bias(second) = factor × the field."""

    system: str
    signals: str
    factor: float
    sigma_ns: float
    field: tuple[int, int]  # line and place in the record
    messages: tuple[str, ...] = LEGACY_MESSAGES


def _from_clock(system: str, signals: str, sigma_ns: float, field: tuple[int, int]) -> _Delay:
    """A delay of the higher carrier behind the ionosphere-free clock: the factor is 1 − γ."""
    high_hz, low_hz = pair_frequencies_hz(system, signals)
    return _Delay(system, signals, 1 - (high_hz / low_hz) ** 2, sigma_ns, field)


_DELAYS = (
    _from_clock("G", "C1W-C2W", sigma_ns=0.5, field=(6, 2)),
    _from_clock("I", "C9A-C5A", sigma_ns=2.0, field=(6, 2)),
    _from_clock("J", "C1C-C2L", sigma_ns=1.0, field=(6, 2)),
    _from_clock("E", "C1C-C5Q", sigma_ns=0.5, field=(6, 2)),
    _from_clock("E", "C1C-C7Q", sigma_ns=0.5, field=(6, 3)),
    _Delay("C", "C2I-C6I", factor=1.0, sigma_ns=2.0, field=(6, 2)),
    _Delay("C", "C7I-C6I", factor=1.0, sigma_ns=2.0, field=(6, 3)),
    _Delay("C", "C1P-C6I", factor=1.0, sigma_ns=2.0, field=(7, 2), messages=("CNV1", "CNV2")),
    _Delay("C", "C5P-C6I", factor=1.0, sigma_ns=2.0, field=(7, 3), messages=("CNV1", "CNV2")),
    _Delay("R", "C1P-C2P", factor=-1.0, sigma_ns=3.0, field=(4, 1)),
    _Delay("G", "C1W-C5Q", factor=1.0, sigma_ns=1.0, field=(7, 3), messages=("CNAV", "CNV2")),
    _Delay("J", "C1C-C5Q", factor=1.0, sigma_ns=1.0, field=(7, 3), messages=("CNAV", "CNV2")),
)

# Codes taken to share the bias of one that is broadcast, and the error of doing so in ns.
_EQUIVALENT_CODES = {
    "G": {"C1W": "C1C C1P", "C2W": "C2P C2L C2X C2S", "C5Q": "C5X"},
    "I": {"C9A": "C9X C9B C9C", "C5A": "C5X C5B C5C"},
    "J": {"C1C": "C1X", "C2L": "C2X", "C5Q": "C5X"},
    "E": {"C1C": "C1X", "C5Q": "C5X", "C7Q": "C7X"},
    "C": {"C2I": "C2X", "C6I": "C6X", "C7I": "C7X", "C1P": "C1X", "C5P": "C5X"},
    "R": {"C1P": "C1C", "C2P": "C2C"},
}
_EQUIVALENT_SIGMA_NS = 1.2


def group_delays(records: NavigationRecords) -> list[PublishedBias]:
    """Each satellite's median group delays, as code biases.

    Each is marked as assumed, so that an analysis centre's value overrules it.
    """
    broadcast = [bias for delay in _DELAYS for bias in _medians(records, delay)]
    of_code = {(b.satellite, code): b for b in broadcast for code in (b.first, b.second)}
    return broadcast + [
        replace(bias, first=other, second=code, value_ns=0.0, sigma_ns=_EQUIVALENT_SIGMA_NS)
        for (satellite, code), bias in of_code.items()
        for other in _EQUIVALENT_CODES[satellite[0]][code].split()
    ]


def _medians(records: NavigationRecords, delay: _Delay) -> Iterator[PublishedBias]:
    own = records[(records.system == delay.system) & np.isin(records.message, delay.messages)]
    delay_s = own.field(*delay.field)
    is_given = (np.abs(delay_s) < _MAX_DELAY_NS * 1e-9) & own.intact()
    if delay.signals == "C1C-C7Q":  # only I/NAV, marked by bit 0 or 2 of the sources, has E5b's
        is_given &= np.isin(own.field(5, 1) % 8, (1, 4, 5))
    first, second = delay.signals.split("-")
    for satellite in np.unique(own.satellite[is_given]).tolist():
        if delay.signals == "C7I-C6I" and int(satellite[1:]) > 18:  # BeiDou-3 has no B2I
            continue
        rows = is_given & (own.satellite == satellite)
        value_ns = 1e9 * delay.factor * float(np.median(delay_s[rows]))
        span_s = float(own.reading_s[rows].min()), float(own.reading_s[rows].max())
        yield PublishedBias(
            "",
            satellite,
            first,
            second,
            value_ns,
            delay.sigma_ns,
            *span_s,
            is_assumed=True,
            is_broadcast=True,
        )
