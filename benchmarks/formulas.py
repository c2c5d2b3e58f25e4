"""Formulas and stepwise selection, against statsmodels' dense least squares."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import spline_inference as si
from spline_inference import bs_nodes  # noqa: F401

from .measure import ratio, seconds


def main():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(size=(1_000_000, 2)), columns=["x", "z"])
    data["y"] = np.sin(6 * data.x) * np.abs(data.z - 0.4) + 0.1 * rng.normal(size=len(data))
    names = {"K": list(np.linspace(0, 1, 102)[1:-1])}
    ours = seconds(
        lambda: si.SplineOLS.from_formula("y ~ bspline(x, K)", data, eval_env=names).fit()
    )
    dense = seconds(
        lambda: smf.ols(f"y ~ bs(x, knots={np.array(names['K']).tolist()})", data).fit(), 1
    )
    ratio("smf.ols with bs / from_formula, 1e6 unsorted rows, 100 knots", dense, ours, low=200)

    formula, data = "y ~ bs_nodes(x, z, 19, 19, degree=1)", data[:100_000]
    ours = seconds(lambda: si.SplineOLS.from_formula(formula, data).fit_stepwise(), 2)
    dense = seconds(lambda: smf.ols(formula, data).fit(), 1)
    ratio("Stepwise over 437 node columns / one dense fit, 1e5 rows", ours, dense, high=2)


if __name__ == "__main__":
    main()
