"""A RINEX 2, 3 or 4 observation file, written again without the first-order ionosphere.

Values are replaced where they stand in the text, so whatever givd does not read is kept as well.
"""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from givd.errors import InputError
from givd.formats.files import write_atomically
from givd.formats.packing import packing_for
from givd.formats.rinex.epochs import (
    NAMES_COLUMN,
    NAMES_PER_LINE,
    Records,
    Section,
    is_filler,
    split_sections,
)
from givd.formats.rinex.header import (
    CORRECTED_COMMENT,
    FIELD_WIDTH,
    LAST_LABEL,
    NAME_WIDTH,
    Header,
    split_record,
)
from givd.formats.rinex.lines import VALUE_WIDTH, Lines
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.signals import (
    BAND_FREQUENCIES_HZ,
    GLONASS_CHANNEL_STEP_HZ,
    SPEED_OF_LIGHT_M_S,
    metres_per_tecu,
)

_CODES, _CARRIER = ("C", "P"), "L"  # the first letter of a type; P is RINEX 2's precise code
_VALUE_RANGE = (-999_999_999.99, 9_999_999_999.99)  # of F14.3
_COUNT_COLUMN, _COUNT_WIDTH = 32, 3  # RINEX 2's count ends where its names start
_COMMENT_WIDTH = 60
_COMPACT_EXTENSION = re.compile(r"\.(crx|\d\dd)", re.IGNORECASE)
_SPACE = ord(" ")


class Rewritten(NamedTuple):
    data: bytes
    notes: list[str]


class _Edit(NamedTuple):
    """Text to put in place of a span of the file."""

    start: int
    end: int
    text: str = ""


@dataclass(frozen=True)
class _Part:
    section: Section
    records: Records
    rays: slice  # of the file's


class ObservationFile:
    """Its rays, one for each satellite's record in the file's order, and their correction."""

    def __init__(self, data: bytes, source: str) -> None:
        self.source, self.notes = source, list[str]()
        self._lines = Lines(data, source)
        self._ends_in_return = b"\r\n" in data[:1000].replace(b"\0", b"")
        self._sections = split_sections(self._lines, self.notes)
        if CORRECTED_COMMENT.encode() in self._lines.text:
            cause = "the ionosphere was already removed from this file. Correct the original."
            raise InputError(cause, source)
        self._parts, count = list[_Part](), 0
        for section in self._sections:
            if section.epochs:
                records = section.records(self._lines)
                self._parts.append(_Part(section, records, slice(count, count + len(records))))
                count += len(records)
        if not count:
            raise InputError("the file holds no whole epoch.", source)

        fixed = [part.section for part in self._parts if not part.section.is_moving]
        first = (fixed or self._sections)[0]
        self.header = first.header
        self.satellite = np.empty(count, "U3")
        self.time_s = np.empty(count)
        self.is_at_site = np.empty(count, bool)  # the header's, with the antenna at rest
        self.glonass_channel = np.full(count, np.nan)  # where the header gives it
        for part in self._parts:
            section, records = part.section, part.records
            names = np.c_[records.letter, np.transpose(np.divmod(records.prn, 10)) + ord("0")]
            own = self.satellite[part.rays] = names.astype(np.uint32).ravel().view("U3")
            self.time_s[part.rays] = records.time_s
            is_elsewhere = section.is_moving or section.occupation != first.occupation
            self.is_at_site[part.rays] = not is_elsewhere
            for satellite, channel in section.header.glonass_channels.items():
                self.glonass_channel[part.rays][own == satellite] = channel

    def without_ionosphere(
        self, stec_tecu: Floats, glonass_channel: Floats, remarks: Sequence[str], drop: bool
    ) -> Rewritten:
        """Each code less its delay, and each carrier plus its advance, on every frequency.

        `stec_tecu` is NaN for a ray with no correction. With `drop`, nothing uncorrected remains:
        such a ray's record goes, and so do damaged values and lines. `remarks` join the header.
        """
        text = np.frombuffer(self._lines.text, np.uint8).copy()
        edits, is_corrected, values = list[_Edit](), np.isfinite(stec_tecu), 0
        for part in self._parts:
            own = stec_tecu[part.rays], glonass_channel[part.rays]
            values += self._correct_values(text, part, *own, drop)
            if drop:
                edits += self._recount_epochs(part, is_corrected[part.rays])
        strays = self._stray_rows()
        if drop:
            dropped = [_rows_of(part, ~is_corrected[part.rays]) for part in self._parts]
            edits += self._removals(np.concatenate([strays, *dropped]))

        fate = "dropped" if drop else "left as they were"
        counts = {"rays with no correction": int((~is_corrected).sum())}
        counts |= {"damaged or unknown values": values, "damaged lines": len(strays)}
        others = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        notes = [
            f"{is_corrected.sum():,} rays corrected" + f"; {others} {fate}" * bool(others) + "."
        ]
        edits += self._comments([*remarks, *notes])
        data = _apply(text.tobytes(), edits)
        return Rewritten(data.replace(b"\n", b"\r\n") if self._ends_in_return else data, notes)

    def _correct_values(
        self, text: NDArray[np.uint8], part: _Part, stec_tecu: Floats, channel: Floats, drop: bool
    ) -> int:
        """Returns how many of the corrected rays' values could not be corrected."""
        lines, header, failures = self._lines, part.section.header, 0
        for system, types in header.types.items():
            own = np.flatnonzero((part.records.letter == ord(system)) & np.isfinite(stec_tecu))
            for index, kind in enumerate(types):
                if not kind.startswith((*_CODES, _CARRIER)):
                    continue
                line, column = header.place_at(index)
                rows = part.records.row[own] + line
                change = _change(header, system, kind, stec_tecu[own], channel[own])
                values = lines.values(rows, column) + change
                fits = (values > _VALUE_RANGE[0]) & (values < _VALUE_RANGE[1])
                starts, ends = lines.spans(rows)
                written = f"%{VALUE_WIDTH}.3f" * int(fits.sum()) % tuple(values[fits].tolist())
                places = (starts[fits] + column)[:, None] + np.arange(VALUE_WIDTH)
                text[places.ravel()] = np.frombuffer(written.encode(), np.uint8)
                # Blanks and zeros both mean that there is no value.
                rest = lines.characters(rows[~fits], column, VALUE_WIDTH)
                failed = np.flatnonzero(~fits)[~np.isin(rest, list(b" .0-")).all(axis=1)]
                failures += len(failed)
                for start, end in zip(starts[failed] + column, ends[failed]) if drop else ():
                    text[start : min(start + FIELD_WIDTH, end)] = _SPACE
        return failures

    def _recount_epochs(self, part: _Part, is_kept: Bools) -> Iterator[_Edit]:
        """New first lines for the epochs that lose a record, or that had lost one."""
        lines, header = self._lines, part.section.header
        kept_rows, step = set(part.records.row[is_kept].tolist()), header.lines_per_record
        places = defaultdict[int, list[bool]](list)
        for epoch in part.section.epochs:
            rows = range(epoch.first_record, epoch.first_record + epoch.count * step, step)
            places[epoch.row] += [row in kept_rows for row in rows]
        for row, kept in places.items():
            line = lines[row]
            column = NAMES_COLUMN - _COUNT_WIDTH if header.is_legacy else _COUNT_COLUMN
            if int(line[column : column + _COUNT_WIDTH].strip() or 0) == sum(kept):
                continue
            head, last = f"{line[:column]}{sum(kept):{_COUNT_WIDTH}}", row
            if header.is_legacy:
                last += (len(kept) - 1) // NAMES_PER_LINE
                new = _legacy_epoch(head, [lines[at] for at in range(row, last + 1)], kept)
            else:
                new = head + line[column + _COUNT_WIDTH :]
            starts, ends = lines.spans(np.array([row, last]))
            yield _Edit(starts[0], ends[1], new)

    def _stray_rows(self) -> Ints:
        """The rows that belong to no header, event or readable epoch."""
        is_known = np.zeros(len(self._lines), bool)
        for section in self._sections:
            for rows in section.other_rows:
                is_known[rows.start : rows.stop] = True
            for epoch in section.epochs:
                stop = epoch.first_record if section.header.is_legacy else epoch.row + 1
                is_known[epoch.row : stop] = True
        for part in self._parts:
            is_known[_rows_of(part, np.ones(len(part.records), bool))] = True
        unknown = np.flatnonzero(~is_known).tolist()
        return np.array([row for row in unknown if not is_filler(self._lines[row])], int)

    def _removals(self, rows: Ints) -> Iterator[_Edit]:
        text = self._lines.text
        for start, end in zip(*(column.tolist() for column in self._lines.spans(rows))):
            yield _Edit(start, end + (text[end : end + 1] == b"\n"))

    def _comments(self, remarks: Sequence[str]) -> Iterator[_Edit]:
        """Before the end of each header, as joined files may be split again."""
        advice = "Turn the positioning program's own ionosphere model off."
        wrapped = [
            line
            for remark in (CORRECTED_COMMENT, *remarks, advice)
            for line in textwrap.wrap(remark.encode("ascii", "replace").decode(), _COMMENT_WIDTH)
        ]
        block = "".join(f"{line:{_COMMENT_WIDTH}}COMMENT\n" for line in wrapped)
        for section in self._sections:
            for rows in section.other_rows:
                if split_record(self._lines[rows[-1]])[1] == LAST_LABEL:
                    (start,), _ = self._lines.spans(np.array(rows[-1:]))
                    yield _Edit(start, start, block)


def write_rinex(path: Path, data: bytes) -> None:
    """Atomically, and packed as the name asks: `.crx` and `.24d` are Hatanaka's format."""
    if _COMPACT_EXTENSION.fullmatch(packing_for(path)[0]):
        import hatanaka  # slow to import

        try:
            data = hatanaka.rnx2crx(data)
        except hatanaka.HatanakaException as error:
            cause = f"cannot be Hatanaka-packed ({' '.join(str(error).split())}). Name it .rnx."
            raise InputError(cause, str(path)) from None
    write_atomically(path, data)


def _change(header: Header, system: str, kind: str, stec_tecu: Floats, channel: Floats) -> Floats:
    """What to add to an observation as it is written; NaN if its frequency is unknown."""
    band = kind[1:2]
    frequency_hz = np.full(len(stec_tecu), BAND_FREQUENCIES_HZ.get(system, {}).get(band, np.nan))
    if system == "R" and band in GLONASS_CHANNEL_STEP_HZ:
        frequency_hz += channel * GLONASS_CHANNEL_STEP_HZ[band]
    delay_m = stec_tecu * metres_per_tecu(1.0) / frequency_hz**2
    per_metre = frequency_hz / SPEED_OF_LIGHT_M_S if kind[0] == _CARRIER else -1.0
    return delay_m * per_metre * header.scale(system, kind)


def _rows_of(part: _Part, chosen: Bools) -> Ints:
    """Every line of the chosen records."""
    within = np.arange(part.section.header.lines_per_record)
    return (part.records.row[chosen][:, None] + within).ravel()


def _legacy_epoch(head: str, old_lines: list[str], is_kept: list[bool]) -> str:
    """RINEX 2 lists the satellites, twelve a line, with the clock offset after the first twelve."""
    width = NAME_WIDTH * NAMES_PER_LINE
    listed = "".join(line[NAMES_COLUMN:][:width].ljust(width) for line in old_lines)
    starts = NAME_WIDTH * np.flatnonzero(is_kept)
    names = "".join(listed[at : at + NAME_WIDTH] for at in starts)
    first = f"{head}{names[:width]:{width}}{old_lines[0][NAMES_COLUMN + width :]}".rstrip()
    later = (" " * NAMES_COLUMN + names[at : at + width] for at in range(width, len(names), width))
    return "\n".join([first, *later])


def _apply(text: bytes, edits: list[_Edit]) -> bytes:
    pieces, done = [], 0
    for start, end, new in sorted(edits):
        pieces += [text[done:start], new.encode("latin-1")]
        done = end
    return b"".join([*pieces, text[done:]])
