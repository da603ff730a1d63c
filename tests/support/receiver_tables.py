"""Simulated files in the formats of the Accord receiver, GPS-TEC, Septentrio and tec-suite."""

import numpy as np

from givd.gnss.timescales import GPS_EPOCH_S, WEEK_S, utc_to_gps_s
from tests.support.receivers import GEOSTATIONARY_KM, SITE, calm_tecu, simulate_track

WEEK = 2306  # of the simulated receiver's start
ACCORD_NAMES = [
    "TOWC (s)",
    "PRN",
    "C/NO (dB-Hz)",
    "Azimuth (deg)",
    "Elevation (deg)",
    "PR (m)",
    "Carrier Delay (cycles)",
    "Satellite X Position (m)",
    "Satellite Y Position (m)",
    "Satellite Z Position (m)",
]


def navic_track(satellite="I03", epochs=60):
    return simulate_track(calm_tecu(epochs), satellite, "C9A-C5A")


def accord_rows(track, band, position_m=None, site=SITE):
    if position_m is None:
        position_m = np.tile(np.multiply(GEOSTATIONARY_KM, 1000), (len(track), 1))
    side = {"S": "high", "L5": "low"}[band]
    return np.column_stack(
        [
            (utc_to_gps_s(track.time_s) - GPS_EPOCH_S) % WEEK_S,
            np.full((len(track), 2), (int(track.satellite[1:]), 45)),
            *site.look_angles_deg(position_m),
            getattr(track, f"code_{side}_m"),
            getattr(track, f"phase_{side}_cycles"),
            position_m,
        ]
    )


def csv_of(rows, names=ACCORD_NAMES):
    lines = (",".join(f"{v:.3f}".removesuffix(".000") for v in row) for row in rows)
    return "\n".join([",".join(names), *lines]) + "\n"


def accord_csv(band):
    return csv_of(accord_rows(navic_track(), band))


def cmn(*rows, title='Unknown_station,\t"D:\\gps\\bang0810.24o"'):
    names = "MJdatet\t\t Time\t\t PRN\t Az\t Ele\t Lat\t Lon\t Stec\t Vtec\t S4"
    return "\r\n".join([f"{title}\r", "-12.5\t300.25\t900.0\r", names, *rows, ""])


def cmn_row(second, stec_tecu=30.0, prn=5):
    hour = second / 3600 if second else -24
    when = f"{60390 + second / 86400:.6f}\t{hour:.6f}"
    return f"{when}\t{prn:2}\t120.00\t45.00\t-13.000\t301.000\t{stec_tecu:.2f}\t22.00\t-99.000"


def ismr(minutes, number=5):
    """TEC of 20 + 0.1 TECU every 15 s, with the code alternately 1 TECU above and below."""
    rows = []
    for minute in minutes:
        tec = [f"{20 + 0.1 * (4 * minute + i - 3) + (-1) ** i:7.3f}, 0.100" for i in range(4)]
        first = f"{WEEK},{3600 + 60 * minute},{number:3},       758,120, 45"
        rows.append(",".join([first, *["  nan"] * 10, *tec, " 8000,744, 8000,45.0"]) + "\n")
    return "".join(rows)


def tec_suite(rows, sources="obs\\bang0810.24o.Z", columns="tsn, hour, el, az, tec.l1l2, tec.p1p2"):
    """Each row is phase TEC, code TEC and validity, 30 s apart from 01:00."""
    header = [
        f"Sources: {sources}, nav\\brdc.n",
        "Satellite: G05",
        "Site: bang",
        "Position (L, B, H): 300.25, -12.5, 900.0",
        f"Columns: {columns}, validity",
    ]
    lines = [
        f"{i:11} {1 + i / 120:14.11f}   45.00000   120.00000 {phase:21.3f} {code:10.3f} {flags:7}\n"
        for i, (phase, code, flags) in enumerate(rows)
    ]
    return "".join([*(f"# {line}\n" for line in header), *lines])
