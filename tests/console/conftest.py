import pytest

from tests.support.browser import chromium, open_section


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def page(tab):
    page, faults = tab
    open_section(page, "map")
    yield page
    found = faults.copy()
    faults.clear()
    assert found == []
