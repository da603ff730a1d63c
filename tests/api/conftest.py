import pytest

from givd.formats.tables.observations import write_csv
from givd.service.scheduling.worker import catch_up
from givd.study.simulator import Simulator
from tests.support.server import SLOT_S, running_server


@pytest.fixture(scope="session")
def fitted(new_database):
    """A server whose clock stands just after 06:00, with the fits of that slot. Only read it."""
    variables = {"GIVD_DATABASE_URL": new_database(), "GIVD_CATCH_UP_S": 0, "GIVD_RATE_LIMIT": 0}
    with running_server(variables, clock=lambda: SLOT_S + 60) as running:
        simulator = Simulator(seed=0)
        for station, site in simulator.sites.items():
            running.register(station, site)
        rows = simulator.observe(SLOT_S - 3599, SLOT_S + 1, step_s=120)
        running.admin.post("/v1/observations", content=write_csv(rows)).raise_for_status()
        assert [job.error for job in catch_up(running.service) if not job.fit_id] == []
        yield running
