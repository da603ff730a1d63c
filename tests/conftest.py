import os

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from tests.support.outside import data_folder, skipped_by_cause

pytest_plugins = ["tests.support.database", "tests.support.release", "tests.support.server"]

# These start first, so that neither worker is left with a long file at the end.
LONG_FILES = (
    "tests/acceptance/test_biases.py",
    "tests/acceptance/test_nowcast.py",
    "tests/test_lower_bounds.py",
    "tests/installs/",
    "tests/_released/test_stored_data.py",
    "tests/acceptance/",
    "tests/deployment/",
    "tests/console/",
    "tests/cli/",
    "tests/api/",
    "tests/study/",
)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever modules are loaded, so its examples would
# depend on the order of the tests. It has no setting for that.
providers._get_local_constants = lambda: providers._local_constants

for name in [name for name in os.environ if name.startswith("GIVD_")]:
    del os.environ[name]


@pytest.fixture(scope="session")
def data():
    """The folder of real and simulated test data, which is not part of the repository."""
    return data_folder()


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    def rank(item):
        ranks = (n for n, start in enumerate(LONG_FILES) if item.nodeid.startswith(start))
        return next(ranks, len(LONG_FILES))

    if hasattr(config, "workerinput"):
        items.sort(key=rank)


def pytest_terminal_summary(terminalreporter):
    if skipped := terminalreporter.stats.get("skipped"):
        terminalreporter.section("what was skipped, and how to run it")
        for line in skipped_by_cause(skipped):
            terminalreporter.line(line)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("FAIL_ON_SKIP") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
