import pytest

from givd.errors import InputError
from givd.service.admin.stations import load_admin_token
from givd.service.app import Service
from givd.service.errors import DatabaseUnavailable
from givd.service.settings import Settings


def test_a_model_brings_those_it_needs_and_an_unknown_one_is_named(monkeypatch):
    monkeypatch.setenv("GIVD_MODELS", "ASHF")
    assert Settings.load().models == ("shf", "layered", "ashf")
    monkeypatch.setenv("GIVD_MODELS", "shf,nope")
    with pytest.raises(InputError, match="GIVD_MODELS: no model is called 'nope'"):
        Settings.load()


def test_the_admin_token_is_made_once_for_its_owner_alone(tmp_path):
    settings = Settings(data_dir=tmp_path / "new")
    first, second = load_admin_token(settings), load_admin_token(settings)
    assert (first.is_new, second.is_new) == (True, False)
    assert first.path.stat().st_mode & 0o777 == 0o600
    assert second.matches(first.value)
    assert not second.matches("é")
    assert load_admin_token(Settings(data_dir=tmp_path, admin_token="given")).matches("given")


def test_an_absent_database_is_one_clear_error(tmp_path):
    settings = Settings(database_url=f"postgresql://givd:secret@/givd?host={tmp_path}")
    with pytest.raises(DatabaseUnavailable) as caught, Service.open(settings):
        pass
    assert "secret" not in f"{caught.value} {settings!r}"
