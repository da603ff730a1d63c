"""For the first release: two simulated hours with a faulty station, and every model's fits."""

import sys
from dataclasses import replace

import numpy as np
from givd.formats.observation_table import Table
from givd.service.runner import run_next

from givd.models.catalogue import MODELS
from givd.service.app import Service
from givd.service.settings import Settings
from givd.study.simulator import Simulator

at_s, simulator = float(sys.argv[1]), Simulator()
rows = simulator.observe(at_s - 7200, at_s, step_s=300, raw=True)
fault_tecu = 60 * ((rows.station == "BHOP") & (rows.time_s > at_s - 1200))
rows = replace(rows, stec_tecu=rows.stec_tecu + fault_tecu)

with Service.open(Settings.load()) as service:
    for name, site in simulator.sites.items():
        service.stations.put(name, site)
    assert not service.ingest(Table(rows, np.arange(len(rows)) + 1, [])).rejected
    earlier = [("shf", at_s - 3600), ("nowcast", at_s - 300)]
    for model, slot_s in (*earlier, *((model, at_s) for model in MODELS)):
        service.refits.request(model, slot_s)
        job = run_next(service)
        assert job.fit_id, job.error
    service.station_tec.roll_up(at_s + 1)
