"""`givd plot`, and maps whose values can be worked out by hand."""

import numpy as np
from typer.testing import CliRunner

from givd.cli import build_app
from givd.formats.products.netcdf import MapProvenance, maps_dataset
from givd.gnss.geometry import Site
from givd.gnss.region import Region
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.maps import Maps
from tests.support.statistics import JUNE_S

SITES = {"BANG": Site(13.0, 77.5), "DEHR": Site(30.0, 78.0), "GUWA": Site(26.0, 91.5)}


def plot(*arguments, env=None):
    """What it printed."""
    words = ["plot", *map(str, arguments)]
    done = CliRunner().invoke(build_app(("plot",)), words, env=env, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def hourly_maps(day=0, extra_tecu=0, region="0,40,60,105", sites=SITES, **provenance):
    """Vertical TEC is the hour, plus the latitude, plus a tenth of the longitude."""
    hour = np.arange(24.0)
    maps = Maps.blank(
        JUNE_S + day * DAY_S + hour * HOUR_S, Region.parse(region), (240, 400, 850), 2.5
    )
    plane_tecu = maps.latitude_deg[:, None] + maps.longitude_deg / 10
    maps.vtec_tecu[:] = hour[:, None, None] + plane_tecu + extra_tecu
    maps.sigma_tecu[:], maps.roti_tecu_per_min[:] = 2, 0.1
    marks = {"is_final": True, "stations": tuple(sites), "sites": sites} | provenance
    return maps_dataset(maps, MapProvenance(**marks))
