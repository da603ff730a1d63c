"""Scores NeQuick-G beside givd's models, with its ionisation level fitted to the same network.

Takes the file and site options of `givd evaluate`; any other option is passed on to it.
NeQuick-G needs NumPy 1 and is under the EUPL, so it runs in an environment of its own, which
the first run builds (with a C compiler) in the user's cache folder.
"""

import json
import math
import subprocess
import sys
import venv
from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pymap3d
from platformdirs import user_cache_path
from threadpoolctl import threadpool_limits

from givd.convert.files import convert_files
from givd.convert.inputs import read_sites
from givd.errors import FitError, GivdError, InputError
from givd.gnss.timescales import HOUR_S
from givd.models.fit import FitInputs
from givd.models.harmonic.shf import fit_shf
from givd.models.settings import ModelSettings
from givd.study.evaluation import Options, Targets
from givd.study.evaluation.arguments import instant_s, listed, read_truth
from givd.study.evaluation.ray_tables import write_rays
from givd.study.evaluation.targets import join
from givd.study.evaluation.trials import make_trials
from givd.tec.debias import debias

REQUIREMENT = "nequick==1.0.0"
RAY_LENGTH_M = 22e6  # about as far as a GPS satellite; the model has few electrons beyond


def parse_arguments():
    parser = ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("files", type=Path, nargs="+")
    for name in ("--orbits", "--biases"):
        parser.add_argument(name, type=Path, action="append", default=[])
    for name in ("--stations", "--truth"):
        parser.add_argument(name, type=Path)
    for name in ("--hold-out", "--systems", "--start", "--end"):
        parser.add_argument(name)
    parser.add_argument("--mask", type=float, default=15.0)
    parser.add_argument("--step", type=float, default=300.0, help="seconds between scored rays")
    parser.add_argument("--fit-rows", type=int, default=60, help="rows in each hourly fit")
    parser.add_argument("--environment", type=Path, default=user_cache_path("givd") / "nequick")
    return parser.parse_known_args()


def prepare_python(folder):
    python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    if not folder.exists():
        venv.create(folder, with_pip=True)
    if subprocess.run([python, "-I", "-c", "import nequick"], capture_output=True).returncode:
        subprocess.run([python, "-I", "-m", "pip", "install", "-q", REQUIREMENT], check=True)
    return python


def ray_ends(targets):
    """Time, then longitude, latitude and height of each end: NeQuick's order."""
    rays = targets.rays
    site = rays.latitude_deg, rays.longitude_deg, targets.height_m
    far = pymap3d.aer2geodetic(rays.azimuth_deg, rays.elevation_deg, RAY_LENGTH_M, *site)
    ends = [rays.time_s, site[1], site[0], site[2], far[1], far[0], far[2]]
    return np.column_stack(ends).tolist()


def hourly_tasks(trial, rows, sites, settings, given):
    """Each hour's rays, with a seeded sample of the other stations' rows of the hour before."""
    rows = rows[~np.isin(rows.station, list(trial.left_out))]
    issued_s = trial.targets.rays.time_s // HOUR_S * HOUR_S
    for at_s in np.unique(issued_s).tolist():
        age_s = at_s - rows.time_s
        past = rows[(age_s >= 0) & (age_s < HOUR_S) & (rows.elevation_deg > given.mask)]
        if past.is_raw.any():
            with suppress(FitError):
                past = debias(past, fit_shf(FitInputs(at_s, rows, sites, settings)).biases)
        if len(usable := np.flatnonzero(~past.is_raw)):
            sample = past[np.random.default_rng(0).permutation(usable)[: given.fit_rows]]
            yield Targets.observed(sample, sites), trial.targets[issued_s == at_s]


def predict(python, tasks):
    request = [
        {"rows": ray_ends(rows), "stec_tecu": rows.stec_tecu.tolist(), "rays": ray_ends(asked)}
        for rows, asked in tasks
    ]
    # Isolated, or this file would be imported in place of the package that it is named after.
    command = [python, "-I", Path(__file__).with_name("nequick_worker.py")]
    answer = subprocess.check_output(command, input=json.dumps(request), text=True)
    return np.concatenate(json.loads(answer))


def without_own_options(arguments):
    own = ArgumentParser(allow_abbrev=False)
    for name in ("--fit-rows", "--environment"):
        own.add_argument(name)
    return own.parse_known_args(arguments)[1]


def main():
    given, _ = parse_arguments()
    truth, python = read_truth(given.truth, given.hold_out), prepare_python(given.environment)
    converted = convert_files(
        given.files,
        orbits=given.orbits,
        biases=given.biases,
        sites=read_sites(given.stations),
        systems=given.systems,
    )
    converted.require_rows()
    rows, sites = converted.observations, converted.sites
    options = Options(
        start_s=instant_s(given.start, rows, -math.inf),
        end_s=instant_s(given.end, rows, math.inf),
        mask_deg=given.mask,
        step_s=given.step,
    )
    hold_out = listed((given.hold_out or "").upper())
    settings = ModelSettings.load()
    trials, _ = make_trials(rows, sites, hold_out, truth, settings, options)
    with threadpool_limits(1):
        tasks = [t for trial in trials for t in hourly_tasks(trial, rows, sites, settings, given)]
    if not tasks:
        raise InputError("no earlier observations to fit the ionisation level to.")
    answered = write_rays(join([asked for _, asked in tasks]), stec_tecu=predict(python, tasks))
    with TemporaryDirectory() as folder:
        table = Path(folder) / "NeQuick-G.csv"
        table.write_bytes(answered)
        arguments = [*without_own_options(sys.argv[1:]), f"--step={given.step}", "--compare", table]
        return subprocess.run([sys.executable, "-m", "givd", "evaluate", *arguments]).returncode


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (GivdError, OSError) as error:
        sys.exit(f"nequick: {error}")
