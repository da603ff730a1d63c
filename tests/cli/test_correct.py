"""`givd correct` on a simulated NavIC receiver that has one frequency."""

import io

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from givd.cli import build_app
from givd.client.correct import Start, correct
from givd.client.rinex import correct_rinex
from givd.convert.inputs import read_orbits, read_single_frequency
from givd.errors import InputError
from givd.formats.rinex.rewriting import ObservationFile
from givd.gnss.signals import L5_HZ, S_HZ, SPEED_OF_LIGHT_M_S, delay_m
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


def navigation(folder, period_s=2.6e5):
    """With this period the cosine reaches the night, and gives about the true delay."""
    lines = [
        record(f"{3.04:9.2f}{'':11}{'N: GNSS NAV DATA':20}I", "RINEX VERSION / TYPE"),
        record("IRNA " + "".join(f"{v:12.4e}" for v in (3e-8, 0, 0, 0)), "IONOSPHERIC CORR"),
        record("IRNB " + "".join(f"{v:12.4e}" for v in (period_s, 0, 0, 0)), "IONOSPHERIC CORR"),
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


def test_a_depletion_deeper_than_the_start_raises_the_level_and_no_delay_is_negative(tmp_path):
    rinex, orbit = one_band(tmp_path)
    done = run(rinex, "--orbits", orbit, "--orbits", navigation(tmp_path, 9e4), "-o", "-")
    rows = pl.read_csv(io.StringIO(done.stdout))
    assert rows["start_m"].max() < 2  # and the depletion is 8.7 m deep
    assert rows["delay_m"].min() == 0
    assert np.std((rows["delay_m"].to_numpy() - delay_m(TRUE_TECU, L5_HZ))[140:180]) < 0.3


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


def corrected_file(folder, *options, band=L5):
    (rinex, orbit), target = one_band(folder, band), folder / "corrected.rnx"
    done = run(
        rinex, "--orbits", orbit, "--orbits", navigation(folder), "--rinex", target, *options
    )
    return target, done


@pytest.mark.parametrize(("remove", "column"), [("filter", "delay_m"), ("start", "start_m")])
def test_the_rinex_file_loses_the_delays_of_the_table(tmp_path, remove, column):
    target, done = corrected_file(tmp_path, "--remove", remove, "-o", "-")
    delays_m = pl.read_csv(io.StringIO(done.stdout))[column].to_numpy()
    (track,) = read_single_frequency(target).tracks
    np.testing.assert_allclose(TRACK.code_low_m - track.code_m, delays_m, atol=0.002)
    advance_m = (track.phase_cycles - TRACK.phase_low_cycles) * SPEED_OF_LIGHT_M_S / L5_HZ
    np.testing.assert_allclose(advance_m, delays_m, atol=0.002)
    assert "NavIC Klobuchar" in " ".join(line[:60].strip() for line in target.open())
    assert "240 rays corrected." in done.stderr


def test_a_file_with_no_carrier_can_lose_the_starts_delay(tmp_path):
    _, done = corrected_file(tmp_path, "--remove", "start", band=("C5A", TRACK.code_low_m))
    assert "Rays by source of the delay: NavIC Klobuchar, 240." in done.stderr


@pytest.mark.parametrize(("drop", "records"), [(True, 200), (False, 240)])
def test_rays_that_no_source_answers_are_counted(tmp_path, drop, records):
    rinex, orbit = one_band(tmp_path)
    late = constant("server", lambda rays: rays.time_s >= TRACK.time_s[40])
    file = ObservationFile(rinex.read_bytes(), "x")
    data, notes = correct_rinex(file, read_orbits([orbit]), [late], drop=drop)
    assert data.count(b"\nI03") == records
    assert "Rays with no correction: that no source answers, 40." in notes


def test_no_input_is_overwritten_and_no_file_is_corrected_twice(tmp_path):
    target, _ = corrected_file(tmp_path)
    rinex, orbit = one_band(tmp_path)
    orbits, original = ("--orbits", orbit, "--orbits", navigation(tmp_path)), rinex.read_bytes()
    (link := tmp_path / "link.rnx").symlink_to(rinex)
    for option, path in (("--rinex", rinex), ("--rinex", link), ("-o", rinex), ("--rinex", orbit)):
        with pytest.raises(InputError, match="never overwritten"):
            run(rinex, *orbits, option, path)
    assert rinex.read_bytes() == original
    with pytest.raises(InputError, match="two outputs"):
        run(rinex, *orbits, "--rinex", "-", "-o", "-")
    with pytest.raises(InputError, match="nothing to write"):
        run(rinex, *orbits)
    with pytest.raises(InputError, match="already removed"):
        run(target, *orbits, "--rinex", tmp_path / "twice.rnx")
    assert not (tmp_path / "twice.rnx").exists()
