"""The library's entry point: observations in memory to scores."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TypeAlias

from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias
from givd.models.final.estimator import FINAL_MODEL
from givd.models.prediction import Model, Prediction
from givd.models.settings import ModelSettings
from givd.study.evaluation.comparisons import timing_of
from givd.study.evaluation.lineup import line_up
from givd.study.evaluation.options import Options
from givd.study.evaluation.result import HINDSIGHT, Evaluation, Survey
from givd.study.evaluation.runs import FitLog, Run, play_all
from givd.study.evaluation.scores import common_rays, score_models
from givd.study.evaluation.targets import Targets, join, take
from givd.study.evaluation.trials import make_trials

# Given a title and a total, yields the function that advances a bar.
Progress: TypeAlias = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]


def evaluate(
    observations: Observations,
    sites: Mapping[str, Site],
    options: Options | None = None,
    *,
    hold_out: Sequence[str] = (),
    truth: Targets | None = None,
    settings: ModelSettings | None = None,
    compare: Mapping[str, Model] | None = None,
    progress: Progress = lambda _title, _total: nullcontext(lambda _: None),
    published: Sequence[PublishedBias] = (),
) -> Evaluation:
    """Score the models, and the outside ones in `compare`, on `hold_out` in turn or on `truth`."""
    options, settings = options or Options(), settings or ModelSettings.load()
    live = [name for name in options.models if name.lower() != FINAL_MODEL]
    has_final = len(live) < len(options.models)
    entries = line_up(live, options.sweeps, settings) if live or not has_final else []
    hold_out = [name if name in sites else name.upper() for name in hold_out]
    trials, notes = make_trials(observations, sites, hold_out, truth, settings, options)
    targets = join([trial.targets for trial in trials])
    final = settings if has_final else None
    survey = Survey.of(settings.region, trials[0].targets) if options.survey else None
    overhead = [survey.rays] if survey else []
    asked = [join([trials[0].targets.rays, *overhead]), *(t.targets.rays for t in trials[1:])]
    runs = [
        Run(observations, sites, trial.left_out, entries, rays, options.warm_up_s, published, final)
        for trial, rays in zip(trials, asked)
    ]
    with progress("Fitting", sum(run.count_fits() for run in runs)) as advance:
        outcomes = play_all(runs, options.jobs, advance)

    predictions, surveyed_tecu = {}, {}
    for name, first in outcomes[0].predictions.items():
        parts = zip((outcome.predictions[name] for outcome in outcomes), trials)
        predictions[name] = join([take(part, slice(len(trial.targets))) for part, trial in parts])
        surveyed_tecu[name] = first.stec_tecu[len(trials[0].targets) :]
    timing = {FINAL_MODEL: HINDSIGHT} if has_final else {}
    for name, model in (compare or {}).items():
        label = f"{name} (outside)" if name in predictions else name
        predictions[label] = model.predict(targets.rays)
        timing[label] = timing_of(name, model)
        if survey:
            surveyed_tecu[label] = model.predict(survey.rays).stec_tecu
    fits = {
        label: sum((outcome.logs[label] for outcome in outcomes), FitLog())
        for label in outcomes[0].logs
    }
    if has_final:
        notes.append(f"{FINAL_MODEL} uses hindsight: whole days' biases, and rows after each ray.")
    trouble = list(_describe_trouble(predictions, fits))
    if not any(prediction.ok.any() for prediction in predictions.values()):
        hint = "Check that the observations cover the rays' times, and GIVD_REGION their places."
        raise InputError(" ".join(["no model answered any ray.", hint, *trouble[:1]]))
    return Evaluation(
        options,
        {name: sites[name] for name in observations.station_names()},
        [sorted(trial.left_out) for trial in trials if trial.left_out],
        targets,
        predictions,
        score_models(targets, predictions),
        fits,
        notes + trouble,
        survey,
        surveyed_tecu if survey else {},
        timing,
    )


def _describe_trouble(
    predictions: Mapping[str, Prediction], fits: Mapping[str, FitLog]
) -> Iterator[str]:
    for name, log in fits.items():
        if failed := log.outcomes["failed"]:
            total, last = log.outcomes.total(), log.last_errors["failed"]
            yield f"{name}: {failed} of {total} fits failed; the last at {last}"
        elif log.outcomes["too_few_data"] and not log.outcomes["fitted"]:
            yield f"{name} made no fit; at {log.last_errors['too_few_data']}"
    for name, prediction in predictions.items():
        if not prediction.ok.any():
            yield f"{name} answered no ray, and has no part in choosing the common rays."
    if not common_rays(predictions).any():
        yield "No ray is answered by every model; compare fewer at once."
