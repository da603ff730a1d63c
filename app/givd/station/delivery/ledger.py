"""What has been sent of each arc, so that later rows continue it without a step.

The server keeps the first row it gets, but an arc's best level changes as the arc grows, and so do
the biases. New rows take the best level at once, and `level_tecu` says how far it moved. The bias
is slewed towards the best one more slowly than the carrier phase noise, as is the level of an arc
that was sent without `level_tecu`.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from givd.gnss.arcs import arc_starts
from givd.gnss.arrays import Bools, Floats
from givd.gnss.observations import NO_ARC, Link, Observations
from givd.tec.slips import MAX_GAP_S

LEVEL_SLEW_TECU_S = 0.1 / 60
BIAS_SLEW_TECU_S = 1.0 / 3600
LATE_SLIP_S = 600.0  # how far back new epochs can reveal a slip
MAX_SPANS_PER_LINK = 32
_SAME_TIME_S = 1e-4


@dataclass(frozen=True)
class SentSpan:
    """An unbroken run of sent rows, and the values of its last one."""

    first_s: float
    last_s: float
    arc: int
    raw_tecu: float
    bias_tecu: float  # NaN if the arc was sent raw
    level_tecu: float = np.nan
    # Of a table's times, so that a later table may fill its gaps; NaN where every epoch was sent.
    checksum: float = np.nan
    rows: int = 0

    def covers(self, time_s: Floats) -> Bools:
        """Marks the epochs that are known to have been sent."""
        inside = (time_s >= self.first_s - _SAME_TIME_S) & (time_s <= self.last_s + _SAME_TIME_S)
        if np.isnan(self.checksum) or self.checksum == _checksum(time_s[inside]):
            return inside
        even_s = np.linspace(self.first_s, self.last_s, self.rows)
        was_even = self.checksum == _checksum(even_s)
        return np.isin(np.rint(1000 * time_s), np.rint(1000 * even_s)) & was_even


@dataclass
class Ledger:
    spans: dict[Link, list[SentSpan]] = field(
        default_factory=dict
    )  # the last one touched comes last
    spans_per_link: int = MAX_SPANS_PER_LINK

    def admit(self, rows: Observations) -> Observations:
        """The rows not sent before, made to join those that were. They count as sent from now."""
        rows = rows.sorted()
        edges = np.searchsorted(rows.link, np.arange(len(rows.links) + 1))
        runs = []
        for link, (first, end) in zip(rows.links, pairwise(edges)):
            own, spans = rows[first:end].compact(), self.spans.setdefault(link, [])
            for arc in _split_arcs(own):
                runs += [_admit_run(arc, *run, spans) for run in _unsent(arc.time_s, spans)]
            del spans[: -self.spans_per_link]
        return Observations.concatenate(runs)

    def newest_s(self, station: str, system: str, signals: str) -> float:
        """The time of the last row sent of one receiver's pair."""
        own = (
            span.last_s
            for link, spans in self.spans.items()
            if (link.station, link.system, link.signals) == (station, system, signals)
            for span in spans
        )
        return max(own, default=-np.inf)


def _split_arcs(rows: Observations) -> list[Observations]:
    """Rows with no arc number are split at their gaps, which a later table may fill."""
    step_s = np.diff(rows.time_s)
    max_gap_s = max(MAX_GAP_S, 1.5 * float(np.median(step_s)) if len(step_s) else 0.0)
    starts = np.flatnonzero(arc_starts(rows.time_s, rows.arc, max_gap_s=max_gap_s))
    return [rows[first:end] for first, end in pairwise([*starts, len(rows)])]


def _unsent(time_s: Floats, spans: list[SentSpan]) -> list[tuple[int, int]]:
    """The index ranges of the epochs that no span covers."""
    new = np.ones(len(time_s), dtype=bool)
    for span in spans:
        if span.last_s + _SAME_TIME_S >= time_s[0]:
            new &= ~span.covers(time_s)
    edges = np.flatnonzero(np.diff(new, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))


def _checksum(time_s: Floats) -> float:
    """A whole number, so that the sums of two runs add up exactly."""
    return float(np.sum(np.rint(1000 * time_s) % 1_000_003 + 1))


def _admit_run(arc: Observations, first: int, end: int, spans: list[SentSpan]) -> Observations:
    run, first_s = arc[first:end], float(arc.time_s[first])
    checksum = _checksum(run.time_s) if np.isnan(run.level_tecu).all() else np.nan
    count = len(run)
    if sent := next((span for span in spans if _continues(arc, first, span)), None):
        spans.remove(sent)
        checksum, count = checksum + sent.checksum, count + sent.rows
        level_gap_tecu = sent.raw_tecu - arc.raw_tecu[first - 1] if first else 0.0
        if np.isfinite(sent.level_tecu + run.level_tecu[0] + level_gap_tecu):
            moved_tecu = (
                sent.level_tecu - level_gap_tecu - arc.level_tecu[first - 1] if first else 0
            )
            run, level_gap_tecu = replace(run, level_tecu=run.level_tecu + moved_tecu), 0.0
        elif np.isnan(sent.level_tecu):
            run = replace(run, level_tecu=np.full(len(run), np.nan))
        run, first_s = _slew_from_sent(run, sent, level_gap_tecu), sent.first_s
    elif first and run.arc[0] != NO_ARC:  # a separate level needs a separate arc number
        run = replace(run, arc=np.full(len(run), int(first_s) % 2**31))
    last = float(run.time_s[-1]), int(run.arc[-1]), float(run.raw_tecu[-1])
    bias_tecu, level_tecu = float(run.removed_bias_tecu[-1]), float(run.level_tecu[-1])
    spans.append(SentSpan(first_s, *last, bias_tecu, level_tecu, checksum, count))
    return run


def _continues(arc: Observations, first: int, sent: SentSpan) -> bool:
    if first == 0:  # a stream gives each row once, and only its arc number links it to the last
        # Live levelling withholds suspect epochs, so its arcs can have longer gaps.
        max_gap_s = np.inf if sent.arc != NO_ARC and np.isfinite(sent.level_tecu) else MAX_GAP_S
        return bool(arc.arc[0] == sent.arc and 0 < arc.time_s[0] - sent.last_s <= max_gap_s)
    slipped = arc.arc[0] != sent.arc and arc.time_s[0] > max(
        sent.first_s, sent.last_s - LATE_SLIP_S
    )
    return bool(abs(arc.time_s[first - 1] - sent.last_s) <= _SAME_TIME_S and not slipped)


def _slew_from_sent(run: Observations, sent: SentSpan, level_gap_tecu: float) -> Observations:
    if sent.arc == NO_ARC or np.isnan([sent.raw_tecu, level_gap_tecu, *run.raw_tecu[:1]]).any():
        return run  # a table that was levelled and debiased elsewhere
    since_s = run.time_s - sent.last_s
    lag_tecu = _shrink(level_gap_tecu, LEVEL_SLEW_TECU_S * since_s)
    best_tecu = np.where(run.is_raw, sent.bias_tecu, run.removed_bias_tecu)
    bias_tecu = best_tecu + _shrink(sent.bias_tecu - best_tecu, BIAS_SLEW_TECU_S * since_s)
    return replace(
        run,
        stec_tecu=run.raw_tecu + lag_tecu - np.nan_to_num(bias_tecu),
        is_raw=np.isnan(bias_tecu),  # an arc that began raw stays raw
        removed_bias_tecu=bias_tecu,
        arc=np.full(len(run), sent.arc),
        sigma_tecu=np.hypot(run.sigma_tecu, lag_tecu),
    )


def _shrink(gap: Floats | float, by: Floats) -> Floats:
    """`gap` moved towards zero by `by`, and no further."""
    return np.sign(gap) * np.maximum(np.abs(gap) - by, 0.0)
