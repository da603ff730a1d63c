import bz2
import gzip
import io
import zipfile

import hatanaka
import ncompress
import pytest

from givd.errors import InputError, LimitError
from givd.formats.files import unpack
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


def test_an_archive_of_several_files_is_refused():
    with pytest.raises(InputError, match="holds 2 files"):
        unpack(zipped(RINEX, "ab"), "f")


def test_a_cut_hatanaka_file_keeps_its_whole_epochs():
    recording = parse_rinex_obs(unpack(hatanaka.rnx2crx(RINEX)[:-7], "f"), "f")
    assert len(recording.tracks[0]) == 239
    assert "cut short" in recording.notes[0]
