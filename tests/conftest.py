import os

import pytest
from hypothesis import settings

from tests.support import DATA_DIR

pytest_plugins = ["tests.support.database", "tests.support.server"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith("GIVD_")]:
    del os.environ[name]


@pytest.fixture(scope="session")
def data():
    """The folder of real and simulated test data, which is not part of the repository."""
    if not DATA_DIR.is_dir():
        pytest.skip(f"no test data at {DATA_DIR}; set TEST_DATA_DIR")
    return DATA_DIR


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("FAIL_ON_SKIP") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
