from contextlib import ExitStack

import pytest


@pytest.fixture
def stack():
    """Ends the test's processes, last started first."""
    with ExitStack() as stack:
        yield stack
