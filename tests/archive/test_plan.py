"""Which files a day takes, from real surveys of simulated files."""

import gzip
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.archive import steps
from givd.archive.plan import Plan, date_of
from givd.archive.sources import Sources
from givd.archive.survey import BiasFile, Holding, Item, OrbitFile, Survey, days_of, survey
from givd.archive.workspace import LostError, Workspace
from givd.formats.tables.observations import write_csv
from givd.gnss.geometry import Site
from givd.gnss.region import Region
from givd.gnss.timescales import DAY_S, HOUR_S
from tests.support.reprocessing import FIRST_S, SITES, rinex_text, simulated_rows, sp3_text

DAY = int(FIRST_S // DAY_S)


@pytest.fixture
def workspace(tmp_path):
    with (own := Workspace(str(tmp_path / "out"))).claimed():
        yield own


def plan_of(workspace, *paths, sites=None):
    sources = Sources()
    sources.add(list(map(str, paths)), "any", workspace.root)
    return Plan([survey(workspace, own, "G") for own in sources.files], sites or {}, "G", None)


def item(name):
    return Item(name, name, name)


def planned(*found, systems="G"):
    holding = Holding(item("obs"), "BANG", (DAY,), systems, SITES["BANG"])
    return Plan([Survey(found=(holding, *found))], {}, "GE", None).day(DAY)


def test_a_day_of_gps_time_is_one_day_and_takes_that_days_orbits(workspace, tmp_path):
    (tmp_path / "any name").write_bytes(gzip.compress(rinex_text(FIRST_S, FIRST_S + 900).encode()))
    for day in (-1, 0, 1):
        (tmp_path / f"orbit{day}").write_text(sp3_text(FIRST_S + day * DAY_S))
    (tmp_path / "out/no input.sp3").write_text(sp3_text(FIRST_S - DAY_S, 2))
    plan = plan_of(workspace, tmp_path)
    assert plan.days == [DAY]
    assert [own.name for own in plan.day(DAY).stations[0].orbits] == ["orbit0"]


@given(st.integers(0, 3 * DAY_S), st.integers(200, 2 * DAY_S), st.sampled_from([1, 30, 60]))
def test_a_file_loses_at_most_a_minute_at_each_end(start_s, length_s, step_s):
    time_s = FIRST_S + np.arange(start_s, start_s + length_s, step_s)
    days, spilt = days_of(time_s)
    lost_s = time_s[~np.isin(time_s // DAY_S, days)]
    assert len(lost_s) == spilt
    assert (np.minimum(lost_s - time_s[0], time_s[-1] - lost_s) < 60).all()
    assert all(np.ptp(time_s[time_s // DAY_S == day]) + step_s >= 60 for day in days)


def test_a_table_is_split_so_that_one_days_change_touches_that_station_day(workspace, tmp_path):
    rows = simulated_rows(["CHEN", "HYDE"], FIRST_S + 23 * HOUR_S, FIRST_S + 25 * HOUR_S, 600)

    def names(rows):
        (tmp_path / "table.csv").write_bytes(write_csv(rows))
        plan = plan_of(workspace, tmp_path / "table.csv", sites=SITES)
        return [own.name for day in plan.days for own in plan.day(day).stations]

    before = names(rows)
    is_changed = (rows.station == "CHEN") & (rows.time_s > FIRST_S + DAY_S)
    after = names(replace(rows, stec_tecu=rows.stec_tecu + is_changed))
    assert [one == other for one, other in zip(before, after)] == [True, True, False, True]
    unplaced = plan_of(workspace, tmp_path / "table.csv", sites={"CHEN": SITES["CHEN"]})
    assert unplaced.failures == [
        f"{tmp_path}/table.csv: there is no position for HYDE. Give it with --stations."
    ]


def test_archives_and_repeats_convert_as_the_plain_files_do(workspace, tmp_path):
    texts = {"a.rnx": rinex_text(FIRST_S, FIRST_S + HOUR_S), "a.sp3": sp3_text(FIRST_S)}
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as both:
        for name, text in texts.items():
            both.writestr(name, text)
            (tmp_path / name).write_text(text)
            with zipfile.ZipFile(tmp_path / f"{name}.zip", "w") as one:
                one.writestr(name, text)

    def converted(*patterns):
        (job,) = plan_of(workspace, *(tmp_path / own for own in patterns)).day(DAY).stations
        steps.convert(workspace, job)
        return steps.load_rows(workspace, [(DAY, job.name)])[0].rows.stec_tecu.tolist()

    plain = converted("a.???")
    assert len(plain) > 300
    assert plain == converted("both.zip") == converted("a.*.zip") == converted("*")


def test_a_file_that_changes_after_its_survey_is_not_used_under_its_old_key(workspace, tmp_path):
    (path := tmp_path / "a.rnx").write_text(rinex_text(FIRST_S, FIRST_S + 600))
    (job,) = plan_of(workspace, path).day(DAY).stations
    path.write_text(rinex_text(FIRST_S, FIRST_S + 900))
    with pytest.raises(LostError, match=r"a\.rnx"):
        steps.convert(workspace, job)


def test_stations_that_begin_alike_stay_apart_and_a_distant_namesake_is_refused(
    workspace, tmp_path
):
    for name, marker in (("BANG", "roof-east"), ("CHEN", "roof-west"), ("HYDE", "roof-west")):
        (tmp_path / name).write_text(rinex_text(FIRST_S, FIRST_S + 600, name, marker))
    plan = plan_of(workspace, tmp_path)
    assert [own.station for own in plan.day(DAY).stations] == ["ROOF-EAST", "ROOF-WEST"]
    assert [cause.partition(" km")[0] for cause in plan.failures] == [
        f"{tmp_path}/HYDE: this is 506"
    ]


def test_another_version_gives_other_keys(monkeypatch):
    before = planned().calibrated_name(None)
    monkeypatch.setattr("givd.installs.version", lambda: "99")
    assert planned().calibrated_name(None) != before


@pytest.mark.parametrize(
    ("files", "used"),
    [
        ({-1: "GE", 0: "GE", 1: "GE"}, [0]),
        ({-2: "GE", -1: "GE", 0: "G", 1: "GE"}, [-1, 0]),
        ({0: "G", 1: "GE"}, [0]),
        ({-8: "GE", 2: "GE", 3: "GE"}, [2]),
        ({-8: "GE", 8: "GE"}, []),
    ],
)
def test_each_system_takes_the_latest_orbits_up_to_the_day(files, used):
    orbits = [OrbitFile(item(str(day)), (DAY + day,), own, False) for day, own in files.items()]
    assert [int(own.name) for own in planned(*orbits, systems="EG").stations[0].orbits] == used


@pytest.mark.parametrize(
    ("days", "used"), [([-1, 0, 1], [0]), ([-9, -3, 1], [-3]), ([2, 5], [2]), ([], [])]
)
def test_a_day_takes_its_own_biases_or_else_the_latest(days, used):
    starts_s = {day: FIRST_S + day * DAY_S - 18 for day in days}
    files = [
        BiasFile(item(str(day)), start_s, start_s + DAY_S) for day, start_s in starts_s.items()
    ]
    undated = BiasFile(item("99"), -np.inf, np.inf)
    assert [int(own.name) for own in planned(*files, undated).biases] == [*used, 99]


def test_the_region_follows_the_stations_of_all_days():
    sites = {DAY: Site(50.8, 4.4), DAY + 9: Site(40.5, -4.4)}
    found = tuple(Holding(item("obs"), f"S{d}", (d,), "G", site) for d, site in sites.items())
    assert Plan([Survey(found=found)], {}, "G", None).region == Region(30, 65, -15, 15)


def test_real_products_are_dated_by_their_content(workspace, data):
    sources, dated = Sources(), {}
    patterns = "CAS*", "brdc*", "*0160000*.SP3.gz"
    sources.add([f"{data}/india-2026-01/{own}" for own in patterns], "any", workspace.root)
    biases, *orbits = (survey(workspace, own, "G").found[0] for own in sources.files)
    for own in orbits:
        dated[own.has_group_delays] = list(map(date_of, own.days))
    assert dated == {True: ["2026-01-15"], False: ["2026-01-16"]}
    assert date_of(round(biases.start_s / DAY_S)) == "2026-01-15"
