"""The figures as tables of text, for the terminal and the report alike."""

from collections.abc import Callable
from typing import NamedTuple

from givd.study.evaluation.result import Evaluation
from givd.study.evaluation.scores import Figures, ModelScores, Score

BREAKDOWNS: dict[str, Callable[[ModelScores], dict[str, Score]]] = {
    "site": lambda scores: scores.by_site,
    "elevation (°)": lambda scores: scores.by_elevation,
    "local time (h)": lambda scores: scores.by_local_time,
}
_FIGURE_HEADINGS = ["slant", "dSTEC", "bias", "95 %", "bound", "in bound %", "dSTEC in %"]


class TextTable(NamedTuple):
    title: str
    rows: list[list[str]]  # headings first

    def lines(self) -> list[str]:
        first, *widths = (max(map(len, column)) for column in zip(*self.rows))
        return [
            self.title,
            *("  ".join([n.ljust(first), *map(str.rjust, rest, widths)]) for n, *rest in self.rows),
        ]


def headline(result: Evaluation) -> str:
    sites = list(next(iter(result.scores.values())).by_site)
    where = ", ".join(sites) if len(sites) <= 8 else f"{len(sites)} sites"
    how = "held out in turn" if result.left_out else "from the truth table"
    return (
        f"{len(result.targets):,} rays above {result.options.mask_deg:g}° at {where}, {how}; "
        f"{' to '.join(result.span)}."
    )


def tables(result: Evaluation) -> list[TextTable]:
    overall = {name: scores.overall for name, scores in result.scores.items()}
    common = [[name, *_figures(score.common)] for name, score in overall.items()]
    own = [[name, percent(s.availability), *_figures(s.own)] for name, s in overall.items()]
    return [
        TextTable(
            f"On the {result.common_rays:,} rays that every model answers "
            "(TECU; slant and dSTEC are RMS errors, bound is the median)",
            [["model", *_FIGURE_HEADINGS], *common],
        ),
        TextTable(
            "On each model's own answers", [["model", "answered %", *_FIGURE_HEADINGS], *own]
        ),
        *(_breakdown(result, by) for by in BREAKDOWNS),
    ]


def as_text(result: Evaluation) -> str:
    blocks = [[headline(result)], *(table.lines() for table in tables(result)), result.notes]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _breakdown(result: Evaluation, by: str) -> TextTable:
    groups = {name: BREAKDOWNS[by](scores) for name, scores in result.scores.items()}
    rows = [
        [name, *(_both_rms(score.common) for score in own.values())] for name, own in groups.items()
    ]
    headings = ["model", *next(iter(groups.values()))]
    return TextTable(f"Slant/dSTEC RMS by {by}, on the common rays", [headings, *rows])


def _both_rms(figures: Figures) -> str:
    return f"{_number(figures.slant_rms_tecu)}/{_number(figures.dstec_rms_tecu)}"


def _figures(own: Figures) -> list[str]:
    errors = own.slant_rms_tecu, own.dstec_rms_tecu, own.bias_tecu, own.p95_tecu
    shares = own.within_bound, own.dstec_within_bound
    return [*map(_number, (*errors, own.median_bound_tecu)), *map(percent, shares)]


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def percent(share: float | None) -> str:
    """Rounded down, so that 100.00 means every ray."""
    return _number(None if share is None else int(1e4 * share + 1e-9) / 100)
