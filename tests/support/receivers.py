"""A simulated receiver with a known ionosphere, and its files."""

from dataclasses import replace

import numpy as np

from givd.gnss.geometry import Site
from givd.gnss.signals import SPEED_OF_LIGHT_M_S, delay_m, pair_frequencies_hz
from givd.gnss.timescales import calendar_s, to_datetime, utc_to_gps_s
from givd.gnss.tracks import Track

START_S = calendar_s(2024, 3, 21, 23) - 18
SITE = Site(13.0, 77.5, 900.0)
GEOSTATIONARY_KM = (5138.5, 41849.7, 0.0)  # at 83°E


def calm_tecu(epochs=240):
    return 40 + 10 * np.sin(np.arange(epochs) / 150)


def simulate_track(stec_tecu, satellite="G01", signals="C1C-C2W", noise_m=0.2, seed=0):
    random, count = np.random.default_rng(seed), len(stec_tecu)
    time_s = START_S + 30.0 * np.arange(count)
    range_m = 2.2e7 + 100 * (time_s - START_S)
    both_hz = pair_frequencies_hz(satellite[0], signals)
    codes = [range_m + delay_m(stec_tecu, hz) + random.normal(0, noise_m, count) for hz in both_hz]
    phases = [
        (range_m - delay_m(stec_tecu, hz) + random.normal(0, 1e-3, count)) * hz / SPEED_OF_LIGHT_M_S
        + random.integers(-999, 999)
        for hz in both_hz
    ]
    names = signals.replace("C", "L", 1).replace("-C", "-L")
    return Track(satellite, signals, names, *both_hz, time_s, *codes, *phases, time_s < 0)


def slip(track, at, high_cycles, low_cycles):
    after = np.arange(len(track)) >= at
    return replace(
        track,
        phase_high_cycles=track.phase_high_cycles + high_cycles * after,
        phase_low_cycles=track.phase_low_cycles + low_cycles * after,
    )


def record(text, label):
    return f"{text:<60}{label}\n"


def types_record(system, types):
    return record(f"{system}  {len(types):3d} {' '.join(types)}", "SYS / # / OBS TYPES")


def rinex_header(*records, version=3.04, ecef_m=SITE.ecef_m):
    return "".join(
        [
            record(f"{version:9.2f}{'':11}{'OBSERVATION DATA':20}M", "RINEX VERSION / TYPE"),
            record("bang00IND", "MARKER NAME"),
            record("".join(f"{value:14.4f}" for value in ecef_m), "APPROX POSITION XYZ"),
            *records,
            record("", "END OF HEADER"),
        ]
    )


def _clock(time_s):
    return f"{to_datetime(float(utc_to_gps_s(time_s))):%Y %m %d %H %M %S}.0000000"


def rinex_epoch(time_s, values, flag=0):
    """`values` maps each satellite to its fields; None leaves one blank."""
    lines = [f"> {_clock(time_s)}  {flag}{len(values):3d}"]
    for satellite, fields in values.items():
        lines.append(satellite + "".join(" " * 16 if v is None else f"{v:14.3f}  " for v in fields))
    return "\n".join(lines) + "\n"


def rinex_of(track, **header):
    types = [*track.signals.split("-"), *track.phases.split("-")]
    columns = track.code_high_m, track.code_low_m, track.phase_high_cycles, track.phase_low_cycles
    epochs = [rinex_epoch(t, {track.satellite: row}) for t, *row in zip(track.time_s, *columns)]
    return rinex_header(types_record(track.satellite[0], types), **header) + "".join(epochs)


def navic_files(folder, **header):
    """Two hours of I03 on S and L5 across midnight, and its orbit."""
    rinex, orbit = folder / "bang.rnx", folder / "navic.sp3"
    rinex.write_text(rinex_of(simulate_track(calm_tecu(), "I03", "C9A-C5A"), **header))
    position = "PI03" + "".join(f"{km:14.6f}" for km in GEOSTATIONARY_KM)
    epochs = [f"*  {_clock(START_S + 900 * i)}\n{position}\n" for i in range(10)]
    orbit.write_text("#dP2024  3 21\n%c M  cc GPS\n" + "".join(epochs) + "EOF\n")
    return rinex, orbit
