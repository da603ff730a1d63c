"""RTKLIB as a user of our files: its delays, and its positions at a station left out."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pymap3d
import pyrtklib

from givd.formats.files import read_bytes
from givd.formats.products.ionex import read_ionex
from givd.gnss.geometry import Site
from givd.gnss.mapping import ThinShell
from givd.gnss.signals import L1_HZ, metres_per_tecu
from givd.gnss.timescales import GPS_EPOCH_S, WEEK_S, format_time, to_datetime
from tests.support.acceptance import givd
from tests.support.datasets import SOUTH_AMERICA
from tests.support.outside import program

STATION = "BRAZ"
STEP_S = 300
OPTIONS = {
    "pos1-posmode": "single",
    "pos1-navsys": 1,
    "pos1-elmask": 15,
    "pos1-tropopt": "saas",
    "out-solformat": "xyz",
    "out-timeform": "tow",
}


def ionex_delays_m(path, rays):
    """At L1, by givd's reader."""
    maps = read_ionex(path)
    vtec_tecu = maps.vtec_tecu(rays.time_s, *rays.pierce_points_deg(maps.height_km, maps.radius_km))
    slant = ThinShell(maps.height_km, maps.radius_km).slant_factor(rays.elevation_deg)
    return metres_per_tecu(L1_HZ) * slant * vtec_tecu


def rtklib_ionex_delays_m(path, rays):
    """At L1, with the maps turned with the Sun as in positioning; NaN where RTKLIB has none."""
    navigation = pyrtklib.nav_t()
    pyrtklib.readtec(str(path), navigation, 0)
    delays_m = []
    for time_s, *angles_deg in zip(*vars(rays).values()):
        moment = pyrtklib.epoch2time(_doubles(*to_datetime(time_s).timetuple()[:6]))
        latitude, longitude, *sight = np.radians(angles_deg)
        place, delay_m = _doubles(latitude, longitude, 0), _doubles(0)
        ok = pyrtklib.iontec(moment, navigation, place, _doubles(*sight), 1, delay_m, _doubles(0))
        delays_m.append(delay_m[0] if ok else np.nan)
    return np.array(delays_m)


def _doubles(*values):
    array = pyrtklib.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        array[index] = float(value)
    return array


def unpacked(path, target):
    target.write_bytes(read_bytes(path))
    return target


@dataclass(frozen=True)
class Rover:
    """BRAZ on the South American day, as a GPS L1 receiver with broadcast orbits."""

    folder: Path
    start_s: float
    end_s: float

    def __post_init__(self):
        own = next(path for path in SOUTH_AMERICA.receiver_files if path.name.startswith(STATION))
        unpacked(own, self.folder / "rover.20o")
        unpacked(SOUTH_AMERICA.folder / "brdc0030.20n.gz", self.folder / "brdc0030.20n")

    @property
    def site(self):
        with (self.folder / "rover.20o").open() as lines:
            line = next(line for line in lines if "APPROX POSITION XYZ" in line)
        return Site.from_ecef(*map(float, line.split()[:3]))

    def errors_m(self, method, product=None, observations="rover.20o"):
        """North, east and up by GPS time, for each epoch that RTKLIB solves."""
        options = OPTIONS | {"pos1-ionoopt": method}
        inputs = [observations, "brdc0030.20n"]
        if method == "ionex-tec":
            options["file-ionofile"] = product
        elif product:
            inputs.append(product)
        (self.folder / "run.conf").write_text("".join(f"{k}={v}\n" for k, v in options.items()))
        start, end = (f"{to_datetime(s):%Y/%m/%d %H:%M:%S}" for s in (self.start_s, self.end_s - 1))
        times = ["-ts", *start.split(), "-te", *end.split(), "-ti", str(STEP_S)]
        command = [program("rnx2rtkp"), "-k", "run.conf", *times, *inputs]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=True)
        site, errors = self.site, {}
        for line in re.findall(r"^ *\d.*", done.stdout, re.MULTILINE):
            week, second, *ecef_m = map(float, line.split()[:5])
            east, north, up = pymap3d.ecef2enu(*ecef_m, *vars(site).values())
            errors[round(GPS_EPOCH_S + week * WEEK_S + second)] = north, east, up
        return errors

    def errors_of_corrected_file(self, *options):
        """With RTKLIB's own ionosphere off, on the file that `givd correct --rinex` writes."""
        inputs = self.folder / "rover.20o", "--orbits", self.folder / "brdc0030.20n"
        givd("correct", *inputs, *options, "--rinex", self.folder / "corrected.20o")
        return self.errors_m("off", observations="corrected.20o")

    def errors_by_correction(self, env):
        """With the files that `givd export` makes from a filled database, and with the others."""
        span = "--start", format_time(self.start_s), "--end", format_time(self.end_s)
        ours, log = self.folder / "givd0030.20i", self.folder / "givd.sbs"
        givd("export", "ionex", *span, "-o", ours, env=env)
        givd("export", "sbas-sbs", *span, "-o", log, env=env)
        code = unpacked(SOUTH_AMERICA.final_map, self.folder / "codg0030.20i")
        return {
            "none": self.errors_m("off"),
            "GPS broadcast": self.errors_m("brdc"),
            "CODE's final map": self.errors_m("ionex-tec", code.name),
            "givd IONEX": self.errors_m("ionex-tec", ours.name),
            "givd SBAS": self.errors_m("sbas", log.name),
        }


def replay_without_rover(env, *options):
    files = [path for path in SOUTH_AMERICA.receiver_files if not path.name.startswith(STATION)]
    givd("replay", *files, "--orbits", SOUTH_AMERICA.orbits, *options, env=env)


def rms_m(errors_m, epochs):
    """North, east, up and 3-D."""
    squares_m2 = np.mean([np.square(errors_m[epoch]) for epoch in epochs], axis=0)
    return np.sqrt([*squares_m2, squares_m2.sum()])


def shared_epochs(errors_by_correction):
    return sorted(set.intersection(*map(set, errors_by_correction.values())))
