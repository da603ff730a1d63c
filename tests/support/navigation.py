"""Small invented navigation files, and the real ones of the test data."""

from functools import cache

from givd.formats.files import read_bytes
from givd.formats.rinex.navigation import parse_rinex_nav
from givd.gnss.timescales import calendar_s
from tests.support.outside import data_folder

NOON_S = calendar_s(2019, 9, 17, 12)
NOON_OF_WEEK_S = 2.5 * 86_400
VERSION_4_FILE = "navic/BRD400DLR_S_20230710000_01D_MN.rnx.gz"


@cache
def real_orbits(name):
    return parse_rinex_nav(read_bytes(data_folder() / name), name)


def kepler_record(
    satellite="G07", date="2019 09 17 12 00 00", toe_s=NOON_OF_WEEK_S, week=2071, spare=0.0
):
    rows = [
        [-1e-4, -2e-12, 0],
        [31, 58, 4.6e-9, -1.9],
        [3e-6, 0.012, 7e-6, 5153.6],
        [toe_s, 4e-7, 1.2, 2e-7],
        [0.96, 240, -1.7, -8e-9],
        [3e-10, spare, week, spare],
        [2, 0, -2e-9, spare],
        [1000, spare],
    ]
    return _record(f"{satellite} {date}", rows)


def glonass_record(channel=-4, extra=()):
    rows = [[1e-5, 0, 0], [14000, -0.5, 0, 0], [-20500, 0.6, 1e-9, channel], [5500, 3.5, 0, 0]]
    return _record("R02 2019 09 17 12 00 00", [*rows, *extra])


def navigation_file(*records, version="3.04", kind="N"):
    header = f"{version:>9}{'':11}{kind:40}RINEX VERSION / TYPE\n{'':60}END OF HEADER\n"
    return (header + "".join(records)).encode("latin-1")


def as_version_2(record):
    first, *rest = record.splitlines(keepends=True)
    return f"{int(first[1:3]):2} {first[6:23]}.0{first[23:]}" + "".join(line[1:] for line in rest)


def _record(start, rows):
    lines = ["".join(" " * 19 if v is None else f"{v:19.12E}" for v in row) for row in rows]
    return start + "\n    ".join(lines) + "\n"
