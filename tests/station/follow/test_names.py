"""Whose rows they are, when files come one by one."""

import os

import pytest

from givd.convert.inputs import ReadOptions
from givd.errors import InputError, Routine
from givd.formats.products.bias_sinex import AGENCY
from givd.formats.tables.observations import write_csv
from givd.station.delivery.outbox import Journal
from givd.station.follow.loop import Plan
from tests.support.following import arc_rows, follower
from tests.support.receivers import calm_tecu, navic_files, record, rinex_of, simulate_track

TRACK = simulate_track(calm_tecu(), "I03", "C9A-C5A")
BIASES = """%=BIA 1.00 {0} 2024:081:00000 {0} 2024:081:00000 2024:083:00000 R 00000002
+BIAS/SOLUTION
 DSB  I003 I03           C9A  C5A  2024:081:00000 2024:083:00000 ns   -1.50000000000000E+00 0.2
 DSB  I    I   HYDE      C9A  C5A  2024:081:00000 2024:083:00000 ns    1.20000000000000E+01 0.2
-BIAS/SOLUTION
%=ENDBIA
"""


@pytest.fixture
def folder(tmp_path):
    navic_files(tmp_path)[0].unlink()
    return tmp_path


def marked(marker, track=TRACK):
    return rinex_of(track).replace("bang00IND".ljust(60), marker.ljust(60))


def counts(rows):
    return {name: int((rows.station == name).sum()) for name in rows.station_names()}


def test_a_name_stays_with_its_marker_through_a_restart(folder):
    for marker, name in (("ROOF1", "ROOF"), ("ROOF2", "ROOF2")):
        (folder / f"{marker}.rnx").write_text(marked(marker))
        with follower(folder) as run:
            assert counts(run.poll()) == {name: 240}


def test_markers_that_come_together_are_kept_whole(folder):
    for marker in ("ROOF1", "ROOF2"):
        (folder / f"{marker}.rnx").write_text(marked(marker))
    with follower(folder) as run:
        assert counts(run.poll()) == {"ROOF1": 240, "ROOF2": 240}


def test_the_rows_after_a_new_site_are_sent_as_its_own(folder):
    event = f">{'':30}3  1\n" + record("PUNE", "MARKER NAME")
    later = rinex_of(TRACK[100:]).partition("END OF HEADER")[2].partition("\n")[2]
    (folder / "a.rnx").write_text(rinex_of(TRACK[:100]) + event + later)
    with follower(folder) as run:
        assert counts(run.poll()) == {"BANG": 100, "PUNE": 140}


def test_the_option_names_a_table_but_never_two_stations(folder):
    for name in ("AAAA", "BBBB"):
        (folder / f"{name}.csv").write_bytes(write_csv(arc_rows(0, 30, station=name)))
    with follower(folder, options=ReadOptions(station="univ")) as run:
        assert counts(run.poll()) == {"BBBB": 30, "UNIV": 30}


@pytest.mark.parametrize(
    ("marker", "station", "agency", "is_raw"),
    [
        ("HYDERABAD UNIV", None, "SYN", True),
        ("HYDERABAD UNIV", None, AGENCY, False),
        ("HYDERABAD UNIV", "HYDE", "SYN", False),
        ("HYDE00IND", None, "SYN", False),
        ("HYDE", "HYDE00IND", "SYN", False),
    ],
)
def test_a_published_bias_goes_only_to_its_own_station(folder, marker, station, agency, is_raw):
    (folder / "a.rnx").write_text(marked(marker))
    (folder / "a.bia").write_text(BIASES.format(agency))
    with follower(folder, options=ReadOptions(station=station)) as run:
        assert run.poll().is_raw.tolist() == [is_raw] * 240
        assert any("only begins alike" in line for line in run.said) == is_raw


@pytest.mark.parametrize(("verbose", "lines"), [(False, ["far"]), (True, ["low", "far"])])
def test_routine_notes_are_told_only_when_asked_for(verbose, lines):
    said = []
    journal = Journal(said.append, verbose)
    journal(Routine("low"))
    journal("far")
    assert said == lines


def test_a_pipe_is_not_followed_in_silence(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    plan = Plan([str(tmp_path / "pipe")], "")
    plan.check(following=False)
    with pytest.raises(InputError, match="a pipe cannot be followed"):
        plan.check()
