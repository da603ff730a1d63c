import json

import polars as pl
import pytest
from typer.testing import CliRunner

from givd.cli import build_app
from givd.formats.tables.observations import write_csv
from tests.support.fits import SIMULATOR, simulated_rows


def test_outside_answers_to_the_written_rays_are_scored_and_reported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rows.csv").write_bytes(write_csv(simulated_rows()))
    places = [{"station": name, **vars(site)} for name, site in SIMULATOR.sites.items()]
    pl.DataFrame(places).write_csv("sites.csv")
    held = places[2]["station"]

    def run(*more):
        common = f"evaluate rows.csv --stations sites.csv --hold-out {held.lower()} --start 05:00"
        arguments = [*common.split(), "--models", "ashf", *more]
        done = CliRunner().invoke(build_app(("evaluate",)), arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    assert f"at {held}, held out in turn; 2024-03-21T05:00:00Z" in run("--rays-out", "rays.csv")
    rays = pl.read_csv("rays.csv")
    assert "stec_tecu" not in rays.columns
    observed = pl.read_csv("rows.csv").select("time", "satellite", "stec_tecu", site="station")
    answered = rays.join(observed, ["site", "time", "satellite"])
    answered.with_columns(pl.col("stec_tecu") + 2, bound_tecu=3).write_csv("a&$_$.csv")

    document = json.loads(run("--compare", "a&$_$.csv", "--json", "--report", "out"))

    outside = document["models"]["a&$_$"]["overall"]
    assert (outside["rays"], outside["availability"]) == (len(rays), 1)
    assert outside["own"]["bias_tecu"] == pytest.approx(2, abs=1e-3)
    assert outside["own"]["dstec_rms_tecu"] == pytest.approx(0, abs=1e-3)
    page = (tmp_path / "out/index.html").read_text()
    assert "<td>a&amp;$_$</td><td>2.00</td>" in page
    assert page.count('src="data:image/png') == page.count("src=") == 7
