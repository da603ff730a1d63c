"""Refuses a query that a route would answer as if part of it had not been sent.

A name that resembles no parameter, such as a cache buster, is let through.
"""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from fastapi import Request
from fastapi.dependencies.models import Dependant

from givd.api.schemas.parameters import CLOCK
from givd.errors import InputError

MAX_PARAMETERS = 50
# What would change an answer, and other words for it. The first is the name that routes use.
_SYNONYMS = [
    words.split()
    for words in (
        "at time date datetime epoch when utc instant as_of day",
        "start from since begin after start_time start_date",
        "end to until till stop before end_time end_date",
        "model models method",
        "frequency freq frequency_hz frequency_mhz band signal",
        "format fmt output",
        "limit count size max per_page page_size",
        "offset skip page next_offset",
        "satellites satellite sat sats prn sv system systems",
        "station stations site receiver",
        "zone tz timezone time_zone",
        "step_s step",
        "interval_s interval",
        "cutoff_s cutoff",
        "resolution_deg resolution",
        "latitude_deg latitude lat",
        "longitude_deg longitude lon lng",
        "azimuth_deg azimuth az",
        "elevation_deg elevation el",
        "label name filename",
        "calibration",
    )
]
_NAME_BY_WORD = {word: words[0] for words in _SYNONYMS for word in words}
_TIME = re.compile(r"\d{4}-\d\d-\d\d")


async def read_query(request: Request) -> None:
    """Runs before every route's own parameters are read."""
    CLOCK.set(request.app.state.service.clock)
    route, query = request.scope["route"], request.query_params
    if not query or not route.path.startswith("/v1/"):
        return
    if len(query) > MAX_PARAMETERS:
        raise InputError(f"the query has more than {MAX_PARAMETERS} parameters.")
    known = list(_parameters(route.dependant))
    for name, value in query.items():
        if name in known:
            if len(set(query.getlist(name))) > 1:
                raise InputError(f"{name} is given more than once, with different values.")
        elif (meant := _meant(name[:40], value, known)) in known:
            raise InputError(f"unknown parameter {name[:40]!r}; did you mean {meant}?")
        # Routes that offer no format answer in JSON, and the console's are private to its page.
        elif meant and route.include_in_schema and (meant, value.lower()) != ("format", "json"):
            takes = ", ".join(known) or "none in the URL"
            raise InputError(f"unknown parameter {name[:40]!r}; this route takes {takes}.")


def _parameters(dependant: Dependant) -> Iterator[str]:
    for field in dependant.query_params:
        yield from getattr(field.field_info.annotation, "model_fields", [field.alias])
    for inner in dependant.dependencies:
        yield from _parameters(inner)


def _meant(name: str, value: str, known: Sequence[str]) -> str | None:
    if name.startswith("_"):
        return None
    word = name.strip().lower().replace("-", "_").removeprefix("amp;").removesuffix("[]")
    if word in _NAME_BY_WORD:
        return _NAME_BY_WORD[word]
    if word in ("t", "ts", "timestamp"):  # with a number, these are cache busters
        return "at" if _TIME.match(value) else None
    for close in get_close_matches(word, known, 1, 0.75):
        return close
    for close in get_close_matches(word, _NAME_BY_WORD, 1, 0.85):
        return _NAME_BY_WORD[close]
    return "at" if _TIME.match(value) and {"at", "start"} & set(known) else None
