import pytest

from givd.convert.identity import RunningNames, is_abbreviated, station_names
from givd.gnss.tracks import Recording


@pytest.mark.parametrize(
    ("chosen", "markers", "names"),
    [
        (None, ["ROOF1", "ROOF2", "roof1"], ["ROOF", "ROOF2", "ROOF"]),
        (None, ["BRUX00BEL", "BRUX"], ["BRUX", "BRUX"]),
        ("ROOF1", ["ROOF2", "ROOF1", ""], ["ROOF2", "ROOF1", "ROOF1"]),
        ("univ", ["HYDERABAD", "PUNE"], ["UNIV", "PUNE"]),
    ],
)
def test_followed_files_of_two_markers_never_share_a_name(chosen, markers, names):
    running = RunningNames(chosen)
    recordings = (Recording("f", own[:4].upper(), None, (), marker=own) for own in markers)
    assert [running.of(recording) for recording in recordings] == names


@pytest.mark.parametrize(
    ("markers", "sources", "names"),
    [
        (["ABCD00IND", "ABCD00USA"], "ff", ["ABCD00IND", "ABCD00USA"]),
        (["ABCD00IND", "abcd"], "ff", ["ABCD", "ABCD"]),
        (["", ""], ["abcd1.rtcm3", "abcd2_2024-03-21.rtcm3"], ["ABCD1", "ABCD2"]),
        (["", "", "ABCD"], ["abcd081a.24o", "ABCD00IND_R_2024.rnx", "f"], ["ABCD"] * 3),
    ],
)
def test_files_that_come_together_are_named_alike_followed_or_not(markers, sources, names):
    recordings = [Recording(f, "ABCD", None, (), marker=own) for own, f in zip(markers, sources)]
    assert station_names(recordings) == names
    running = RunningNames()
    running.expect(recordings)
    assert [running.of(recording) for recording in recordings] == names


@pytest.mark.parametrize(
    ("source", "is_guess"),
    [("hyderabad.rnx", True), ("hyde2.rtcm3", True), ("hyde0810.24o", False)],
)
def test_a_name_cut_from_a_files_name_is_a_guess(source, is_guess):
    assert is_abbreviated(Recording(source, "HYDE", None, ())) == is_guess
