"""The bits of MSM4 to MSM7 (RTCM 10403.3, 3.5.12). A cell is one signal of one satellite.

A message's masks fix where its fields lie, and seldom change, so each layout is worked out once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from givd.errors import InputError
from givd.formats.rtcm.frames import Fields

NO_CHANNEL = 15  # as DF419, which only GLONASS's MSM5 and MSM7 have
_GLONASS_FAMILY = 108
_MAX_CELLS = 64
_MASKS_END = 169  # the bit after the satellite and signal masks
_HEAD_BYTES = 30  # up to the end of the longest cell mask

# Satellite, signal, whole and 1024ths of milliseconds, channel field, fine code and phase in
# milliseconds, lock time indicator, half-cycle flag.
Cell = tuple[int, int, int, int, int, float, float, int, int]


class CellColumns(NamedTuple):
    """The values of `Cell` for many cells, after their message's index and whether it is fine."""

    message: NDArray[np.int32]
    is_fine: NDArray[np.bool_]
    satellite: NDArray[np.uint8]
    signal: NDArray[np.uint8]
    whole_ms: NDArray[np.uint8]
    fraction: NDArray[np.uint16]
    channel_field: NDArray[np.uint8]
    code_ms: NDArray[np.float32]  # exact, as neither field has over 24 bits
    phase_ms: NDArray[np.float32]
    lock: NDArray[np.uint16]
    half_cycle: NDArray[np.bool_]


class _Resolution(NamedTuple):
    code_bits: int
    phase_bits: int
    lock_bits: int
    strength_bits: int
    code_unit_ms: float
    phase_unit_ms: float


_COARSE = _Resolution(15, 22, 4, 6, 2.0**-24, 2.0**-29)
_FINE = _Resolution(20, 24, 10, 10, 2.0**-29, 2.0**-31)


@dataclass(frozen=True)
class Layout:
    is_fine: bool  # MSM6 or MSM7
    bits: int
    # Each cell's satellite and signal, then the first bit of its other fields; 0 for no channel.
    places: tuple[tuple[int, ...], ...]

    @cached_property
    def table(self) -> NDArray[np.int32]:
        """`places` as an array."""
        return np.array(self.places, np.int32).reshape(-1, 9)


def layout_of(payload: bytes) -> Layout:
    """Where a message's fields lie. One that is too short for them is refused."""
    head = int.from_bytes(payload[:_HEAD_BYTES].ljust(_HEAD_BYTES, b"\0"))
    masks = head >> 8 * _HEAD_BYTES - _MASKS_END
    satellites, signals = masks >> 32 & (1 << 64) - 1, masks & (1 << 32) - 1
    size = satellites.bit_count() * signals.bit_count()
    if size <= _MAX_CELLS:
        cells = head >> 8 * _HEAD_BYTES - _MASKS_END - size & (1 << size) - 1
        layout = _layout(masks >> _MASKS_END - 12, satellites, signals, cells)
        if layout.bits <= 8 * len(payload):
            return layout
    raise InputError("malformed messages")


def cells_of(payload: bytes, layout: Layout) -> Iterator[Cell]:
    """One message's cells, read with plain integers, which is quicker than NumPy for so few."""
    code_bits, phase_bits, lock_bits, _, code_ms, phase_ms = _FINE if layout.is_fine else _COARSE
    bits, end = int.from_bytes(payload), 8 * len(payload)
    code_sign, phase_sign = 1 << code_bits - 1, 1 << phase_bits - 1
    code_mask, phase_mask, lock_mask = 2 * code_sign - 1, 2 * phase_sign - 1, (1 << lock_bits) - 1
    for satellite, signal, whole, fraction, channel, code, phase, lock, half in layout.places:
        yield (
            satellite,
            signal,
            bits >> end - whole - 8 & 255,
            bits >> end - fraction - 10 & 1023,
            bits >> end - channel - 4 & 15 if channel else NO_CHANNEL,
            ((bits >> end - code - code_bits & code_mask ^ code_sign) - code_sign) * code_ms,
            ((bits >> end - phase - phase_bits & phase_mask ^ phase_sign) - phase_sign) * phase_ms,
            bits >> end - lock - lock_bits & lock_mask,
            bits >> end - half - 1 & 1,
        )


def cell_columns(payloads: Sequence[bytes], layouts: Sequence[Layout], first: int) -> CellColumns:
    """The cells of many messages, which are numbered from `first`."""
    data = b"".join([*payloads, bytes(4)])
    words = np.ndarray(len(data) - 3, ">i4", data, strides=(1,))  # one begins at every byte
    message = np.repeat(np.arange(len(layouts)), [len(layout.places) for layout in layouts])
    first_byte = np.cumsum([0, *map(len, payloads)])[message]
    is_fine = np.array([layout.is_fine for layout in layouts])[message]
    table = np.concatenate([layout.table for layout in layouts]).T
    satellite, signal, whole, fraction, channel, code, phase, lock, half = table
    code_bits, phase_bits, lock_bits = (
        np.where(is_fine, fine, coarse) for fine, coarse in zip(_FINE[:3], _COARSE[:3])
    )

    def signed(start: NDArray[np.int32], width: NDArray[np.int64] | int) -> NDArray[np.int64]:
        return words[first_byte + (start >> 3)] << (start & 7) >> 32 - width

    code_ms = signed(code, code_bits) * np.where(is_fine, _FINE.code_unit_ms, _COARSE.code_unit_ms)
    phase_ms = signed(phase, phase_bits) * np.where(
        is_fine, _FINE.phase_unit_ms, _COARSE.phase_unit_ms
    )
    return CellColumns(
        (first + message).astype(np.int32),
        is_fine,
        satellite.astype(np.uint8),
        signal.astype(np.uint8),
        signed(whole, 8).astype(np.uint8),
        (signed(fraction, 10) & 1023).astype(np.uint16),
        np.where(channel, signed(channel, 4) & 15, NO_CHANNEL).astype(np.uint8),
        code_ms.astype(np.float32),
        phase_ms.astype(np.float32),
        (signed(lock, lock_bits) & (1 << lock_bits) - 1).astype(np.uint16),
        signed(half, 1) != 0,
    )


def cells_in_fields(fields: Fields) -> Iterator[Cell]:
    """The cells of a message that pyrtcm has read."""
    names = (
        ("DF405", "DF406", "DF407") if fields["DF002"] % 10 >= 6 else ("DF400", "DF401", "DF402")
    )
    grid = _grid(*(int(fields[name]) for name in ("DF394", "DF395", "DF396")))
    for cell, (row, satellite, signal) in enumerate(grid, 1):
        code_ms, phase_ms, lock = (fields[f"{name}_{cell:02d}"] for name in names)
        yield (
            satellite,
            signal,
            int(fields[f"DF397_{row + 1:02d}"]),
            int(fields[f"DF398_{row + 1:02d}"] * 1024),
            int(fields.get(f"DF419_{row + 1:02d}", NO_CHANNEL)),
            code_ms,
            phase_ms,
            int(lock),
            int(fields[f"DF420_{cell:02d}"]),
        )


@lru_cache(maxsize=1024)  # a hundred streams of six systems, at up to 25 kB each
def _layout(number: int, satellites: int, signals: int, cells: int) -> Layout:
    is_fine, has_rates = number % 10 >= 6, number % 2
    code_bits, phase_bits, lock_bits, strength_bits, _, _ = _FINE if is_fine else _COARSE
    grid, rows = _grid(satellites, signals, cells), satellites.bit_count()
    whole = _MASKS_END + rows * signals.bit_count()
    channel = whole + 8 * rows
    fraction = channel + 4 * has_rates * rows
    code = fraction + (10 + 14 * has_rates) * rows
    phase = code + code_bits * len(grid)
    lock = phase + phase_bits * len(grid)
    half = lock + lock_bits * len(grid)
    has_channel = has_rates and number // 10 == _GLONASS_FAMILY
    places = tuple(
        (
            satellite,
            signal,
            whole + 8 * row,
            fraction + 10 * row,
            channel + 4 * row if has_channel else 0,
            code + code_bits * cell,
            phase + phase_bits * cell,
            lock + lock_bits * cell,
            half + cell,
        )
        for cell, (row, satellite, signal) in enumerate(grid)
    )
    return Layout(is_fine, half + (1 + strength_bits + 15 * has_rates) * len(grid), places)


def _grid(satellites: int, signals: int, cells: int) -> list[tuple[int, int, int]]:
    """Each cell's row among the satellites, its satellite and its signal, from the three masks."""
    rows = enumerate(_set_bits(satellites, 64))
    grid = [(*row, signal) for row, signal in product(rows, _set_bits(signals, 32))]
    if len(grid) > _MAX_CELLS:
        raise InputError("malformed messages")
    return [grid[at - 1] for at in _set_bits(cells, len(grid))]


def _set_bits(mask: int, width: int) -> list[int]:
    return [at for at in range(1, width + 1) if mask >> (width - at) & 1]
