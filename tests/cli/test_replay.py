from typer.testing import CliRunner

from givd.cli import build_app
from givd.gnss.timescales import format_time
from givd.service.admin.priors import Priors
from givd.service.scheduling.runner import gather_inputs
from tests.support.navigation import kepler_record, navigation_file
from tests.support.service import hour, open_service, simulated


def test_replay_needs_positions_then_fits_and_is_harmless_to_repeat(database_url, tmp_path):
    sites, batch = simulated(hour(4.1), hour(5))
    names = ("station", "satellite", "signals", "azimuth_deg", "elevation_deg", "stec_tecu")
    rows = zip(map(format_time, batch.time_s), *(getattr(batch, name) for name in names))
    places = [(name, s.latitude_deg, s.longitude_deg, s.height_m) for name, s in sites.items()]
    table, stations = tmp_path / "table.csv", tmp_path / "stations.csv"
    for path, lines in [
        (table, [("time", *names), *rows]),
        (stations, [("station", "latitude_deg", "longitude_deg", "height_m"), *places]),
    ]:
        path.write_text("\n".join(",".join(map(str, line)) for line in lines))

    def run(*options):
        runner = CliRunner(env={"GIVD_DATABASE_URL": database_url, "GIVD_MODELS": "ashf"})
        return runner.invoke(build_app(("replay",)), ["replay", str(table), *options])

    assert "--stations" in str(run().exception)
    first = run("--stations", str(stations))
    assert first.exit_code == 0
    assert f"{len(batch):,} rows stored, 0 duplicates" in first.stdout
    assert "ashf: 1 fitted" in first.stdout
    second = run()
    assert second.exit_code == 0
    assert "No slot has new data" in second.stdout

    orbits = tmp_path / "brdc.rnx"
    orbits.write_bytes(navigation_file(kepler_record(date="2024 03 21 02 00 00", week=2306)))
    for option in ("--orbits", "--biases"):
        assert run(option, str(orbits)).exit_code == 0
        with open_service(database_url, hour(6)) as service:
            assert [file.label for file in Priors(service.database).list()] == ["brdc.rnx"]
            delay, *_ = gather_inputs(service, "layered", hour(5)).published
        assert (delay.satellite, delay.is_broadcast) == ("G07", True)
