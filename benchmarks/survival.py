"""Cox models: held-out loss, coverage, the size of tests, and speed.

Name parts to run only those: against_r, tables, coverage, sizes or speed. `--data FOLDER` holds the
real tables (see tables.py). The comparison with mgcv's time needs R.
"""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

import spline_inference as si

from .additive import gu_wahba
from .measure import parts_and_folder, ratio, run_parts, seconds, show
from .simulate import covers, percent, runs
from .tables import FOLDS, SURVIVAL_TABLES

COVERAGE_RUNS, SIZE_RUNS = 400, 1000
THRESHOLD, GRID, PATIENT = 0.5, np.linspace(0.05, 0.95, 19), {"x": 0.8, "z": 1.0}
cox = partial(si.SplinePHReg.from_formula, status="event")
MGCV = """suppressMessages(library(mgcv)); rows <- read.csv(commandArgs(TRUE)[1])
cat(system.time(gam(time ~ s(x0) + s(x1) + s(x2) + s(x3), cox.ph, rows, weights = event))[3])"""


def partial_deviance(time, event, eta):
    """Return -2 log of Breslow's partial likelihood."""
    at_risk = np.where(time >= time[event > 0, None], eta, -np.inf)
    return 2 * np.sum(special.logsumexp(at_risk, axis=1) - eta[event > 0])


def tables(folder):
    excesses = []
    for name, table in SURVIVAL_TABLES.items() if folder else ():
        (data, folds), loss = table.read(folder), 0.0
        for test, train in ((data[folds == k], data[folds != k]) for k in range(FOLDS)):
            eta = cox(table.formula, train).fit().predict(test, which="linear")
            loss += partial_deviance(test.y.to_numpy(), test.event.to_numpy(), eta.to_numpy())
        excesses.append((loss - table.best) / len(data))
        show(f"Held-out loss for each row, less the better peer's, {name}", excesses[-1], high=0.03)
    if folder:
        show("Their mean", np.mean(excesses), high=0.01)


def against_r(folder):
    """Compare with the values of coxph, survfit and cox.zph, in R's survival 3.5-3."""
    if not folder:
        return
    formula = "rfstime ~ rcs(age, [35, 45, 55, 70]) + np.log(nodes) + C(grade) + hormon"
    fit = cox(formula, pd.read_csv(Path(folder) / "survival/gbsg.csv"), status="status").fit()
    risks = fit.survival_function({"age": 50, "nodes": 3, "grade": 2, "hormon": 0}, [730, 1825])
    ours = [fit.params.hormon, fit.bse.hormon, fit.llnull, fit.llf, fit.concordance]
    ours += [*risks.survival, *risks.se, *fit.test_proportional().statistic[["C(grade)", "GLOBAL"]]]
    theirs = [-0.4432850, 0.1289784, -1788.1047, -1727.2958, 0.6860985, 0.7801598, 0.5077728]
    theirs += [0.0228142, 0.0373571, 11.284687, 16.893965]
    show("Largest relative difference from R", np.abs(np.divide(ours, theirs) - 1).max(), high=1e-4)


def follow_up(rng, eta):
    """Return Weibull times, whose cumulative hazard is t^1.5 exp(eta), censored at random."""
    failure = (rng.exponential(size=eta.size) / np.exp(eta)) ** (1 / 1.5)
    censoring = rng.uniform(0, 2.5, eta.size)
    return {"time": np.minimum(failure, censoring), "event": (failure <= censoring) * 1}


def simulate(rng, events, curve):
    """Return as many rows as it takes to see so many events."""
    x, z = rng.uniform(size=3 * events), rng.integers(2, size=3 * events)
    data = pd.DataFrame({"x": x, "z": z, **follow_up(rng, curve(x) + 0.5 * z)})
    return data[: data.event.cumsum().searchsorted(events) + 1]


def wave(x):
    return 0.8 * np.sin(2 * np.pi * x)


def hinge(x):
    return 4 * np.maximum(x - THRESHOLD, 0) - 0.5


def line(x):
    return x - 0.5


def _risks_cover(fit, curve):
    times = np.linspace(0, 0.8, 801)
    truth = np.exp(-(times**1.5) * np.exp(curve(PATIENT["x"]) + 0.5))
    (risk,), (area,) = (
        method(PATIENT, time).itertuples()
        for method, time in ((fit.survival_function, 0.5), (fit.restricted_mean, 0.8))
    )
    return risk.lower <= truth[500] <= risk.upper, area.lower <= np.trapezoid(
        truth, times
    ) <= area.upper


def smooth_covers(rng, events):
    data = simulate(rng, events, wave)
    fit, given = (cox(f"time ~ {term} + z", data).fit() for term in ("s(x)", "rcs(x, 5)"))
    others, (low, high) = GRID[GRID[9] != GRID], fit.conf_int().loc["z"]
    ratios = [model.get_contrast(others, GRID[9]).summary_frame() for model in (fit, given)]
    curves = [covers(frame, wave(others) - wave(GRID[9])).mean() for frame in ratios]
    survival, area = _risks_cover(fit, wave)
    return {
        "a smooth hazard-ratio curve": curves[0],
        "a hazard-ratio curve on given knots": curves[1],
        "a coefficient beside it": low <= 0.5 <= high,
        "a survival probability": survival,
        "a restricted mean": area,
    }


def threshold_covers(rng, events):
    model = cox("time ~ bspline(x, 1, degree=1) + z", simulate(rng, events, hinge))
    fit = model.fit_free_knots(restarts=3)
    (knot,) = fit.knot_conf_int().itertuples()
    return {
        "a threshold": knot.lower <= THRESHOLD <= knot.upper,
        "a survival probability beside it": _risks_cover(fit, hinge)[0],
    }


def coverage(folder):
    for cell, events in ((c, n) for c in (smooth_covers, threshold_covers) for n in (100, 500)):
        for name, column in runs(cell, COVERAGE_RUNS, events).items():
            percent(f"Coverage, {events} events: {name}", column, low=92, high=98)


def rejections(rng, events):
    data = simulate(rng, events, line)
    smooth, given = (cox(f"time ~ {term} + z", data).fit() for term in ("s(x)", "rcs(x, 4)"))
    any_knot = cox("time ~ bspline(x, degree=1) + z", data).test_any_knot(draws=999, seed=rng)
    pvalues = {
        "test_any_knot": any_knot.pvalue,
        "test_linear, given knots": given.test_linear().pvalue,
        "test_linear, a smooth": smooth.test_linear().pvalue,
        "test_proportional, given knots": given.test_proportional().pvalue["GLOBAL"],
        "test_proportional, one coefficient": given.test_proportional().pvalue["z"],
        "test_proportional, a smooth": smooth.test_proportional().pvalue["s(x)"],
    }
    return {name: pvalue <= 0.05 for name, pvalue in pvalues.items()}


def sizes(folder):
    for events in (100, 500):
        for name, column in runs(rejections, SIZE_RUNS, events).items():
            percent(f"Size, {events} events: {name}", column, low=3, high=7)


def four_smooths(rows):
    rng = np.random.default_rng(0)
    u = rng.uniform(size=(4, rows))
    return pd.DataFrame(u.T).add_prefix("x").assign(**follow_up(rng, 0.3 * (gu_wahba(u) - 7.5)))


def our_seconds(data, repeats):
    with threadpool_limits(1):
        return seconds(lambda: cox("time ~ s(x0) + s(x1) + s(x2) + s(x3)", data).fit(), repeats)


def speed(folder):
    ours = our_seconds(data := four_smooths(100_000), 3)
    ratio("Time, 1e6 rows / 1e5", our_seconds(four_smooths(1_000_000), 1), ours, high=14)
    if shutil.which("Rscript"):
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            data.to_csv(file.name, index=False)
            theirs = float(subprocess.check_output(["Rscript", "-e", MGCV, file.name]))
        ratio("Time / mgcv's cox.ph, 1e5 rows", ours, theirs, high=0.1)


def main(names=(), folder=None):
    run_parts((against_r, tables, coverage, sizes, speed), names, folder)


if __name__ == "__main__":
    main(*parts_and_folder(__doc__))
