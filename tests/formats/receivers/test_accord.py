import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from givd.convert.files import convert_files
from givd.convert.inputs import ReadOptions
from givd.errors import InputError
from givd.formats.tables.observations import write_csv
from givd.gnss.geometry import Site
from givd.gnss.timescales import DAY_S, HOUR_S
from tests.support.receiver_tables import (
    ACCORD_NAMES,
    WEEK,
    accord_csv,
    accord_rows,
    csv_of,
    navic_track,
)
from tests.support.receivers import SITE, START_S, calm_tecu

OPTIONS = ReadOptions(station="bang", week=WEEK)
BANDS = ("L5", "S")


@pytest.fixture
def convert(tmp_path):
    def run(texts, options=OPTIONS, names=("one.csv", "two.csv", "six.csv"), **arguments):
        paths = [tmp_path / name for name in names[: len(texts)]]
        for path, text in zip(paths, texts):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return convert_files(paths, options=options, **arguments)

    return run


@pytest.fixture
def is_clean(convert):
    clean = write_csv(convert([accord_csv(band) for band in BANDS]).observations)
    return lambda converted: write_csv(converted.observations) == clean


def test_two_unlabelled_files_give_raw_tec_and_a_site_without_orbits(convert):
    converted = convert([accord_csv("S"), accord_csv("L5")])
    rows, site = converted.observations, converted.sites["BANG"]
    assert rows.links == (("BANG", "I03", "C9A-C5A"),)
    assert rows.is_raw.all()
    assert rows.time_s[0] == START_S
    assert rows.stec_tecu == pytest.approx(calm_tecu(60), abs=0.3)
    assert (site.latitude_deg, site.longitude_deg) == pytest.approx((13, 77.5), abs=0.01)
    assert "placed at 13.00°, 77.50°" in converted.notes[0]


@pytest.mark.parametrize("site", [Site(34, 74), Site(-20, 130), Site(5, 20)])
def test_the_site_is_found_far_from_the_satellite(convert, site):
    texts = [csv_of(accord_rows(navic_track(), band, site=site)) for band in BANDS]
    assert np.linalg.norm(convert(texts).sites["BANG"].ecef_m - site.ecef_m) < 1000


@pytest.mark.parametrize(
    "when", [{"week": WEEK - 1024}, {"week": WEEK - 2048}, {"day": date(2024, 3, 21)}]
)
def test_the_week_may_be_navics_or_come_from_a_date(convert, is_clean, when):
    assert is_clean(convert([*map(accord_csv, BANDS)], ReadOptions(station="BANG", **when)))


def test_a_date_that_is_not_the_files_is_pointed_out(convert):
    options = ReadOptions(station="BANG", day=date(2024, 3, 19))
    assert "Thursday 2024-03-21" in convert([*map(accord_csv, BANDS)], options).notes[0]


def test_a_file_may_give_its_own_week_and_station(convert, is_clean):
    rows = [np.insert(accord_rows(navic_track(), band), 0, WEEK - 1024, axis=1) for band in BANDS]
    texts = [csv_of(own, ["Week No", *ACCORD_NAMES]) for own in rows]
    assert is_clean(convert(texts, ReadOptions(), names=("bang_a.csv", "BANG_b.csv")))


def test_an_arc_runs_on_across_the_end_of_the_week(convert):
    track = navic_track()
    track = replace(track, time_s=track.time_s + 2 * DAY_S + 0.75 * HOUR_S)
    rows = convert([csv_of(accord_rows(track, band)) for band in BANDS]).observations
    assert rows.time_s.tolist() == track.time_s.tolist()
    assert len(set(rows.arc)) == 1


SAVED = {
    "utf-16": lambda text: text.encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "thousands points": lambda text: re.sub(
        r"(?<=\d)(?=(\d{3})+[,;\n])", ".", text.replace(",", ";").replace(".", ",")
    ),
    "title and empty rows": lambda text: "\ufeffLog\r\n\r\n" + text.replace("\n", "\r\n,,,\r\n"),
    "capitals and tabs": lambda text: text.upper().replace(",", "\t"),
    "quotes": lambda text: '"' + text.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "other names": lambda text: (
        "tow,sv,cn0,az,el,pseudorange_m,carrier_phase,x,y,z" + text[text.index("\n") :]
    ),
    "a clock column": lambda text: "Time," + text.strip().replace("\n", "\n23:00,"),
    "sorted backwards": lambda text: "\n".join([text.split("\n")[0], *text.split("\n")[:0:-1]]),
    "appended twice": lambda text: text + text,
    "named satellites": lambda text: text.replace(",3,45,", ",I03,45,"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(convert, is_clean, name):
    assert is_clean(convert([SAVED[name](accord_csv(band)) for band in BANDS]))


def test_a_row_may_hold_a_block_of_columns_for_each_channel(convert):
    tracks = navic_track("I02"), navic_track("I03")
    names = [f"{name}-{channel}" for channel in (1, 2, 3) for name in ACCORD_NAMES[1:]]
    wide, long = [], []
    for band in BANDS:
        first, second = (accord_rows(track, band) for track in tracks)
        rows = np.hstack([first, 0 * first[:, 1:], second[:, 1:], first[:, :1]])
        wide.append(csv_of(rows, ["TOWC (s)", *names, "Carrier Delay (m)"]))
        long.append(csv_of(np.vstack([first, second])))
    converted = convert(wide)
    assert len(converted.observations) == 120
    assert write_csv(converted.observations) == write_csv(convert(long).observations)
    assert not any("skipped" in note for note in converted.notes)


def test_a_carrier_that_counts_down_is_turned_round(convert, is_clean):
    sign = np.where(np.arange(10) == 6, -1, 1)
    assert is_clean(convert([csv_of(accord_rows(navic_track(), band) * sign) for band in BANDS]))


def test_the_measurements_overrule_swapped_names(convert, is_clean):
    converted = convert([*map(accord_csv, BANDS)], names=("S.csv", "L5.csv"))
    assert is_clean(converted)
    assert "labelled S, but its carrier is that of L5" in converted.notes[0]


def test_a_name_gives_the_band_of_a_file_too_short_to_prove_it(convert, is_clean):
    rows = accord_rows(navic_track(), "S")
    texts = [accord_csv("L5"), csv_of(rows[1:]), csv_of(rows[:1])]
    assert is_clean(convert(texts, names=("a.csv", "b.csv", "log_S_1.csv")))
    assert is_clean(convert([*texts[:2], "S band\n" + texts[2]]))
    with pytest.raises(InputError, match=r"six\.csv: cannot tell the band"):
        convert(texts)


def test_one_frequency_is_reported(convert):
    converted = convert([accord_csv("L5")])
    assert len(converted.observations) == 0
    assert "Give the S file as well" in converted.notes[0]


def test_a_lock_time_that_falls_over_an_unbroken_phase_keeps_the_arc(convert):
    lock_s = 30 * (np.arange(60) % 30)
    rows = np.column_stack([accord_rows(navic_track(), "S"), lock_s])
    arcs = convert([accord_csv("L5"), csv_of(rows, [*ACCORD_NAMES, "Lock Time (s)"])])
    assert set(arcs.observations.arc) == {START_S}


def test_bad_rows_are_counted_and_the_others_kept(convert):
    lines = accord_csv("S").split("\n")
    lines[5], lines[9], lines[60] = "TOTAL,x", lines[9].replace(".", ","), lines[60][:28]
    converted = convert([accord_csv("L5"), "\n".join(lines)])
    assert len(converted.observations) == 57
    assert "2 rows that cannot be read, first at line 6" in converted.notes[0]
    assert "3 rows that are on only one of L5 and S" in converted.notes[2]


def test_positions_serve_where_look_angles_are_lacking(convert):
    texts = [accord_csv(band).replace("Azimuth", "A").replace("Elevation", "E") for band in BANDS]
    with pytest.raises(InputError, match="BANG's position with --stations"):
        convert(texts)
    elevation_deg = convert(texts, sites={"BANG": SITE}).observations.elevation_deg
    assert elevation_deg == pytest.approx(accord_rows(navic_track(), "S")[:, 4])


def test_an_observation_table_with_a_code_column_is_still_a_table(convert):
    names = "station,time,satellite,signals,azimuth_deg,elevation_deg,stec_tecu,code"
    rows = convert([f"{names}\nA,2024-03-21,I02,C9A-C5A,1,45,61.5,x"]).observations
    assert rows.stec_tecu.tolist() == [61.5]


def test_files_whose_ranges_disagree_give_no_absurd_tec(convert):
    apart = accord_rows(navic_track(), "S") + 5000 * (np.arange(10) == 5)
    converted = convert([accord_csv("L5"), csv_of(apart)])
    assert len(converted.observations) == 0
    assert "60 rows beyond ±3,000 TECU" in converted.notes[-1]


def test_errors_say_what_to_give(convert):
    text = accord_csv("L5")
    in_metres = csv_of(accord_rows(navic_track(), "L5")[:, [0, 1, 2, 3, 4, 5, 5]], ACCORD_NAMES[:7])
    for broken, options, cause in [
        (text, ReadOptions(station="BANG"), "Give --week or --date"),
        (text, ReadOptions(week=WEEK), "Give it with --station"),
        (text.replace("(cycles)", "(m)"), OPTIONS, r"line 1: no column for carrier \(cycles\)"),
        (in_metres, OPTIONS, "does not follow the pseudorange"),
        (text.split("\n")[0], OPTIONS, "no row holds a measurement"),
    ]:
        with pytest.raises(InputError, match=cause):
            convert([broken], options)
