import os
import signal
import subprocess
import sys
from collections import Counter, defaultdict

import numpy as np
import pyrtklib as rtk
import pytest

from givd.convert.inputs import read_orbits
from givd.formats.files import read_bytes
from givd.formats.rinex.observations import parse_rinex_obs
from givd.formats.rtcm.decoder import parse_rtcm, parse_rtcm_orbits
from givd.formats.rtcm.frames import Framer, message_number
from givd.gnss.arrays import rms
from givd.gnss.timescales import HOUR_S, calendar_s, gps_to_utc_s
from givd.station.stream.source import StreamTec
from givd.tec.levelling import level_track
from tests.support.acceptance import figure
from tests.support.server import metric
from tests.support.streams import (
    DAYS_S,
    GMSD,
    SIX_SYSTEMS,
    WEEK_END,
    epochs_of,
    frame,
    hatched,
    recorded,
    serving,
)


def satellite_name(number):
    name = rtk.Arr1Dchar(8)
    rtk.satno2id(number, name)
    return name.ptr


def rtklib_decode(name, options=""):
    """RTKLIB's code and phase by satellite, signal and time, and its decoder's last state."""
    state, values = rtk.rtcm_t(), {}
    rtk.init_rtcm(state)
    state.time.time = int(DAYS_S[name])
    for at, letter in enumerate(options):
        state.opt[at] = letter
    for payload in Framer(Counter()).payloads(recorded(name)):
        for byte in frame(payload):
            rtk.input_rtcm3(state, byte)
        if message_number(payload) % 10 == 7:
            for one in (state.obs.data[at] for at in range(state.obs.n)):
                time_s = float(gps_to_utc_s(one.time.time + one.time.sec))
                for at in range(len(one.code)):
                    if one.code[at] and one.P[at] and one.L[at]:
                        key = satellite_name(one.sat), rtk.code2obs(one.code[at]), time_s
                        values[key] = one.P[at], one.L[at]
    return values, state


@pytest.mark.parametrize(("name", "systems"), [(SIX_SYSTEMS, "CEGJR"), (WEEK_END, "CGJR")])
def test_recordings_agree_with_rtklib(data, name, systems):
    expected, state = rtklib_decode(name)
    # RTKLIB keeps one signal of each band, so it is asked again for L2's civil ones.
    for options in ("-GL2L -RL2C", "-GL2S", "-GL2X"):
        expected |= rtklib_decode(name, options)[0]
    now_s = calendar_s(2026, 1, 1)
    recording = parse_rtcm(recorded(name), name, "GIECRJ", station="TEST", near_s=now_s)
    errors, compared, phases_cycles = [], set(), defaultdict(list)
    for (satellite, code, time_s), (_, phase_cycles) in expected.items():
        phases_cycles[satellite, code[0], time_s].append(phase_cycles)
    for track in recording.tracks:
        for epoch in epochs_of(track):
            for side, code in enumerate((track.signals[1:3], track.signals[5:])):
                if theirs := expected.get((track.satellite, code, epoch.time_s)):
                    # The phase is chosen apart from the code, from the signals of the same band.
                    code_m, phase_cycles = epoch.values[1 + side :: 2]
                    on_band = phases_cycles[track.satellite, code[0], epoch.time_s]
                    errors += [code_m - theirs[0], np.abs(np.subtract(on_band, phase_cycles)).min()]
                    compared.add(track.satellite[0])
    assert compared >= set(systems)
    assert figure(f"{name}: signals compared", len(errors) // 2) > 5000
    assert figure("largest difference, m or cycles", np.abs(errors).max()) < 1e-4

    orbits, site = parse_rtcm_orbits(recorded(name), name, now_s), recording.site or GMSD
    time_s, when = recording.tracks[-1].time_s[-1:], rtk.gtime_t()
    when.time = int(time_s[0])
    when, angles_deg = rtk.utc2gpst(when), {}
    for satellite in orbits.satellites:
        position_m, clock = rtk.Arr1Ddouble(6), rtk.Arr1Ddouble(2)
        spare, health = rtk.Arr1Ddouble(1), rtk.Arr1Dint(1)
        number = rtk.satid2no(satellite)
        if number and rtk.satpos(
            when, when, number, 0, state.nav, position_m, clock, spare, health
        ):
            theirs = site.look_angles_deg(np.array([[position_m[axis] for axis in range(3)]]))
            ours = site.look_angles_deg(orbits.position_ecef_m(satellite, time_s))
            angles_deg[satellite] = np.abs(np.subtract(ours, theirs)).max()
    assert {name[0] for name in angles_deg} == {name[0] for name in orbits.satellites}
    assert figure("largest look angle difference, °", np.max([*angles_deg.values()])) < 0.01


@pytest.fixture(scope="module")
def bele(data):
    folder = data / "solar-maximum-2024-01-10"
    recording = parse_rinex_obs(read_bytes(next(folder.glob("BELE*"))), "BELE", "G")
    return recording, read_orbits([folder / "brdc0100.24n.gz"])


@pytest.mark.parametrize("hours", [(12, 15), (0, 3)])
def test_live_levelling_converges_to_the_files(bele, hours):
    """BELE, by day and among plasma bubbles, fed to the filter one epoch at a time."""
    recording, orbits = bele

    def look(satellite, time_s):
        return recording.site.look_angles_deg(orbits.position_ecef_m(satellite, time_s))

    first_s, last_s = (calendar_s(2024, 1, 10) + hour * HOUR_S for hour in hours)
    columns, high_epochs = [], 0
    for track in recording.tracks:
        track = track[(track.time_s >= first_s) & (track.time_s < last_s)]
        track = track[look(track.satellite, track.time_s)[1] >= 5]
        if len(track) < 60:
            continue
        elevation_deg = look(track.satellite, track.time_s)[1]
        whole, live = level_track(track, elevation_deg), hatched(epochs_of(track), look)
        at = np.searchsorted(track.time_s, live.time_s)
        error_tecu = np.where(whole.is_long[at], live.stec_tecu - whole.stec_tecu[at], np.nan)
        columns.append([error_tecu, live.sigma_tecu, live.time_s - live.arc, live.elevation_deg])
        high_epochs += (elevation_deg > 20).sum()
    error_tecu, sigma_tecu, age_s, elevation_deg = np.concatenate(columns, axis=1)
    known = np.isfinite(error_tecu)
    young = figure(f"{hours} h: RMS under 10 min", rms(error_tecu[known & (age_s < 600)]))
    old = figure("RMS after an hour", rms(error_tecu[known & (age_s > HOUR_S)]))
    assert old < min(1.0, young / 2)
    within = np.abs(error_tecu[known]) < 2 * sigma_tecu[known]
    assert figure("within two sigma", within.mean()) > 0.9
    assert figure("kept above 20°", (elevation_deg > 20).sum() / high_epochs) > 0.9


def test_push_sends_a_broken_stream_to_the_server(data, server, tmp_path):
    stream = recorded(SIX_SYSTEMS)
    unbroken = StreamTec("HIRO", near_s=DAYS_S[SIX_SYSTEMS])
    unbroken.feed(stream)
    unbroken.finish()
    site = parse_rtcm(stream[:20_000], "a", "G", station="HIRO", near_s=0).site
    token = server.register("HIRO", site)
    with serving(stream[:70_000], stream[65_000:], b"") as (port, _):
        command = [sys.executable, "-m", "givd", "push", f"tcp://127.0.0.1:{port}"]
        command += ["--station", "HIRO", "--date", "2022-12-13", "--server", server.url]
        command += ["--spool", tmp_path]
        env, pipe = os.environ | {"GIVD_STATION_TOKEN": token}, subprocess.PIPE
        with subprocess.Popen(command, env=env, stdout=pipe, stderr=pipe, text=True) as push:
            drops = (line for line in push.stderr if "connection was closed" in line)
            seen = [next(drops, None), next(drops, None)]
            push.send_signal(signal.SIGTERM)
            summary, said = push.communicate(timeout=60)
    assert all(seen)
    assert push.returncode == 0, said
    print(summary, said)
    stored = metric(server, "givd_observation_rows_total", result="accepted")
    assert figure("rows stored", stored) == len(unbroken.take_rows()) > 200
