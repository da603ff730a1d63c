"""Multiple-signal messages MSM4 to MSM7, decoded into code pairs (RTCM 10403.3, 3.5.12)."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from pyrtcm.rtcmtables import PRNSIGMAP

from givd.errors import InputError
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
_SIGNAL_CODES = {
    system: {
        number: code
        for first, codes in _NEWER_SIGNALS.get(system, {}).items()
        for number, code in enumerate(codes.split(), first)
    }
    | {number: code for number, (_, code) in PRNSIGMAP[str(family)][1].items()}
    for family, system in MSM_SYSTEMS.items()
}
_TIME_FIELDS = {"G": "DF004", "E": "DF248", "J": "DF428", "C": "DF427", "I": "DF546"}
_METRES_PER_MS = SPEED_OF_LIGHT_M_S / 1000
_NO_ROUGH_RANGE = 255
_NO_FINE_CODE_MS, _NO_FINE_PHASE_MS = -(2.0**-10), -(2.0**-8)
_MAX_CELLS = 64
_GLONASS_CHANNELS = range(-7, 7)


class _Signal(NamedTuple):
    time_s: float
    carrier_hz: float
    code_m: float
    phase_cycles: float
    lock_ms: float
    half_cycle: bool
    locked_since_s: float = math.nan


class _Lock(NamedTuple):
    carriers: tuple[tuple[str, bool], ...]  # each band's phase signal and its half-cycle flag
    since_s: tuple[float, ...]


class MsmDecoder:
    """Remembers each signal's last epoch, which is what shows a loss of lock."""

    def __init__(self, skipped: Counter[str]) -> None:
        self.glonass_channels: dict[str, int] = {}
        self.seen: set[str] = set()  # systems with any usable signal
        self._skipped = skipped
        self._signals: dict[str, dict[str, _Signal]] = {}  # by satellite and code
        self._locks: dict[tuple[str, str], _Lock] = {}
        self._has_listed_pair: set[str] = set()

    def epochs(self, system: str, fields: Fields, time_s: float) -> list[Epoch]:
        """The pairs that this message completes, each satellite's best first."""
        fresh: dict[str, set[str]] = {}
        for satellite, code, signal, max_lock_ms in self._cells(system, fields, time_s):
            last = self._signals.setdefault(satellite, {}).get(code)
            if last and last.time_s == time_s:
                continue  # sent twice, as by a receiver set to both MSM4 and MSM7
            since_s = (
                last.locked_since_s if last and _kept_lock(last, signal, max_lock_ms) else time_s
            )
            self._signals[satellite][code] = signal._replace(locked_since_s=since_s)
            fresh.setdefault(satellite, set()).add(code)
            self.seen.add(system)
        return [epoch for sat, codes in fresh.items() for epoch in self._pairs(sat, codes, time_s)]

    def _pairs(self, satellite: str, fresh: set[str], time_s: float) -> Iterator[Epoch]:
        system, own = satellite[0], self._signals[satellite]
        # The best signal heard lately on each band is the last to be entered.
        phases = {
            code[0]: code
            for code in sorted(own, key=lambda code: signal_rank(f"L{code}"), reverse=True)
            if abs(time_s - own[code].time_s) <= PHASE_WAIT_S
        }
        codes = frozenset(
            f"C{code}"
            for code, signal in own.items()
            if signal.time_s == time_s == own[phases[code[0]]].time_s
        )
        pairs = [pair for pair in CODE_PAIRS[system] if pair[:3] in codes and pair[4:] in codes]
        if pairs:
            self._has_listed_pair.add(satellite)
        elif satellite not in self._has_listed_pair:
            pairs = list(other_pairs(system, codes)[:1])
        for signals in pairs:
            names = signals[1:3], signals[5:7], phases[signals[1]], phases[signals[5]]
            if fresh.intersection(names):
                yield self._epoch(satellite, signals, names)

    def _epoch(self, satellite: str, signals: str, names: tuple[str, ...]) -> Epoch:
        """`names` are the signals of the two codes and of the two phases."""
        code_high, code_low, high, low = (self._signals[satellite][name] for name in names)
        lock = _Lock(
            ((names[2], high.half_cycle), (names[3], low.half_cycle)),
            (high.locked_since_s, low.locked_since_s),
        )
        last = self._locks.get((satellite, signals), lock)
        self._locks[satellite, signals] = lock
        return Epoch(
            satellite,
            signals,
            high.carrier_hz,
            low.carrier_hz,
            (high.time_s, code_high.code_m, code_low.code_m, high.phase_cycles, low.phase_cycles),
            lost_lock=lock != last,
            is_broken=lock.carriers != last.carriers,
        )

    def _cells(
        self, system: str, fields: Fields, time_s: float
    ) -> Iterator[tuple[str, str, _Signal, float]]:
        is_fine = fields["DF002"] % 10 >= 6
        names = ("DF405", "DF406", "DF407") if is_fine else ("DF400", "DF401", "DF402")
        lock_ms = _fine_lock_ms if is_fine else _coarse_lock_ms
        for cell, (row, number, signal_id) in enumerate(_cell_names(fields), 1):
            satellite, code = f"{system}{number:02d}", _SIGNAL_CODES[system].get(signal_id)
            whole_ms = fields[f"DF397_{row:02d}"]
            code_ms, phase_ms, lock = (fields[f"{name}_{cell:02d}"] for name in names)
            is_blank = code_ms == _NO_FINE_CODE_MS or phase_ms == _NO_FINE_PHASE_MS
            if is_blank or whole_ms in (0, _NO_ROUGH_RANGE):
                continue
            if code is None:
                self._skipped[f"{SYSTEM_NAMES[system]} signals of unknown number {signal_id}"] += 1
                continue
            channel = self._channel(satellite, fields.get(f"DF419_{row:02d}"))
            if channel is None:
                self._skipped["GLONASS signals before their channel was known"] += 1
                continue
            carrier_hz = band_frequency_hz(system, code[0], channel)
            rough_ms = whole_ms + fields[f"DF398_{row:02d}"]
            signal = _Signal(
                time_s,
                carrier_hz,
                (rough_ms + code_ms) * _METRES_PER_MS,
                (rough_ms + phase_ms) * carrier_hz / 1000,
                lock_ms(int(lock)),
                bool(fields[f"DF420_{cell:02d}"]),
            )
            yield satellite, code, signal, lock_ms(int(lock) + 1)

    def learn_channel(self, satellite: str, channel_field: float) -> None:
        """Records a GLONASS satellite's channel, from DF040 or DF419: the channel plus 7."""
        if (channel := int(channel_field) - 7) in _GLONASS_CHANNELS:
            self.glonass_channels[satellite] = channel

    def _channel(self, satellite: str, channel_field: float | None) -> int | None:
        if satellite[0] != "R":
            return 0
        if channel_field is not None:
            self.learn_channel(satellite, channel_field)
        return self.glonass_channels.get(satellite)


def epoch_time_s(system: str, fields: Fields, near_s: float) -> float:
    """The UTC of a message's epoch, nearest to `near_s`."""
    if system == "R":
        return glonass_time_s(int(fields["DF416"]), fields["DF034"] / 1000, near_s)
    return week_time_s(system, fields[_TIME_FIELDS[system]] / 1000, near_s)


def _cell_names(fields: Fields) -> list[tuple[int, int, int]]:
    """Each cell's row among the satellites, its satellite and its signal, all counted from 1."""
    satellites, signals = _set_bits(fields["DF394"], 64), _set_bits(fields["DF395"], 32)
    grid = [(*row, signal) for row, signal in product(enumerate(satellites, 1), signals)]
    if len(grid) > _MAX_CELLS:
        raise InputError("malformed messages")
    return [grid[at - 1] for at in _set_bits(fields["DF396"], len(grid))]


def _set_bits(mask: float, width: int) -> list[int]:
    return [at for at in range(1, width + 1) if int(mask) >> (width - at) & 1]


def _kept_lock(last: _Signal, now: _Signal, max_lock_ms: float) -> bool:
    """The lock time has not fallen, and may reach back to the last epoch."""
    has_fallen = max_lock_ms <= last.lock_ms
    covers_gap = max_lock_ms > 1000 * (now.time_s - last.time_s)
    is_same = (now.half_cycle, now.carrier_hz) == (last.half_cycle, last.carrier_hz)
    return covers_gap and is_same and not has_fallen


def _coarse_lock_ms(indicator: int) -> float:
    """The shortest lock time that DF402 stands for."""
    return math.inf if indicator > 15 else 2 ** (indicator + 4) if indicator else 0


def _fine_lock_ms(indicator: int) -> float:
    """The shortest lock time that DF407 stands for: its step doubles every 32 values."""
    doublings = max(0, indicator // 32 - 1)
    return math.inf if indicator > 704 else 2**doublings * (indicator - 32 * doublings)
