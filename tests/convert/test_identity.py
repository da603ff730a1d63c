import pytest

from givd.convert.identity import RunningNames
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
