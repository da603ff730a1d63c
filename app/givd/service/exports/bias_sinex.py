"""The estimated code biases as Bias-SINEX: one solution for each fit in force during a span."""

from dataclasses import replace

from givd.errors import InputError, LimitError
from givd.formats.products.bias_sinex import (
    AGENCY,
    MAX_STATION_NAME_LENGTH,
    Solution,
    write_bias_solutions,
)
from givd.gnss.biases import Biases
from givd.gnss.timescales import DAY_S, to_datetime
from givd.models.catalogue import BIAS_MODEL, BIAS_MODELS
from givd.service.app import Service
from givd.service.errors import NoValidFit
from givd.service.exports.kinds import FileProduct, Span

MAX_SPAN_DAYS = 31


def write(service: Service, span: Span) -> bytes:
    if (model := span.model or BIAS_MODEL) not in BIAS_MODELS:
        raise InputError(f"only the {' and '.join(BIAS_MODELS)} models estimate biases.")
    if span.end_s < span.start_s:
        raise InputError("the end is before the start.")
    if span.end_s - span.start_s > MAX_SPAN_DAYS * DAY_S:
        raise LimitError(f"a file of biases covers up to {MAX_SPAN_DAYS} days.")
    solutions = _solutions(service, model, span)
    if not has_totals(solutions):
        raise NoValidFit(model, span.start_s)
    comments = ["Each solution is valid while its fit was in force, and uses only earlier data."]
    return write_solutions(solutions, service.clock(), comments, service.settings.simulated)


def has_totals(solutions: list[Solution]) -> bool:
    """Whether a file would hold any satellite: residual biases are not written."""
    return any(bias.kind == "total" for each in solutions for bias in each.biases.satellites)


def long_names(solutions: list[Solution]) -> set[str]:
    """The stations whose names the format cannot hold."""
    stations = {bias.station for each in solutions for bias in each.biases.receivers}
    return {name for name in stations if len(name) > MAX_STATION_NAME_LENGTH}


def write_solutions(
    solutions: list[Solution], created_s: float, comments: list[str], simulated: bool
) -> bytes:
    """A file without the stations of `long_names`, which a comment lists."""
    if simulated:
        comments = ["SIMULATED DATA: not real satellites or receivers.", *comments]
    if too_long := long_names(solutions):
        comments = [*comments, f"Left out, as their names do not fit: {' '.join(sorted(too_long))}"]
    kept = [_without(each, too_long) for each in solutions]
    return write_bias_solutions(kept, created_s, comments)


def file_name(span: Span) -> str:
    return f"{AGENCY}0OPSRTS_{to_datetime(span.start_s):%Y%j%H%M}_00U_00U_DSB.BIA"


def _solutions(service: Service, model: str, span: Span) -> list[Solution]:
    """In order of time, cut to the span. For an instant, the whole life of the fit in force."""
    if span.start_s == span.end_s:
        fit = service.fits.require(model, span.start_s).fit
        return [Solution(fit.biases or Biases(), fit.issued_at_s, fit.valid_until_s)]
    solutions, until_s = [], span.end_s
    # Fits are issued at whole seconds.
    while until_s > span.start_s and (stored := service.fits.newest(model, until_s - 1e-3)):
        fit = stored.fit
        start_s, end_s = max(fit.issued_at_s, span.start_s), min(fit.valid_until_s, until_s)
        if start_s < end_s:
            solutions.append(Solution(fit.biases or Biases(), start_s, end_s))
        until_s = fit.issued_at_s
    return solutions[::-1]


def _without(solution: Solution, stations: set[str]) -> Solution:
    receivers = tuple(bias for bias in solution.biases.receivers if bias.station not in stations)
    return solution._replace(biases=replace(solution.biases, receivers=receivers))


BIAS_SINEX = FileProduct(write, file_name)
