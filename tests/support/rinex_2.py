"""A small RINEX 2 observation file: 13 satellites, and records of three lines, the second empty."""

from tests.support.receivers import record, rinex_header

TYPES = ["C1", "L1", "S1", "D1", "P1", "C2", "C5", "L5", "S5", "D5", "L2", "S2", "D2", "P2"]
FIELDS = [21e6 + 0.125, -110e6 - 0.5, *[None] * 8, 86e6, None, None, 21e6 + 4]
SATELLITES = [f"G{prn:02d}" for prn in range(1, 14)]


def wrapped(items, count):
    return ["".join(items[at : at + count]) for at in range(0, len(items), count)]


def types_records(types):
    first, *rest = wrapped([f"{kind:>6}" for kind in types], 9)
    lines = [f"{len(types):6d}{first}", *(" " * 6 + line for line in rest)]
    return [record(line, "# / TYPES OF OBSERV") for line in lines]


def header(*records, types=TYPES):
    return rinex_header(*records, *types_records(types), version=2.11)


def epoch(second, fields=FIELDS, satellites=SATELLITES, flag=0):
    names = ("\n" + " " * 32).join(wrapped(satellites, 12))
    lines = wrapped([" " * 16 if value is None else f"{value:14.3f}  " for value in fields], 5)
    first = f" 24  3 21 23  0{second:11.7f}  {flag}{len(satellites):3d}{names}"
    return "\n".join([first, *lines * len(satellites), ""])


def event(flag, *records):
    return f"{'':28}{flag}{len(records):3d}\n" + "".join(records)
