"""A recording's MSMs decoded by columns, to the tracks of the epochs that `MsmDecoder` gives."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from givd.formats.rtcm.cells import CellColumns, Layout, cell_columns
from givd.formats.rtcm.msm import (
    CHANNEL_UNKNOWN,
    CODE_BITS,
    GLONASS_CHANNELS,
    LOCK_TIMES_MS,
    METRES_PER_MS,
    NO_FINE_CODE_MS,
    NO_FINE_PHASE_MS,
    NO_ROUGH_RANGES,
    SIGNAL_CODES,
    MsmDecoder,
    completed_pairs,
    unknown_signal,
)
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.signals import band_frequency_hz
from givd.gnss.tracks import PHASE_WAIT_S, Epoch, Track

_BATCH_MESSAGES = 1024  # so that the working arrays stay in the processor's cache
_LOCK_TIMES_MS = np.array(LOCK_TIMES_MS, float)


class _Messages:
    """One system's, unpacked a batch at a time."""

    def __init__(self) -> None:
        self.time_s: list[float] = []
        self._waiting: list[tuple[bytes, Layout]] = []
        self._batches: list[CellColumns] = []

    def add(self, payload: bytes, layout: Layout, time_s: float) -> None:
        if len(self._waiting) == _BATCH_MESSAGES:
            self._unpack()
        self._waiting.append((payload, layout))
        self.time_s.append(time_s)

    def take_cells(self) -> CellColumns:
        self._unpack()
        batches, self._batches = self._batches, []
        return CellColumns._make(map(np.concatenate, zip(*batches)))

    def _unpack(self) -> None:
        payloads, layouts = zip(*self._waiting)
        self._batches.append(cell_columns(payloads, layouts, len(self.time_s) - len(payloads)))
        self._waiting.clear()


class _Signals(NamedTuple):
    """One satellite's cells, by code and then in the order sent."""

    code: Ints  # its place in `CODE_BITS`
    message: Ints
    time_s: Floats
    carrier_hz: Floats
    code_m: Floats
    phase_cycles: Floats
    half_cycle: Bools
    locked_since_s: Floats


class MsmColumns(MsmDecoder):
    """`add` gives no epochs; `tracks`, called once at the end, gives them all."""

    def __init__(self, skipped: Counter[str]) -> None:
        super().__init__(skipped)
        self._messages: dict[str, _Messages] = defaultdict(_Messages)
        # From ephemerides: the index of the next GLONASS message, and the channel field.
        self._channels: dict[str, list[tuple[int, int]]] = defaultdict(list)

    def add(self, system: str, payload: bytes, layout: Layout, time_s: float) -> list[Epoch]:
        self._messages[system].add(payload, layout, time_s)
        return []

    def learn_channel(self, satellite: str, channel_field: float) -> None:
        count = len(self._messages["R"].time_s) if "R" in self._messages else 0
        self._channels[satellite].append((count, int(channel_field)))

    def tracks(self) -> dict[str, dict[str, Track]]:
        """By satellite and pair, with the epochs in the order sent."""
        found = {}
        for system, messages in self._messages.items():
            time_s = np.array(messages.time_s)
            for satellite, cells in self._satellites(system, messages.take_cells()):
                channel: Ints = np.zeros(len(cells.message), np.int64)
                if system == "R":
                    cells, channel = self._with_channels(satellite, cells)
                if len(channel):
                    self.seen.add(system)
                    signals = _signals(system, cells, channel, time_s)
                    if tracks := _tracks(satellite, signals, time_s):
                        found[satellite] = tracks
        return found

    def _satellites(self, system: str, cells: CellColumns) -> Iterator[tuple[str, CellColumns]]:
        """Each satellite's usable cells, in the order sent."""
        is_filled = (cells.code_ms != NO_FINE_CODE_MS) & (cells.phase_ms != NO_FINE_PHASE_MS)
        is_filled &= ~np.isin(cells.whole_ms, NO_ROUGH_RANGES)
        is_known = _code_places(system)[cells.signal] >= 0
        for number, count in Counter(cells.signal[is_filled & ~is_known].tolist()).items():
            self._skipped[unknown_signal(system, number)] += count
        satellite = np.where(is_filled & is_known, cells.satellite, 0)
        order, counts = np.argsort(satellite, kind="stable"), np.bincount(satellite)
        for number, rows in enumerate(np.split(order, np.cumsum(counts))):
            if number and len(rows):
                yield f"{system}{number:02d}", CellColumns._make(one[rows] for one in cells)

    def _with_channels(self, satellite: str, cells: CellColumns) -> tuple[CellColumns, Ints]:
        """The cells from when the channel is known, and the channel last stated for each."""
        told_at, told = np.array(self._channels[satellite], np.int64).reshape(-1, 2).T
        order = np.argsort(np.append(told_at, cells.message), kind="stable")
        channel = np.append(told, cells.channel_field).astype(np.int64)[order] - 7
        latest = _latest(np.isin(channel, GLONASS_CHANNELS))[order >= len(told)]
        if unknown := int((latest < 0).sum()):
            self._skipped[CHANNEL_UNKNOWN] += unknown
        return CellColumns._make(one[unknown:] for one in cells), channel[latest[unknown:]]


def _signals(system: str, cells: CellColumns, channel: Ints, message_s: Floats) -> _Signals:
    code = _code_places(system)[cells.signal]
    rows = np.argsort(code.astype(np.uint8), kind="stable")
    rows = rows[_changes(code[rows]) | _changes(message_s[cells.message[rows]])]  # not repeats
    cells, code = CellColumns._make(one[rows] for one in cells), code[rows]
    time_s, channel = message_s[cells.message], channel[rows]
    starts = np.flatnonzero(_changes(code) | _changes(channel))
    names = list(CODE_BITS[system])
    runs_hz = [band_frequency_hz(system, names[code[at]][0], int(channel[at])) for at in starts]
    carrier_hz = np.repeat(runs_hz, np.diff(starts, append=len(code)))
    is_fine = cells.is_fine.astype(np.int64)
    lock_ms, max_lock_ms = (_LOCK_TIMES_MS[is_fine, cells.lock + step] for step in (0, 1))
    is_new = _changes(code) | _changes(carrier_hz) | _changes(cells.half_cycle)
    is_new[1:] |= max_lock_ms[1:] <= np.maximum(lock_ms[:-1], 1000 * np.diff(time_s))
    rough_ms = cells.whole_ms + cells.fraction / 1024
    return _Signals(
        code,
        cells.message.astype(np.int64),
        time_s,
        carrier_hz,
        (rough_ms + cells.code_ms) * METRES_PER_MS,
        (rough_ms + cells.phase_ms) * carrier_hz / 1000,
        cells.half_cycle,
        time_s[_latest(is_new)],
    )


def _tracks(satellite: str, signals: _Signals, message_s: Floats) -> dict[str, Track]:
    messages = np.flatnonzero(np.bincount(signals.message))
    names, starts = list(CODE_BITS[satellite[0]]), np.flatnonzero(_changes(signals.code))
    latest: dict[str, Ints] = {}  # each code's newest cell, at each message
    sets = np.zeros((3, len(messages)), np.int64)  # as `completed_pairs` takes them
    for start, end in zip(starts, [*starts[1:], len(signals.code)]):
        at = start + np.searchsorted(signals.message[start:end], messages, side="right") - 1
        age_s = np.where(at >= start, np.abs(message_s[messages] - signals.time_s[at]), np.inf)
        is_fresh = (at >= start) & (signals.message[at] == messages)
        sets |= np.array([is_fresh, age_s == 0, age_s <= PHASE_WAIT_S]) << signals.code[start]
        latest[names[signals.code[start]]] = at
    runs = np.flatnonzero(_changes(sets[0]) | _changes(sets[1]) | _changes(sets[2]))
    spans = defaultdict[str, list[list[Ints]]](list)
    had_listed = False
    for start, end, own in zip(runs, [*runs[1:], len(messages)], sets.T[runs].tolist()):
        is_listed, pairs = completed_pairs(satellite[0], *own)
        had_listed |= is_listed
        for pair, codes in pairs if is_listed or not had_listed else ():
            spans[pair].append([latest[code][start:end] for code in codes])
    return {
        pair: _track(satellite, pair, signals, *map(np.concatenate, zip(*own_spans)))
        for pair, own_spans in spans.items()
    }


def _track(satellite: str, pair: str, signals: _Signals, *cells: Ints) -> Track:
    code_high, code_low, high, low = cells
    is_broken, is_lost = np.zeros((2, len(high)), bool)
    for phase in high, low:
        is_broken |= _changes(signals.code[phase]) | _changes(signals.half_cycle[phase])
        is_lost |= _changes(signals.locked_since_s[phase])
    is_broken[0] = is_lost[0] = False
    return Track(
        satellite,
        pair,
        f"L{pair[1:4]}L{pair[5:]}",
        float(signals.carrier_hz[high[0]]),
        float(signals.carrier_hz[low[0]]),
        signals.time_s[high],
        signals.code_m[code_high],
        signals.code_m[code_low],
        signals.phase_cycles[high],
        signals.phase_cycles[low],
        is_lost | is_broken,
        is_broken=is_broken,
    )


def _code_places(system: str) -> Ints:
    """By signal number, its code's place in `CODE_BITS`; -1 if it has none."""
    places = {code: at for at, code in enumerate(CODE_BITS[system])}
    return np.array([places.get(SIGNAL_CODES[system].get(n, ""), -1) for n in range(33)])


def _changes(values: Floats | Ints | Bools) -> Bools:
    """Which values differ from the one before. The first does."""
    changes = np.ones(len(values), bool)
    changes[1:] = values[1:] != values[:-1]
    return changes


def _latest(marks: Bools) -> Ints:
    """The index of the last mark up to each place; -1 before the first."""
    return np.maximum.accumulate(np.where(marks, np.arange(len(marks)), -1))
