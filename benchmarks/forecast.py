"""The forecast on India, 17 to 19 January 2026, at sites left out: `python -m benchmarks.forecast`.

To save time the nowcast is fitted every half hour, and the biases every two.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from givd.convert.files import Converted, convert_files
from givd.errors import FitError
from givd.formats.readers import ReadOptions
from givd.gnss.arrays import Floats, rms
from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s
from givd.models.catalogue import MODELS
from givd.models.fit import Fit, FitInputs
from givd.models.settings import ModelSettings
from givd.study.evaluation import Options
from givd.study.evaluation.trials import Trial, make_trials
from tests.support.datasets import INDIA

FIRST_S, SCORED_FROM_S = calendar_s(2026, 1, 15), calendar_s(2026, 1, 17)
LEADS_H = 1, 3, 24
SETTINGS = ModelSettings()


def hourly_fits(day: Converted, trial: Trial) -> Iterator[tuple[Fit, Fit]]:
    """The nowcast and the forecast of each hour."""
    rows, newest = day.observations, dict[str, Fit]()
    rows = rows[rows.per_row([link.station not in trial.left_out for link in rows.links], bool)]
    for at_s in np.arange(FIRST_S + 1800, FIRST_S + 5 * DAY_S, 1800).tolist():
        recent = rows[(rows.time_s > at_s - 5 * HOUR_S) & (rows.time_s <= at_s)]
        is_bias_slot = at_s % (2 * HOUR_S) == 0 or at_s < FIRST_S + 2 * HOUR_S
        for model in ["layered"] * is_bias_slot + ["nowcast", "forecast"]:
            with suppress(FitError):
                inputs = FitInputs(at_s, recent, day.sites, SETTINGS, dict(newest))
                newest[model] = MODELS[model].fit(inputs)
        if at_s % HOUR_S == 0 and "forecast" in newest and newest["nowcast"].issued_at_s == at_s:
            yield newest["nowcast"], newest["forecast"]


def errors_tecu(day: Converted, trial: Trial) -> Iterator[tuple[int, Floats]]:
    """By lead: the errors of the forecast and of both baselines, and the forecast's bound."""
    time_s, made = trial.targets.rays.time_s, {}
    for nowcast, forecast in hourly_fits(day, trial):
        made[now_s := nowcast.issued_at_s] = nowcast
        made.pop(now_s - DAY_S, None)
        for lead_h in LEADS_H:
            then_s = now_s + lead_h * HOUR_S
            asked = trial.targets[(time_s >= then_s) & (time_s < then_s + 300)]
            if then_s < SCORED_FROM_S or not len(asked) or then_s - DAY_S not in made:
                continue
            rays, answer = asked.rays, forecast.predict(asked.rays)
            east_deg = rays.longitude_deg + 15 * lead_h
            turned = replace(rays, time_s=rays.time_s - lead_h * HOUR_S, longitude_deg=east_deg)
            yesterday = made[then_s - DAY_S].predict(replace(rays, time_s=rays.time_s - DAY_S))
            values = answer.stec_tecu, nowcast.model.estimate(turned)[0], yesterday.stec_tecu
            yield lead_h, np.vstack([np.array(values) - asked.stec_tecu, answer.bound_tecu])


def main() -> None:
    orbits = sorted(INDIA.folder.glob("*.[Ss][Pp]3.gz"))
    days = convert_files(
        [INDIA.folder / "obs"], orbits=orbits, options=ReadOptions(levelling="live")
    )
    by_lead = defaultdict(list)
    with threadpool_limits(1):
        rows, options = days.observations, Options(step_s=300)
        for trial in make_trials(rows, days.sites, INDIA.held_out, None, SETTINGS, options)[0]:
            for lead_h, errors in errors_tecu(days, trial):
                by_lead[lead_h].append(errors)
    print("| Hours ahead | Forecast | Turned | Yesterday | Ratio | Median bound | Within it, % |")
    for lead_h in LEADS_H:
        table = np.hstack(by_lead[lead_h])
        *errors, bound = table[:, np.isfinite(table).all(axis=0)]
        ours, turned, yesterday = map(rms, errors)
        figures = ours, turned, yesterday, ours / min(turned, yesterday), np.median(bound)
        within = 100 * np.mean(np.abs(errors[0]) <= bound)
        print(f"| {lead_h} |", " | ".join(f"{value:.2f}" for value in (*figures, within)), "|")


if __name__ == "__main__":
    main()
