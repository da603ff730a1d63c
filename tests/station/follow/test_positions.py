"""Files of one name from two places are never merged."""

from dataclasses import replace

from tests.support.following import follower
from tests.support.receivers import SITE, calm_tecu, navic_files, rinex_of, simulate_track

TRACK = simulate_track(calm_tecu(), "I03", "C9A-C5A")


def north(distance_m):
    return replace(SITE, latitude_deg=SITE.latitude_deg + distance_m / 110_600)


def send_first_and_write_second(folder, site):
    navic_files(folder)[0].write_text(rinex_of(TRACK[:100], ecef_m=SITE.ecef_m))
    with follower(folder) as run:
        assert len(run.poll()) == 100
    (folder / "next.rnx").write_text(rinex_of(TRACK[100:], ecef_m=site.ecef_m))


def test_a_header_a_little_off_is_the_same_station(tmp_path):
    send_first_and_write_second(tmp_path, north(900))
    with follower(tmp_path) as run:
        assert len(run.poll()) == 140


def test_a_file_from_elsewhere_waits_until_the_station_is_moved(tmp_path):
    send_first_and_write_second(tmp_path, north(1100))
    with follower(tmp_path) as run:
        assert len(run.poll()) == len(run.poll()) == 0
        assert any("1.1 km from that of BANG's earlier files" in line for line in run.said)
    with follower(tmp_path, site=north(1100)) as run:
        assert len(run.poll()) == 140
