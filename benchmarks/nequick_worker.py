"""Runs in NeQuick-G's own environment: tasks as JSON in, slant TEC as JSON out."""

import json
import sys
from datetime import UTC, datetime

import numpy as np
from nequick import NeQuick

LEVEL_RANGE_SFU = (1.0, 400.0)  # the model clips at 400, and takes 0 to mean its default
PROBE_SFU = 5.0
SETTLED_SFU = 2.0
MOST_STEPS = 8


def stec_tecu(level_sfu, rays):
    model = NeQuick(level_sfu, 0.0, 0.0)
    return np.array([model.compute_stec(datetime.fromtimestamp(t, UTC), *e) for t, *e in rays])


def fit_level_sfu(rays, observed_tecu, level_sfu):
    """Least squares in the one effective ionisation level, by Gauss-Newton."""
    for _ in range(MOST_STEPS):
        probe_sfu = PROBE_SFU if level_sfu < np.mean(LEVEL_RANGE_SFU) else -PROBE_SFU
        modelled_tecu = stec_tecu(level_sfu, rays)
        slope = (stec_tecu(level_sfu + probe_sfu, rays) - modelled_tecu) / probe_sfu
        step_sfu = slope @ (observed_tecu - modelled_tecu) / (slope @ slope)
        before_sfu, level_sfu = level_sfu, float(np.clip(level_sfu + step_sfu, *LEVEL_RANGE_SFU))
        if abs(level_sfu - before_sfu) < SETTLED_SFU:
            break
    return level_sfu


def main():
    level_sfu, answers = 100.0, []
    for task in json.load(sys.stdin):
        level_sfu = fit_level_sfu(task["rows"], np.array(task["stec_tecu"]), level_sfu)
        answers.append(stec_tecu(level_sfu, task["rays"]).tolist())
    json.dump(answers, sys.stdout)


if __name__ == "__main__":
    main()
