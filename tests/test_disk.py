import ntpath
from pathlib import Path, PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd import disk


def refuse(*_):
    raise PermissionError("refused")


@pytest.mark.parametrize(
    ("name", "portable"),
    [
        ("bang0810.24o", "bang0810.24o"),
        ("console.log", "console.log"),
        ("COM12", "COM12"),
        ("12:00:00.rnx", "12_00_00.rnx"),
        ("aux.24o.gz", "aux_.24o.gz"),
        ("COM1", "COM1_"),
        ("orbit.", "orbit_"),
    ],
)
def test_only_names_that_windows_refuses_are_changed(name, portable):
    assert disk.portable_name(name) == portable


@given(st.lists(st.sampled_from(["nul", "LPT", "1", ".", " ", ":", "\\", "a"]), min_size=1))
def test_a_portable_name_is_one_ordinary_file_on_windows(parts):
    name = disk.portable_name("".join(parts))
    assert PureWindowsPath("C:/data", name).parts == ("C:\\", "data", name)
    is_reserved = getattr(ntpath, "isreserved", None)
    assert not (is_reserved(name) if is_reserved else PureWindowsPath(name).is_reserved())
    assert disk.portable_name(name) == name


def test_a_file_in_use_is_replaced_once_it_is_free_and_a_lasting_refusal_is_raised(
    tmp_path, monkeypatch
):
    draft, path = tmp_path / "draft", tmp_path / "file"
    draft.write_text("new")
    with monkeypatch.context() as in_use:
        in_use.setattr(Path, "replace", refuse)
        monkeypatch.setattr(disk.time, "sleep", lambda _: None)
        with pytest.raises(PermissionError):
            disk.replace_file(draft, path)
        monkeypatch.setattr(disk.time, "sleep", lambda _: in_use.undo())
        disk.replace_file(draft, path)
    assert path.read_text() == "new"


@pytest.mark.parametrize("refused", [[], ["symlink_to"], ["symlink_to", "hardlink_to"]])
def test_a_link_follows_a_replaced_file_however_it_is_made(refused, tmp_path, monkeypatch):
    for name in refused:
        monkeypatch.setattr(Path, name, refuse)
    source, link = tmp_path / "source", tmp_path / "link"
    for text in ("first", "second"):
        (tmp_path / "new").write_text(text)
        (tmp_path / "new").replace(source)
        disk.link_file(source, link)
        inode = link.stat().st_ino
        disk.link_file(source, link)
        assert (link.read_text(), link.stat().st_ino) == (text, inode)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link", "source"]
