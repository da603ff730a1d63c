import numpy as np
import pytest

from givd.convert.files import convert_files
from givd.errors import InputError
from givd.formats.products.ionex import read_ionex
from givd.formats.tables.observations import write_csv
from givd.gnss.geometry import Site
from tests.support.receivers import SITE, START_S, calm_tecu, navic_files, rinex_of, simulate_track


def bias_sinex(folder, *rows):
    lines = [
        f" DSB  I    {prn:3} {station:9} C5A  C9A  2024:081:00000 2024:083:00000 ns {ns:23.4f} 0.1"
        for prn, station, ns in rows
    ]
    (folder / "navic.bia").write_text("\n".join(["%=BIA 1.00", *lines]))
    return folder / "navic.bia"


def test_navic_rinex_becomes_raw_rows(tmp_path):
    rinex, orbit = navic_files(tmp_path)
    converted = convert_files([rinex], orbits=[orbit])
    rows = converted.observations
    assert rows.links == (("BANG", "I03", "C9A-C5A"),)
    assert rows.is_raw.all()
    assert rows.stec_tecu == pytest.approx(calm_tecu(), abs=0.3)
    assert converted.sites["BANG"].latitude_deg == pytest.approx(SITE.latitude_deg)


def test_an_arc_runs_on_across_midnight_and_overlapping_files(tmp_path):
    whole, orbit = navic_files(tmp_path)
    track = simulate_track(calm_tecu(), "I03", "C9A-C5A")
    for name, rows in (("late", slice(120, None)), ("early", slice(125))):
        (tmp_path / name).write_text(rinex_of(track[rows]))
    joined = convert_files([tmp_path / "late", tmp_path / "early"], orbits=[orbit]).observations
    assert set(joined.arc) == {START_S}
    assert write_csv(joined) == write_csv(convert_files([whole], orbits=[orbit]).observations)


def test_rows_are_debiased_only_where_both_biases_are_known(tmp_path):
    rinex, orbit = navic_files(tmp_path)
    table = tmp_path / "raw.csv"
    table.write_bytes(write_csv(convert_files([rinex], orbits=[orbit]).observations))
    half = convert_files([table], biases=[bias_sinex(tmp_path, ("I03", "", 2))])
    assert half.observations.is_raw.all()
    assert "stays raw on I03" in half.notes[0]
    both = bias_sinex(tmp_path, ("I03", "", 2), ("I", "BANG", 8))
    rows = convert_files([table], biases=[both]).observations
    # Ten nanoseconds more delay on L5 than on S look like 13.2485 TECU.
    assert rows.removed_bias_tecu == pytest.approx(13.2485, abs=1e-3)
    assert rows.raw_tecu == pytest.approx(half.observations.stec_tecu)


def test_a_given_position_overrules_the_header(tmp_path):
    rinex, orbit = navic_files(tmp_path)
    converted = convert_files([rinex], orbits=[orbit], sites={"BANG": Site(0, 83)})
    assert converted.observations.elevation_deg == pytest.approx(90, abs=0.01)
    assert "header position is 1,5" in converted.notes[0]


def test_errors_say_what_to_give(tmp_path):
    rinex, orbit = navic_files(tmp_path, ecef_m=(0, 0, 0))
    with pytest.raises(InputError, match=r"line 3: .*0 0 0.*BANG's position with --stations"):
        convert_files([rinex], orbits=[orbit])
    for paths in ([rinex], [orbit]):
        with pytest.raises(InputError, match="with --orbits"):
            convert_files(paths)
    with pytest.raises(InputError, match="NavIC"):
        convert_files([rinex], systems="GX")


def test_two_receivers_at_one_site_agree_within_their_sigmas(data):
    day = data / "south-america-2020-01-03"
    paths = sorted(day.glob("obs/ARE*"))
    rows = convert_files(paths, orbits=[day / "COD20865.EPH.Z"], systems="G").observations
    a, b = (rows[(rows.station == name) & (rows.elevation_deg > 15)] for name in ("AREG", "AREQ"))
    keys = [np.char.add(part.satellite, part.time_s.astype(str)) for part in (a, b)]
    _, in_a, in_b = np.intersect1d(*keys, return_indices=True)
    difference = a.raw_tecu[in_a] - b.raw_tecu[in_b]
    sigma = np.hypot(a.sigma_tecu[in_a], b.sigma_tecu[in_b])
    normalised = ((difference - difference.mean()) / sigma).std()
    print(f"{len(in_a)} rays: scatter {difference.std():.2f} TECU, {normalised:.2f} of sigma")
    assert len(in_a) > 15_000
    assert difference.std() < 0.9
    assert 0.6 < normalised < 1.2


def test_debiased_tec_overhead_matches_codes_map(data):
    # Over Brussels, where the map is at its best; at the magnetic equator the two differ by 3 TECU.
    day = data / "europe-2020-10-29"
    files, maps = list(day.glob("obs/BRUX*")), read_ionex(day / "codg3030.20i.Z")
    converted = convert_files(
        files, orbits=[day / "COD21294.EPH.Z"], biases=[day / "codg3030.20i.Z"]
    )
    rows = converted.observations
    rows = rows[(rows.elevation_deg > 70) & ~rows.is_raw & (rows.time_s > maps.time_s[0])]
    vtec = maps.vtec_tecu(rows.time_s, *rows.rays(converted.sites).pierce_points_deg(450))
    assert len(rows) > 1000
    assert np.sqrt(np.mean((rows.stec_tecu - vtec) ** 2)) < 1.0


def test_a_station_with_no_position_does_not_cost_the_others(tmp_path):
    good, orbit = navic_files(tmp_path)
    bad = tmp_path / "triv.rnx"
    track = simulate_track(calm_tecu(), "I03", "C9A-C5A")
    bad.write_text(rinex_of(track, ecef_m=(0, 0, 0)).replace("bang", "triv"))
    alone = write_csv(convert_files([good], orbits=[orbit]).observations)
    for jobs in (1, 3):
        converted = convert_files([bad, good], orbits=[orbit], jobs=jobs, keep_going=True)
        assert write_csv(converted.observations) == alone
        assert list(converted.failed) == [bad]
        with pytest.raises(InputError, match="1 of 2 files"):
            converted.require_all_files()
    with pytest.raises(InputError, match="TRIV's position"):
        convert_files([bad, good], orbits=[orbit])
