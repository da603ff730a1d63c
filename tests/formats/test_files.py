import bz2
import gzip
import io
import zipfile

import hatanaka
import ncompress
import pytest

from givd.errors import InputError, LimitError
from givd.formats.files import read_bytes, unpack
from givd.formats.fixed_width import line_bounds
from givd.formats.products.ionex import parse_ionex
from givd.formats.products.sp3 import parse_sp3
from givd.formats.readers import Kind, detect
from givd.formats.rinex.observations import parse_rinex_obs
from tests.support.receivers import calm_tecu, rinex_of, simulate_track

RINEX = rinex_of(simulate_track(calm_tecu())).replace("  \n", "\n").encode()


def zipped(data, names=("a",)):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return buffer.getvalue()


PACKERS = [gzip.compress, bz2.compress, lambda data: ncompress.compress(data), zipped]


@pytest.mark.parametrize("pack", PACKERS)
def test_packing_is_undone_through_hatanaka(pack):
    assert unpack(pack(hatanaka.rnx2crx(RINEX)), "f") == RINEX


@pytest.mark.parametrize("pack", PACKERS)
def test_content_past_the_limit_is_refused(pack):
    with pytest.raises(LimitError, match=r"f: .*100,000 bytes"):
        unpack(pack(bytes(3_000_000)), "f", limit_bytes=100_000)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, zipped])
def test_a_cut_archive_is_an_error(pack):
    with pytest.raises(InputError, match="damaged or cut short"):
        unpack(pack(RINEX)[:-50], "f")


def test_hatanaka_is_stopped_at_the_limit():
    compact = hatanaka.rnx2crx(RINEX)
    with pytest.raises(LimitError):
        unpack(compact, "f", limit_bytes=len(compact))


def test_damage_inside_a_hatanaka_file_is_an_error():
    with pytest.raises(InputError, match="Hatanaka data are damaged"):
        unpack(hatanaka.rnx2crx(RINEX).replace(b"3&", b"", 1), "f")


@pytest.mark.parametrize("parse", [parse_rinex_obs, parse_sp3, parse_ionex])
@pytest.mark.parametrize("tail", [b"x" * 16_385 + b"\n", b"x" * 3_000_000], ids=["over", "endless"])
def test_a_line_past_the_limit_is_refused(parse, tail):
    with pytest.raises(LimitError, match=r"f, line 3: .*16,384 characters"):
        parse(b"a\n" + b"x" * 16_384 + b"\n" + tail, "f")


def test_lines_past_the_limit_are_refused():
    assert len(line_bounds(b"a\n" * 10, "f", most_lines=10)[0]) == 10
    with pytest.raises(LimitError, match="10 lines"):
        line_bounds(b"a\n" * 11, "f", most_lines=10)


def test_an_archive_of_several_files_is_refused():
    with pytest.raises(InputError, match="holds 2 files"):
        unpack(zipped(RINEX, "ab"), "f")


def test_a_cut_hatanaka_file_keeps_its_whole_epochs():
    recording = parse_rinex_obs(unpack(hatanaka.rnx2crx(RINEX)[:-7], "f"), "f")
    assert len(recording.tracks[0]) == 239
    assert "cut short" in recording.notes[0]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("storm-2015-03-17/bor10760.15n.gz", Kind.RINEX_NAVIGATION),
        ("storm-2015-03-17/BOR10760.15O.gz", Kind.RINEX_2_OBSERVATIONS),
        ("navic/BRD400DLR_S_20230710000_01D_MN.rnx.gz", Kind.RINEX_NAVIGATION),
        ("india-simulated-quiet/observations.csv.gz", Kind.TABLE),
        ("streams/20221213-010900.rtcm.gz", Kind.RTCM),
    ],
)
def test_kinds_are_recognised_by_content(data, name, kind):
    assert detect(read_bytes(data / name)) is kind
