"""The figures as tables of text, for the terminal and the report alike."""

from collections.abc import Callable
from typing import NamedTuple

from givd.study.evaluation.result import HINDSIGHT, REAL_TIME, Evaluation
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


def ranking(result: Evaluation) -> TextTable:
    """The models from best to worst."""
    kind, errors_tecu = _ranked(result)
    least_tecu = next(iter(errors_tecu.values()), 0.0)
    rows = [["model", "rank", "timing", kind, "× best", "slant", "answered %", "in bound %"]]
    for name in dict.fromkeys([*errors_tecu, *result.scores]):
        score, error_tecu = result.scores[name].overall, errors_tecu.get(name)
        better = [other for other in errors_tecu.values() if other < (error_tecu or 0)]
        rows.append(
            [
                name,
                "-" if error_tecu is None else str(len(better) + 1),
                result.timing.get(name, REAL_TIME),
                _number(error_tecu),
                _number(error_tecu / least_tecu if error_tecu and least_tecu >= 0.005 else None),
                _number(score.common.slant_rms_tecu),
                *map(percent, (score.availability, score.own.within_bound)),
            ]
        )
    title = f"Ranked by {kind} RMS error in TECU, on the {result.common_rays:,} common rays"
    return TextTable(title, rows if kind == "dSTEC" else [row[:5] + row[6:] for row in rows])


def verdict(result: Evaluation) -> str:
    """The best of the real-time models, and of those with hindsight."""
    kind, errors_tecu = _ranked(result)
    sentences = []
    for timing, words in ((REAL_TIME, "in real time"), (HINDSIGHT, "with hindsight")):
        for name in [n for n in errors_tecu if result.timing.get(n, REAL_TIME) == timing][:1]:
            sentences.append(f"Best {words}: {name}, {errors_tecu[name]:.2f} TECU {kind}.")
    if HINDSIGHT in result.timing.values():
        sentences.append("Hindsight means data from after each ray, which no live user has.")
    return " ".join(sentences)


def _ranked(result: Evaluation) -> tuple[str, dict[str, float]]:
    """Rising errors. In dSTEC, where the truth's own biases cancel, unless there are no arcs."""
    common = {name: scores.overall.common for name, scores in result.scores.items()}
    kind = "dSTEC" if any(own.dstec_rms_tecu is not None for own in common.values()) else "slant"
    errors_tecu = {name: getattr(own, f"{kind.lower()}_rms_tecu") for name, own in common.items()}
    known = [(name, tecu) for name, tecu in errors_tecu.items() if tecu is not None]
    return kind, dict(sorted(known, key=lambda pair: pair[1]))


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
    summary = [*ranking(result).lines(), verdict(result)]
    blocks = [[headline(result)], summary, *(t.lines() for t in tables(result)), result.notes]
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
