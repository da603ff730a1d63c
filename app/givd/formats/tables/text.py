"""Tables as people and spreadsheets save them: any encoding, separator, title or date style."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property

import polars as pl

from givd.errors import InputError, LimitError
from givd.gnss.timescales import parse_time_s

_SPELLED = re.compile(
    r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})"
    r"(?:[T,\s]+(\d{1,2})(:\d\d(?::\d\d(?:[.,]\d+)?)?))?\s*([AP]M)?\s*(Z|UTC|GMT|[+-][\d:]{2,5})?"
)

SEPARATORS = ",;\t|"
HEADER_SEARCH_BYTES = 16_384
MAX_COLUMNS = 100
MAX_LINE_BYTES = 16_384

# By column, patterns of the other labels that people give it, the likeliest first.
Labels = Mapping[str, Sequence[str]]

_STYLE_ROWS = 1000
_POINT, _SPACE = r"\.", r"[\s'’]"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_time_s(text: str) -> float:
    """ISO 8601, or a spreadsheet's date where it has only one reading. No zone means UTC."""
    try:
        return parse_time_s(text)
    except InputError:
        match = _SPELLED.fullmatch(text.strip().upper())
        if match is None:
            raise
        first, second, third, hour, rest, half, zone = match.groups()
        year, month, day = _year_month_day(first, second, third)
        hours = int(hour or 0) % 12 + 12 * (half == "PM") if half else int(hour or 0)
        offset = zone if zone and zone[0] in "+-" else "Z"
        try:
            return parse_time_s(f"{year}-{month:02}-{day:02}T{hours:02}{rest or ':00'}{offset}")
        except InputError:
            raise InputError(f"{text[:40]!r} is not a date and time that exists.") from None


def _year_month_day(first: str, second: str, third: str) -> tuple[int, int, int]:
    if len(first) == 4:
        return int(first), int(second), int(third)
    month, day = sorted((int(first), int(second)))
    if len(third) != 4 or month != day <= 12:
        raise InputError(f"{first}/{second}/{third} is an ambiguous date; write it as YYYY-MM-DD.")
    return int(third), month, day


@dataclass(frozen=True)
class TableHeader:
    names: list[str]
    separator: str
    line: int
    end: int  # the offset of the first row
    labels: list[str]  # the names as they were written


@dataclass(frozen=True)
class Sheet:
    """Cells as text, null where empty. `row` counts from 1 below the header, empty rows too."""

    cells: pl.DataFrame
    row: pl.Series
    overflows: pl.Series  # the row has more fields than the header
    header_line: int = 0
    decimal_comma: bool = False

    def numbers(self, name: str) -> pl.Series:
        """A column as floats: null where a cell is empty, NaN where it is not a number."""
        text = self.cells[name]
        values = text.cast(pl.Float64, strict=False)
        if values.null_count() == text.null_count() and not self.decimal_comma:
            return values
        text = text.str.strip_chars().str.replace("−", "-", literal=True).replace("", None)
        for mark in (_SPACE, *self._thousands_marks):
            grouped = text.str.contains(rf"^[+-]?[1-9]\d?\d?({mark}\d{{3}})+([.,]\d+)?$")
            text = text.str.replace_all(mark, "").zip_with(grouped.fill_null(False), text)
        if self.decimal_comma or _POINT in self._thousands_marks:
            text = text.str.replace(",", ".", literal=True)
        values = text.cast(pl.Float64, strict=False).fill_null(float("nan"))
        return values.set(text.is_null(), None)

    @cached_property
    def _thousands_marks(self) -> list[str]:
        """1,234 has two readings, so a cell such as 1,234.5 or 1,234,567 must settle it."""
        head = self.cells.head(_STYLE_ROWS).select(pl.all().str.strip_chars())
        cells = pl.concat(head.get_columns())
        angles = [head[name] for name in head.columns if name.endswith("_deg")]
        marks = []
        for mark, decimal in ((",", _POINT), (_POINT, ",")):
            grouped = rf"^[+-]?[1-9]\d?\d?({mark}\d{{3}})+({mark}\d{{3}}|{decimal}\d+)$"
            fraction = rf"^[+-]?\d+{mark}\d+$"
            # No angle reaches 1,000, so the angles outvote a damaged cell.
            against = sum(column.str.contains(fraction).sum() for column in angles)
            if cells.str.contains(grouped).sum() > against:
                marks.append(mark)
        return marks if len(marks) == 1 else []


def to_utf8(data: bytes) -> bytes:
    """The text as UTF-8 with line feeds. What is not Unicode is taken for Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding or not data.isascii():
        data = (
            data.decode(encoding or _unmarked_encoding(data), "replace").lstrip("\ufeff").encode()
        )
    if b"\r" in data:
        data = re.sub(rb"\r{1,3}\n|\r", b"\n", data.replace(b"\r\n", b"\n"))
    return data.rstrip(b"\x1a")


def _unmarked_encoding(data: bytes) -> str:
    """UTF-8 unless most of the bytes beyond ASCII break it, so that a stray one changes nothing."""
    sample = data[: 1 << 20]
    broken = len(sample) - len(sample.decode(errors="ignore").encode())
    beyond_ascii = len(sample.translate(None, bytes(range(128))))
    if not beyond_ascii and len(data) > len(sample):
        start = re.search(rb"[\x80-\xff]", data)
        return _unmarked_encoding(data[start.start() :]) if start else "utf-8"
    return "cp1252" if 2 * broken > beyond_ascii else "utf-8"


def column_name(text: str) -> str:
    """A column's label in lower case, unquoted, with underscores between its words."""
    return re.sub(r"[\s-]+", "_", text.strip().strip('"').strip().lower())


def find_header(
    text: bytes, required: Sequence[str], name_of: Callable[[str], str] = column_name
) -> TableHeader | None:
    """The early line that names the most required columns, if any names one."""
    best, most, end = None, 0, 0
    for number, line in enumerate(text[:HEADER_SEARCH_BYTES].split(b"\n")[:50], 1):
        end += len(line) + 1
        for separator in SEPARATORS:
            labels = _fields(line, separator)
            names = [name_of(label) for label in labels]
            if (found := len(set(required) & set(names))) > most:
                best, most = TableHeader(names, separator, number, end, labels), found
        if most == len(required):
            break
    return best


def read_sheet(
    data: bytes,
    source: str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    max_rows: int | None = None,
    labels: Labels | None = None,
) -> Sheet:
    """The named columns of a CSV file, without its empty rows. Other columns are ignored."""
    text = read_text(data, source)
    labels = {name: each for name, each in (labels or {}).items() if name in (*required, *optional)}
    header = find_header(text, required, lambda label: _meaning(label, labels)[0])
    if header is None:
        fault = "no header row" if text.strip() else "it is empty"
        raise InputError(f"{fault}; expected the columns {', '.join(required)}.", source)
    header = replace(header, names=_best_names(header.labels, labels))
    check_columns(header.names, required, optional, source, header.line)
    check_row_count(text.count(b"\n", header.end, -1) + 1, max_rows, source)
    found = {name: index for index, name in enumerate(header.names)}
    return read_columns(text, header, {name: found.get(name) for name in (*required, *optional)})


def _meaning(label: str, labels: Labels) -> tuple[str, int]:
    """The column that a label names, and its rank: 0 for the column's own name."""
    written = column_name(label)
    if labels and written not in labels:
        words = "_".join(re.findall(r"[^\W_]+", written[:80].replace("º", "")))
        for name, patterns in labels.items():
            for rank, pattern in enumerate(patterns, 1):
                if re.fullmatch(pattern, words):
                    return name, rank
    return written, 0


def _best_names(written: Sequence[str], labels: Labels) -> list[str]:
    """Of two labels for one column the better has it, as `station` does beside `name`."""
    meanings = [_meaning(label, labels) for label in written]
    best = dict(sorted(meanings, reverse=True))
    return [name if rank == best[name] else "" for name, rank in meanings]


def read_columns(text: bytes, header: TableHeader, columns: Mapping[str, int | None]) -> Sheet:
    """Name some columns by their places. One with no place is empty; the first must have one."""
    places = [str(index) for index in columns.values() if index is not None]
    fields = _split(text[header.end :], header, places).with_row_index("row", 1)
    # Only a row whose first wanted cell is blank can be empty, which spares testing every cell.
    if fields.select(_is_blank(pl.col(places[0])).any()).item():
        fields = fields.filter(~pl.all_horizontal(_is_blank(pl.exclude("row"))))
    return Sheet(
        fields.select(
            (pl.lit(None) if index is None else pl.col(str(index))).cast(pl.String).alias(name)
            for name, index in columns.items()
        ),
        fields["row"],
        fields.select(~_is_blank(pl.col(str(len(header.names))))).to_series(),
        header.line,
        decimal_comma=header.separator != ",",
    )


def read_text(data: bytes, source: str) -> bytes:
    """UTF-8 with plain line ends, and no line past the limit."""
    text, start = to_utf8(data), 0
    while len(text) - start > MAX_LINE_BYTES:
        if (end := text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)) < 0:
            cause = f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes."
            raise LimitError(cause, source, text.count(b"\n", 0, start) + 1)
        start = end + 1
    return text


def check_row_count(count: int, max_rows: int | None, source: str) -> None:
    """Raises `LimitError` for more than `max_rows` rows."""
    if max_rows is not None and count > max_rows:
        raise LimitError(f"there are more than {max_rows:,} rows. Send them in parts.", source)


def check_columns(
    names: Iterable[str],
    required: Sequence[str],
    optional: Sequence[str],
    source: str,
    line: int | None = None,
) -> None:
    """Raises `InputError` for too many columns, or a missing, repeated or misspelt one."""
    names = list(names)
    if len(names) > MAX_COLUMNS:
        raise InputError(f"there are more than {MAX_COLUMNS} columns.", source, line)
    if missing := [name for name in required if name not in names]:
        cause = f"no column {', '.join(missing)}; expected {', '.join(required)}."
        raise InputError(cause, source, line)
    known = (*required, *optional)
    absent = [name for name in optional if name not in names]
    for name in names:
        if name in known and names.count(name) > 1:
            raise InputError(f"the column {name} appears twice.", source, line)
        if name not in known and (meant := misspelt(name, absent)):
            raise InputError(f"unknown column {name!r}; did you mean {meant}?", source, line)


def misspelt(name: str, columns: Sequence[str]) -> str | None:
    """The column that a name nearly is. Ignoring it would silently change what the rows mean."""
    return next(iter(get_close_matches(name[:40], columns, 1, 0.88)), None)


def _is_blank(cell: pl.Expr) -> pl.Expr:
    return cell.is_null() | (cell.str.strip_chars() == "")


def _fields(line: bytes, separator: str) -> list[str]:
    text = line.decode(errors="replace")
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [text]


def _is_csv(body: bytes, separator: str) -> bool:
    """Whether every quoted cell ends where a cell should, as one that holds line breaks does."""
    lines = io.StringIO(body.decode(errors="replace"))
    try:
        deque(csv.reader(lines, delimiter=separator, strict=True), maxlen=0)
    except csv.Error:
        return False
    return True


def _split(body: bytes, header: TableHeader, wanted: list[str]) -> pl.DataFrame:
    """Rows cut or padded to one field more than the header has."""
    separator, width = header.separator, len(header.names) + 1
    schema = {str(index): pl.String for index in range(width)}
    with suppress(pl.exceptions.PolarsError):
        fields = pl.read_csv(
            separator.join(schema).encode() + b"\n" + body,
            separator=separator,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
        spans_lines = pl.any_horizontal(pl.col(wanted).str.contains("\n", literal=True)).any()
        if b'"' not in body:
            return fields
        is_row_a_line = len(fields) >= body.count(b"\n", 0, -1) + 1
        if not fields.select(spans_lines).item() and (is_row_a_line or _is_csv(body, separator)):
            return fields
    # A stray quote: read each line alone, so that it affects only its own row.
    lines = (_fields(line, separator) for line in body.split(b"\n"))
    rows = [[cell or None for cell in (row + [""] * width)[:width]] for row in lines]
    return pl.DataFrame(rows, schema=schema, orient="row")
