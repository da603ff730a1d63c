"""GPS-TEC's, Septentrio's and tec-suite's files, from text to rows."""

from datetime import date

import numpy as np
import pytest

from givd.convert.files import convert_files
from givd.convert.inputs import ReadOptions
from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.gnss.timescales import calendar_s
from tests.support.receiver_tables import cmn, cmn_row, ismr, tec_suite

MIDNIGHT_S = calendar_s(2024, 3, 21) - 18  # on a GPS clock
PLACE = Site(-12.5, -59.75, 900)
RISING = [(-70 + 0.01 * i, 30 + 0.01 * i + (-1) ** i, 0) for i in range(60)]


@pytest.fixture
def convert(tmp_path):
    def run(*texts, name="input", **options):
        paths = [tmp_path / f"{name}.{i}" for i in range(len(texts))]
        for path, text in zip(paths, texts):
            path.write_bytes(text.encode())
        return convert_files(paths, options=ReadOptions(**options))

    return run


def test_cmn_at_midnight_west_of_greenwich_with_a_missing_value_and_no_name(convert):
    rows = cmn_row(0), cmn_row(30, -99), cmn_row(60, -1.5), cmn_row(900), cmn_row(930)[:50]
    converted = convert(cmn(*rows))
    rows = converted.observations
    assert rows.links == (("BANG", "G05", "C1W-C2W"),)
    assert (rows.time_s - MIDNIGHT_S).tolist() == [0, 60, 900]
    assert (rows.arc - MIDNIGHT_S).tolist() == [0, 0, 900]
    assert rows.stec_tecu.tolist() == [30, -1.5, 30]
    assert not rows.is_raw.any()
    assert converted.sites == {"BANG": PLACE}
    assert "1 row with no TEC, first at line 5" in converted.notes[0]
    assert "1 row that cannot be read, first at line 8" in converted.notes[1]


def test_a_cmn_station_is_named_by_the_title_the_option_or_the_file(convert):
    def name(title, **arguments):
        return convert(cmn(cmn_row(0), title=title), **arguments).observations.station_names()

    assert name("Hyde,", station="OTHER") == ["OTHER"]
    assert name("Unknown_station,", station="triv", name="iisc081") == ["TRIV"]
    assert name("Unknown_station,", name="iisc081") == ["IISC"]
    with pytest.raises(InputError, match="with --station"):
        name("Unknown_station,")


def test_ismr_is_levelled_every_15_s_on_one_arc_across_files(convert):
    converted = convert(ismr(range(8, 16)), ismr(range(8)), name="bang081b")
    rows = converted.observations
    assert rows.links == (("BANG", "G05", "C1W-C2W"),)
    assert rows.time_s[3] == calendar_s(2024, 3, 17, 1) - 18
    assert rows.stec_tecu == pytest.approx(20 + 0.1 * (np.arange(64) - 3))
    assert rows.azimuth_deg == pytest.approx(120)
    assert rows.elevation_deg == pytest.approx(45)
    assert len(set(rows.arc)) == 1
    assert not rows.is_raw.any()
    assert converted.sites == {}


def test_a_missing_ismr_minute_breaks_the_arc_and_leaves_no_step(convert):
    rows = convert(ismr([*range(12), *range(13, 25)]), station="BANG").observations
    assert len(set(rows.arc)) == 2
    assert rows.stec_tecu == pytest.approx(19.7 + (rows.time_s - rows.time_s[0]) / 150)


def test_ismr_satellite_numbers_follow_septentrio(convert):
    numbers = 32, 38, 63, 71, 128, 141, 181, 192, 223
    converted = convert("".join(ismr(range(12), n) for n in numbers), station="BANG")
    satellites = " ".join(link.satellite for link in converted.observations.links)
    assert satellites == "C01 C41 E01 G32 J01 R01 R25"
    assert "NavIC is on one frequency" in converted.notes[0]
    assert "12 rows of SBAS" in converted.notes[1]


def test_tec_suite_phase_is_levelled_to_its_code(convert):
    converted = convert(tec_suite([*RISING, (0, 0, 104)]))
    rows = converted.observations
    assert rows.links == (("BANG", "G05", "C1W-C2W"),)
    assert rows.time_s[0] == MIDNIGHT_S + 3600
    assert rows.stec_tecu == pytest.approx(30 + 0.01 * np.arange(60))
    assert rows.is_raw.all()
    assert converted.sites == {"BANG": PLACE}


@pytest.mark.parametrize(
    ("jump_tecu", "validity", "arcs"), [(9, 0, 2), (9, 2, 2), (0, 2, 1), (0, 4096, 1)]
)
def test_a_tec_suite_slip_or_loss_of_lock_leaves_no_step(convert, jump_tecu, validity, arcs):
    later = [(phase + jump_tecu, code, 0) for phase, code, _ in RISING[30:]]
    rows = convert(tec_suite([*RISING[:30], (*later[0][:2], validity), *later[1:]])).observations
    assert len(set(rows.arc)) == arcs
    assert rows.stec_tecu == pytest.approx(30 + 0.01 * np.arange(60))


def test_a_tec_suite_date_comes_from_a_name_a_column_or_the_option(convert):
    bare = tec_suite(RISING, sources="x")
    stamped = bare.replace("tsn,", "datetime,").split("\n")
    stamped[5:-1] = [
        f"2024-03-21T01:{i // 2:02}:{i % 2 * 30:02}{line[11:]}"
        for i, line in enumerate(stamped[5:-1])
    ]
    for converted in (
        convert(tec_suite(RISING, sources="BANG00IND_R_20240810000_01D_30S_MO.crx")),
        convert(bare, name="bang_G05_081_24.dat"),
        convert(bare, day=date(2024, 3, 21)),
        convert("\n".join(stamped)),
    ):
        assert converted.observations.time_s[0] == MIDNIGHT_S + 3600
    with pytest.raises(InputError, match="with --date"):
        convert(bare)


def test_tec_suite_signals_follow_the_code_column(convert):
    text = tec_suite(RISING)
    assert convert(text.replace("p1p2", "c1p2")).observations.links[0].signals == "C1C-C2W"
    assert "no code TEC with phase TEC" in convert(text.replace("p1p2", "l1c1")).notes[0]


def test_cmn_files_of_one_name_from_two_sites_are_not_merged(convert):
    here = cmn(cmn_row(0), title="Hyde,")
    with pytest.raises(InputError, match="calls a distant site HYDE too"):
        convert(here, here.replace("-12.5\t", "-15.5\t"))
