import pytest

from givd.errors import InputError
from givd.models.settings import ModelSettings


def test_a_validity_shorter_than_its_interval_is_refused_by_name(monkeypatch):
    monkeypatch.setenv("GIVD_ASHF__VALIDITY_S", "600")
    with pytest.raises(InputError, match=r"GIVD_ASHF.*VALIDITY_S is 600.*INTERVAL_S, 3600"):
        ModelSettings.load()


def test_a_longer_interval_lengthens_the_default_validity(monkeypatch):
    monkeypatch.setenv("GIVD_NOWCAST__INTERVAL_S", "1800")
    assert ModelSettings.load().nowcast.validity_s == 3600
