"""`givd correct` on a simulated NavIC receiver that has one frequency."""

import io

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from givd.cli import build_app
from givd.client.correct import Start, correct
from givd.convert.inputs import read_orbits, read_single_frequency
from givd.errors import InputError
from givd.gnss.signals import L5_HZ, S_HZ, delay_m
from givd.models.prediction import Prediction
from tests.support.navigation import kepler_record
from tests.support.receivers import (
    calm_tecu,
    navic_files,
    record,
    rinex_epoch,
    rinex_header,
    simulate_track,
    types_record,
)

TRUE_TECU = calm_tecu() - 30 * np.exp(-(((np.arange(240) - 140) / 20) ** 2))
TRACK = simulate_track(TRUE_TECU, "I03", "C9A-C5A")
L5 = "C5A L5A", TRACK.code_low_m, TRACK.phase_low_cycles
S = "C9A L9A", TRACK.code_high_m, TRACK.phase_high_cycles


def one_band(folder, band=L5, **header):
    (rinex, orbit), (types, *columns) = navic_files(folder), band
    epochs = [rinex_epoch(t, {"I03": row}) for t, *row in zip(TRACK.time_s, *columns)]
    rinex.write_text(rinex_header(types_record("I", types.split()), **header) + "".join(epochs))
    return rinex, orbit


def navigation(folder):
    lines = [
        record(f"{3.04:9.2f}{'':11}{'N: GNSS NAV DATA':20}I", "RINEX VERSION / TYPE"),
        record("IRNA " + "".join(f"{v:12.4e}" for v in (3e-8, 0, 0, 0)), "IONOSPHERIC CORR"),
        record("IRNB " + "".join(f"{v:12.4e}" for v in (9e4, 0, 0, 0)), "IONOSPHERIC CORR"),
        record("", "END OF HEADER"),
    ]
    (folder / "navic.nav").write_text("".join(lines) + kepler_record("I09", "2024 03 21 22 00 00"))
    return folder / "navic.nav"


def run(*arguments):
    app = build_app(("correct",))
    return CliRunner().invoke(app, ["correct", *map(str, arguments)], catch_exceptions=False)


def constant(name, answers):
    return Start(name, lambda r: Prediction.of(np.full(len(r), 42.0), np.ones(len(r)), answers(r)))


@pytest.mark.parametrize(("band", "hz", "version"), [(L5, L5_HZ, 3.04), (S, S_HZ, 4.01)])
def test_the_files_only_frequency_is_followed_through_a_depletion(tmp_path, band, hz, version):
    rinex, orbit = one_band(tmp_path, band, version=version)
    orbits = "--orbits", orbit, "--orbits", navigation(tmp_path)
    done = run(rinex, *orbits, "-o", "-")
    rows = pl.read_csv(io.StringIO(done.stdout))
    assert " ".join(rows.columns[:6]) == "time satellite elevation_deg delay_m sigma_m depleted"
    assert rows["time"][0] == "2024-03-21T22:59:42Z"
    assert "Started from NavIC Klobuchar on 240 rows." in done.stderr
    assert np.std(rows["delay_m"].to_numpy() - delay_m(TRUE_TECU, hz)) < 0.3
    assert rows["depleted"][140]
    assert not rows["depleted"][:90].any()


def test_the_plot_is_a_png(tmp_path):
    (rinex, orbit), plot = one_band(tmp_path), tmp_path / "delays.png"
    run(rinex, "--orbits", orbit, "--orbits", navigation(tmp_path), "-o", "-", "--plot", plot)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_each_row_names_the_first_start_that_answered(tmp_path):
    rinex, orbit = one_band(tmp_path)
    first = constant(
        "server", lambda r: (r.time_s >= TRACK.time_s[20]) & (r.time_s < TRACK.time_s[50])
    )
    second = constant(
        "map", lambda r: (r.time_s >= TRACK.time_s[10]) & (r.time_s < TRACK.time_s[90])
    )
    done = correct(read_single_frequency(rinex), read_orbits([orbit]), [first, second])
    assert done.notes[-2:] == [
        "Started from server on 30 rows; then map on 50 rows.",
        "160 rows had no correction: 150 keep their ray's earlier level, and 10 have no delay.",
    ]
    rows = pl.read_csv(done.csv())
    assert rows["start"].gather([0, 10, 20, 90]).to_list() == [None, "map", "server", None]
    assert rows["delay_m"].null_count() == 10


def test_what_is_missing_is_named(tmp_path):
    rinex, orbit = one_band(tmp_path)
    with pytest.raises(InputError, match="no correction to start from"):
        run(rinex, "--orbits", orbit, "-o", "-")
    with pytest.raises(InputError, match=r"on 1575\.42 MHz\. It has L5"):
        run(rinex, "--orbits", orbit, "--frequency", "L1", "-o", "-")
    with pytest.raises(InputError, match="240 rows with no orbit"):
        run(rinex, "--orbits", navigation(tmp_path), "-o", "-")
    with pytest.raises(InputError, match="expected an IONEX map"):
        run(rinex, "--orbits", orbit, "--ionex", rinex, "-o", "-")
    one_band(tmp_path, ecef_m=(0, 0, 0))
    with pytest.raises(InputError, match=r"line 3: .* BANG's position with --stations"):
        run(rinex, "--orbits", orbit, "-o", "-")
