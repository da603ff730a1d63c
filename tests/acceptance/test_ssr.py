import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from givd.caster.mounts import MOUNTS, current_frames
from givd.formats.ssr import decode_vtec
from givd.service.scheduling.planning import enqueue_due
from givd.service.scheduling.runner import run_next
from givd.study.simulator import Simulator
from tests.support.acceptance import figure
from tests.support.datasets import QUIET
from tests.support.outside import program
from tests.support.scoring import evaluate_simulated
from tests.support.service import feed, open_service


@pytest.mark.usefixtures("data")
def test_ssr_is_no_worse_than_ashf_on_the_simulated_quiet_morning():
    span = "--warm-up", 300, "--start", "04:00", "--end", "04:15", "--jobs", 1
    models = evaluate_simulated(QUIET, "--models", "ssr,ashf", *span)
    ssr, ashf = (models[name]["overall"] for name in ("ssr", "ashf"))
    slant_tecu = figure("simulated SSR slant RMS, TECU", ssr["own"]["slant_rms_tecu"])
    assert slant_tecu <= ashf["own"]["slant_rms_tecu"]
    assert ssr["own"]["within_bound"] >= 0.999
    assert ssr["availability"] >= 0.99


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_str2str_receives_the_fit_in_force_from_givd_serve(database_url, tmp_path):
    str2str = program("str2str")
    now_s, simulator = time.time(), Simulator()
    with open_service(database_url, now_s, ("ssr",), catch_up_s=0, grace_s=0) as service:
        feed(service, simulator.sites, simulator.observe(now_s - 1500, now_s, step_s=300))
        assert current_frames(service, "VTEC_IGS") == b""
        enqueue_due(service)
        while run_next(service):
            pass
        expected = current_frames(service, "VTEC_IGS")
        sent = {mount: decode_vtec(current_frames(service, mount)) for mount in MOUNTS}
        assert {mount: (each.name, len(each.layers)) for mount, each in sent.items()} == {
            "VTEC_IGS": ("4076.201", 2),
            "VTEC_RTCM": ("1264", 2),
            "VTEC_IGS_1LAYER": ("4076.201", 1),
            "VTEC_RTCM_1LAYER": ("1264", 1),
        }
        service.clock.now_s += 900
        assert current_frames(service, "VTEC_IGS") == b""

    settings = {"DATABASE_URL": database_url, "DATA_DIR": str(tmp_path)}
    settings |= {"CASTER_USER": "rover", "CASTER_PASSWORD": "secret"}
    env = os.environ | {f"GIVD_{name}": value for name, value in settings.items()}
    command = sys.executable, "-m", "givd", "serve", "--port=0", "--caster-port=0", "--no-worker"
    received = tmp_path / "vtec.rtcm3"
    with running(*command, env=env, stdout=subprocess.PIPE) as server:
        address = next(m[1] for line in server.stdout if (m := re.search(r"ntrip://(\S+)", line)))
        source = f"ntrip://rover:secret@{address}/VTEC_IGS"
        with running(str2str, "-in", source, "-out", f"file://{received}", cwd=tmp_path):
            deadline_s = time.monotonic() + 60
            while not received.exists() or received.stat().st_size < len(expected):
                assert time.monotonic() < deadline_s
                time.sleep(0.1)
    assert server.returncode == 0
    # RTKLIB passes on the blank line that follows "ICY 200 OK", and any keep-alive.
    frame = received.read_bytes().lstrip(b"\r\n")[: len(expected)]
    assert decode_vtec(frame).layers == decode_vtec(expected).layers
