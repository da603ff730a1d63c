from dataclasses import dataclass

import numpy as np
import pytest

from givd.formats.rinex.observations import parse_rinex_obs
from givd.gnss.signals import SPEED_OF_LIGHT_M_S, delay_m, pair_frequencies_hz
from givd.gnss.tracks import Track
from givd.tec.slant import slant_tec
from tests.support.receivers import (
    GEOSTATIONARY_KM,
    SITE,
    START_S,
    calm_tecu,
    record,
    rinex_of,
    simulate_track,
)


@dataclass
class StillOrbits:
    channel: int | None = None

    def position_ecef_m(self, satellite, time_s):
        return np.tile(np.multiply(GEOSTATIONARY_KM, 1e3), (len(time_s), 1))

    def glonass_channel(self, satellite, time_s):
        return self.channel


def glonass_tracks(*records):
    """On channel −7, where channel 0's frequencies would put TEC 0.5 % high."""
    both_hz, time_s = pair_frequencies_hz("R", "C1P-C2P", -7), START_S + 30.0 * np.arange(240)
    codes = [2.2e7 + delay_m(calm_tecu(), hz) for hz in both_hz]
    phases = [(4.4e7 - code) * hz / SPEED_OF_LIGHT_M_S for code, hz in zip(codes, both_hz)]
    track = Track("R10", "C1P-C2P", "L1P-L2P", *both_hz, time_s, *codes, *phases, time_s < 0)
    end = record("", "END OF HEADER")
    return parse_rinex_obs(
        rinex_of(track).replace(end, "".join(records) + end).encode(), "f"
    ).tracks


@pytest.mark.parametrize(
    ("records", "broadcast"), [([record("  1 R10 -7", "GLONASS SLOT / FRQ #")], None), ([], -7)]
)
def test_a_glonass_channel_comes_from_the_header_or_the_navigation_file(records, broadcast):
    rows, notes = slant_tec("BANG", SITE, glonass_tracks(*records), StillOrbits(broadcast))
    assert rows.stec_tecu == pytest.approx(calm_tecu(), abs=0.02)
    assert notes == []


def test_glonass_with_no_channel_is_reported():
    rows, notes = slant_tec("BANG", SITE, glonass_tracks(), StillOrbits())
    assert (len(rows), notes) == (0, ["BANG: skipped 240 rows with no GLONASS channel (R10)."])


def test_an_arc_runs_on_across_midnight_and_two_files():
    track = simulate_track(calm_tecu())
    whole, _ = slant_tec("BANG", SITE, [track], StillOrbits())
    joined, _ = slant_tec("BANG", SITE, [track[120:], track[:121]], StillOrbits())
    assert np.array_equal(joined.stec_tecu, whole.stec_tecu)
    assert set(joined.arc) == {START_S}
