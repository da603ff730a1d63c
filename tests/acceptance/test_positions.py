"""RTKLIB at a station left out. `benchmarks/positions.py` does the whole day with every fit."""

import pytest

from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s
from tests.support.acceptance import figure
from tests.support.datasets import SOUTH_AMERICA
from tests.support.outside import program
from tests.support.positioning import Rover, replay_without_rover, rms_m, shared_epochs, unpacked

pytestmark = pytest.mark.usefixtures("data")

MIDNIGHT_S = calendar_s(2020, 1, 3)
FEW_SMALL_FITS = {
    "GIVD_NOWCAST__INTERVAL_S": "3600",
    "GIVD_NOWCAST__VALIDITY_S": "3900",
    "GIVD_NOWCAST__BASIS_RAYS": "200",
    "GIVD_SHF__INTERVAL_S": "43200",
    "GIVD_SHF__VALIDITY_S": "86400",
}


def test_a_corrected_file_is_nearly_as_good_as_rtklibs_own_use_of_the_same_map(tmp_path):
    rover = Rover(tmp_path, MIDNIGHT_S, MIDNIGHT_S + DAY_S)
    code = unpacked(SOUTH_AMERICA.final_map, tmp_path / "codg0030.20i")
    errors = {
        "the map": rover.errors_m("ionex-tec", code.name),
        "our file": rover.errors_of_corrected_file("--ionex", code),
    }
    epochs = shared_epochs(errors)
    assert len(epochs) >= 285  # of 288
    map_m, ours_m = (figure(f"BRAZ with {k}, m", rms_m(v, epochs)[3]) for k, v in errors.items())
    assert ours_m < 1.07 * map_m  # with no correction it is 2.2 times as large


def test_our_files_beat_the_gps_broadcast_at_a_station_left_out(database_url, tmp_path):
    program("rnx2rtkp")  # before the replay, which is slow
    env = {"GIVD_DATABASE_URL": database_url, "GIVD_REGION": SOUTH_AMERICA.region} | FEW_SMALL_FITS
    replay_without_rover(env, "--models", "nowcast", "--systems", "G")
    errors = Rover(tmp_path, MIDNIGHT_S + 12 * HOUR_S, MIDNIGHT_S + DAY_S).errors_by_correction(env)
    epochs = shared_epochs(errors)
    assert len(epochs) >= 140  # of 144
    error_m = {
        name: figure(f"BRAZ after noon, 3-D RMS with {name}, m", rms_m(own, epochs)[3])
        for name, own in errors.items()
    }
    for ours in ("givd IONEX", "givd SBAS"):
        assert error_m[ours] < error_m["GPS broadcast"]
        assert error_m[ours] < 0.6 * error_m["none"]
