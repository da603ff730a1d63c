"""Where a plot's numbers come from: the database, or rows read from files."""

import math

from givd.errors import InputError
from givd.gnss.observations import Observations
from givd.gnss.timescales import HOUR_S
from givd.service.app import Service
from givd.service.settings import Settings
from givd.tec.statistics.views import VIEWS, Question, ViewTable, from_rows


def from_files(
    rows: Observations,
    station: str | None,
    question: Question,
    start_s: float | None,
    end_s: float | None,
) -> ViewTable:
    inside = (rows.time_s >= (start_s or -math.inf)) & (rows.time_s < (end_s or math.inf))
    return from_rows(rows[inside], station, question)


def from_database(
    settings: Settings,
    station: str | None,
    question: Question,
    start_s: float | None,
    end_s: float | None,
) -> ViewTable:
    """With no span, the one that ends with the station's newest row."""
    if station is None:
        raise InputError("give files to plot, or --station for stored data.")
    with Service.open(settings) as service:
        newest_s = service.stations.get(station).last_observation_s
        if start_s is None and end_s is None and newest_s is not None:
            end_s = (newest_s // HOUR_S + 1) * HOUR_S
        start_s, end_s = service.station_tec.span_s(question.view, start_s, end_s)
        # No worker may be running. The other views need only the biases.
        service.station_tec.roll_up(end_s if VIEWS[question.view].long_term else 0)
        return service.station_tec.ask(station, question, start_s, end_s)
