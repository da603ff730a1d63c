"""Multiple-signal messages MSM4 to MSM7, decoded into code pairs (RTCM 10403.3, 3.5.12)."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache

from pyrtcm.rtcmtables import PRNSIGMAP

from givd.formats.rtcm.cells import Cell, Layout, cells_in_fields, cells_of
from givd.formats.rtcm.frames import Fields, glonass_time_s, week_time_s
from givd.gnss.signals import SPEED_OF_LIGHT_M_S, SYSTEM_NAMES, band_frequency_hz
from givd.gnss.tracks import CODE_PAIRS, PHASE_WAIT_S, Epoch, other_pairs, signal_rank

MSM_SYSTEMS = {107: "G", 108: "R", 109: "E", 111: "J", 112: "C", 113: "I"}  # by number // 10
FULL_MSM_KINDS = range(4, 8)  # by number % 10; the others lack whole milliseconds

# Signals that pyrtcm's tables lack, by the first of a run of numbers, as PocketSDR assigns them.
# Makers disagree on the numbers of GLONASS's CDMA signals, which are skipped and counted.
_NEWER_SIGNALS = {
    "C": {5: "1D 1P 1X", 11: "6D 6P 6Z", 18: "8D 8P 8X", 26: "7P 7Z"},
    "J": {5: "1E 1Z 1B", 12: "6E 6Z", 25: "5D 5P 5Z"},
    "I": {2: "1D 1P 1X", 8: "9A 9B 9C 9X", 23: "5B 5C 5X"},
}
SIGNAL_CODES = {
    system: {
        number: code
        for first, codes in _NEWER_SIGNALS.get(system, {}).items()
        for number, code in enumerate(codes.split(), first)
    }
    | {number: code for number, (_, code) in PRNSIGMAP[str(family)][1].items()}
    for family, system in MSM_SYSTEMS.items()
}
# A set of one system's signals is an integer with these bits.
CODE_BITS = {
    system: {code: 1 << at for at, code in enumerate(sorted(set(codes.values())))}
    for system, codes in SIGNAL_CODES.items()
}
METRES_PER_MS = SPEED_OF_LIGHT_M_S / 1000
NO_ROUGH_RANGES = (0, 255)
NO_FINE_CODE_MS, NO_FINE_PHASE_MS = -(2.0**-10), -(2.0**-8)
GLONASS_CHANNELS = range(-7, 7)
CHANNEL_UNKNOWN = "GLONASS signals before their channel was known"
_TIME_FIELDS = {"G": "DF004", "E": "DF248", "J": "DF428", "C": "DF427", "I": "DF546"}
_SATELLITES = {system: [f"{system}{n:02d}" for n in range(65)] for system in SIGNAL_CODES}
_carrier_hz = cache(band_frequency_hz)

Pair = tuple[str, tuple[str, str, str, str]]  # its name; the signals of its codes and its phases


@dataclass(slots=True)
class _Signal:
    time_s: float
    carrier_hz: float
    code_m: float
    phase_cycles: float
    lock_ms: float
    half_cycle: int
    locked_since_s: float


class MsmDecoder:
    """Remembers each signal's last epoch, which is what shows a loss of lock."""

    def __init__(self, skipped: Counter[str]) -> None:
        self.glonass_channels: dict[str, int] = {}
        self.seen: set[str] = set()  # systems with any usable signal
        self._skipped = skipped
        self._signals: dict[str, dict[str, _Signal]] = defaultdict(dict)  # by satellite and code
        # Each band's phase signal and half-cycle flag, and since when each has been locked.
        self._locks: dict[tuple[str, str], tuple[tuple[str, int, str, int], float, float]] = {}
        self._has_listed_pair: set[str] = set()

    def epochs(self, system: str, fields: Fields, time_s: float) -> list[Epoch]:
        """The pairs that this message completes, each satellite's best first."""
        return self._epochs(system, cells_in_fields(fields), fields["DF002"] % 10 >= 6, time_s)

    def add(self, system: str, payload: bytes, layout: Layout, time_s: float) -> list[Epoch]:
        """As `epochs`, from the message's own bits."""
        return self._epochs(system, cells_of(payload, layout), layout.is_fine, time_s)

    def learn_channel(self, satellite: str, channel_field: float) -> None:
        """Records a GLONASS satellite's channel, from DF040 or DF419: the channel plus 7."""
        if (channel := int(channel_field) - 7) in GLONASS_CHANNELS:
            self.glonass_channels[satellite] = channel

    def _epochs(
        self, system: str, cells: Iterable[Cell], is_fine: bool, time_s: float
    ) -> list[Epoch]:
        names, codes, bits = _SATELLITES[system], SIGNAL_CODES[system], CODE_BITS[system]
        locks_ms = LOCK_TIMES_MS[is_fine]
        fresh: dict[str, int] = {}
        for number, signal, whole_ms, fraction, field, code_ms, phase_ms, lock, half in cells:
            is_blank = code_ms == NO_FINE_CODE_MS or phase_ms == NO_FINE_PHASE_MS
            if is_blank or whole_ms in NO_ROUGH_RANGES:
                continue
            if (code := codes.get(signal)) is None:
                self._skipped[unknown_signal(system, signal)] += 1
                continue
            satellite = names[number]
            if (channel := self._channel(satellite, field) if system == "R" else 0) is None:
                self._skipped[CHANNEL_UNKNOWN] += 1
                continue
            own, carrier_hz = self._signals[satellite], _carrier_hz(system, code[0], channel)
            last = own.get(code)
            if last and last.time_s == time_s:
                continue  # sent twice, as by a receiver set to both MSM4 and MSM7
            since_s, rough_ms = time_s, whole_ms + fraction / 1024
            if last and last.half_cycle == half and last.carrier_hz == carrier_hz:
                # The lock time has not fallen, and may reach back to the last epoch.
                max_lock_ms = locks_ms[lock + 1]
                if max_lock_ms > last.lock_ms and max_lock_ms > 1000 * (time_s - last.time_s):
                    since_s = last.locked_since_s
            code_m = (rough_ms + code_ms) * METRES_PER_MS
            cycles = (rough_ms + phase_ms) * carrier_hz / 1000
            own[code] = _Signal(time_s, carrier_hz, code_m, cycles, locks_ms[lock], half, since_s)
            fresh[satellite] = fresh.get(satellite, 0) | bits[code]
        if fresh:
            self.seen.add(system)
        return [
            self._epoch(satellite, *pair)
            for satellite, own_fresh in fresh.items()
            for pair in self._pairs(satellite, own_fresh, time_s)
        ]

    def _pairs(self, satellite: str, fresh: int, time_s: float) -> tuple[Pair, ...]:
        bits, current, recent = CODE_BITS[satellite[0]], 0, 0
        for code, signal in self._signals[satellite].items():
            if signal.time_s == time_s:
                current |= bits[code]
            elif abs(time_s - signal.time_s) <= PHASE_WAIT_S:
                recent |= bits[code]
        is_listed, pairs = completed_pairs(satellite[0], fresh, current, current | recent)
        if is_listed:
            self._has_listed_pair.add(satellite)
        return pairs if is_listed or satellite not in self._has_listed_pair else ()

    def _epoch(self, satellite: str, signals: str, names: tuple[str, str, str, str]) -> Epoch:
        own = self._signals[satellite]
        high, low = own[names[2]], own[names[3]]
        carriers = names[2], high.half_cycle, names[3], low.half_cycle
        lock = carriers, high.locked_since_s, low.locked_since_s
        last = self._locks.get((satellite, signals), lock)
        self._locks[satellite, signals] = lock
        high_m, low_m = own[names[0]].code_m, own[names[1]].code_m
        values = high.time_s, high_m, low_m, high.phase_cycles, low.phase_cycles
        is_lost, is_broken = lock != last, carriers != last[0]
        return Epoch(
            satellite, signals, high.carrier_hz, low.carrier_hz, values, is_lost, is_broken
        )

    def _channel(self, satellite: str, channel_field: int) -> int | None:
        self.learn_channel(satellite, channel_field)
        return self.glonass_channels.get(satellite)


@lru_cache(maxsize=4096)
def completed_pairs(
    system: str, fresh: int, current: int, recent: int
) -> tuple[bool, tuple[Pair, ...]]:
    """Whether a satellite has a pair of `CODE_PAIRS` now, and the pairs with a fresh signal.

    The sets, of `CODE_BITS`, hold the signals of this message, of this instant, and of the last
    `PHASE_WAIT_S`. An unlisted pair is only for a satellite that has never had a listed one.
    """
    bits = CODE_BITS[system]
    # The best signal heard lately on each band is the last to be entered.
    phases = {
        code[0]: code
        for code in sorted(bits, key=lambda code: signal_rank(f"L{code}"), reverse=True)
        if bits[code] & recent
    }
    codes = frozenset(
        f"C{code}" for code in bits if bits[code] & current and bits[phases[code[0]]] & current
    )
    listed = [pair for pair in CODE_PAIRS[system] if pair[:3] in codes and pair[4:] in codes]
    pairs = (
        (pair, (pair[1:3], pair[5:7], phases[pair[1]], phases[pair[5]]))
        for pair in listed or other_pairs(system, codes)[:1]
    )
    return bool(listed), tuple(one for one in pairs if any(bits[code] & fresh for code in one[1]))


def unknown_signal(system: str, number: int) -> str:
    """The cause under which such a signal is counted."""
    return f"{SYSTEM_NAMES[system]} signals of unknown number {number}"


def epoch_time_s(system: str, fields: Fields, near_s: float) -> float:
    """The UTC of a message's epoch, nearest to `near_s`."""
    if system == "R":
        return glonass_time_s(int(fields["DF416"]), fields["DF034"] / 1000, near_s)
    return week_time_s(system, fields[_TIME_FIELDS[system]] / 1000, near_s)


def message_time_s(system: str, payload: bytes, near_s: float) -> float:
    """As `epoch_time_s`, from the message's own bits."""
    tag = int.from_bytes(payload[3:7]) >> 2
    if system == "R":
        return glonass_time_s(tag >> 27, (tag & (1 << 27) - 1) / 1000, near_s)
    return week_time_s(system, tag / 1000, near_s)


def _coarse_lock_ms(indicator: int) -> float:
    """The shortest lock time that DF402 stands for."""
    return math.inf if indicator > 15 else 2 ** (indicator + 4) if indicator else 0


def _fine_lock_ms(indicator: int) -> float:
    """The shortest lock time that DF407 stands for: its step doubles every 32 values."""
    doublings = max(0, indicator // 32 - 1)
    return math.inf if indicator > 704 else 2**doublings * (indicator - 32 * doublings)


# By whether the message is fine, and by indicator, to one past the highest.
LOCK_TIMES_MS = [list(map(one, range(1025))) for one in (_coarse_lock_ms, _fine_lock_ms)]
