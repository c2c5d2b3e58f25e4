"""Runs of a simulation on every core, and their shares."""

import warnings

import joblib
import numpy as np
import pandas as pd

import spline_inference as si

from .measure import show

SEED = 20261221


def runs(cell, count, *arguments, **shared):
    """Return a table with a row for each run. Each cell has its own stream from the one seed."""

    def batch(streams):
        warnings.simplefilter("ignore", si.SplineWarning)
        return [cell(np.random.default_rng(stream), *arguments, **shared) for stream in streams]

    streams = np.random.SeedSequence([SEED, *repr((cell.__name__, arguments)).encode()]).spawn(
        count
    )
    step = max(count // 100, 1)
    tasks = (
        joblib.delayed(batch)(streams[start : start + step]) for start in range(0, count, step)
    )
    return pd.DataFrame([row for rows in joblib.Parallel(-1)(tasks) for row in rows])


def each(function, cases):
    """Return the function's value for each tuple of arguments, using every core."""
    return np.array(joblib.Parallel(-1)(joblib.delayed(_quietly)(function, case) for case in cases))


def _quietly(function, case):
    with warnings.catch_warnings(action="ignore", category=si.SplineWarning):
        return function(*case)


def covers(frame, truth):
    return (frame.mean_ci_lower <= truth) & (truth <= frame.mean_ci_upper)


def percent(name, column, **target):
    show(name, 100 * column.mean(), detail=f"+- {100 * column.sem():.1f}", **target)
