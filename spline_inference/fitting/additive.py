"""An additive fit's terms, breaks and variances, as tables."""

from typing import Any

import numpy as np
import pandas as pd

from ..basis.factors import NEW_LEVEL
from ..basis.points import Points
from .fit import Fit


def concurvity(fit: Fit) -> pd.Series:
    smooths = fit.outcome.details.get("terms", {}).items()
    shares = {name: tests["concurvity"] for name, tests in smooths if "concurvity" in tests}
    return pd.Series(shares, dtype=float, name="concurvity")


def features(fit: Fit) -> pd.DataFrame:
    rows = []
    for name, level, kind, place, size, *limits in fit.outcome.details.get("breaks", ()):
        term = fit.estimate.design.spline_terms[name]
        levels = fit.spec.levels(term.keys[-1])
        x, lower, upper = term.margins[0].axis.restore(np.array([place, *limits]))
        rows.append([name, levels[level] if levels else None, kind, x, size, lower, upper])
    return pd.DataFrame(rows, columns=["term", "by", "kind", "x", "size", "lower", "upper"])


def variance_components(fit: Fit) -> pd.DataFrame:
    variances = fit.variances | ({} if fit.family else {"Residual": fit.estimate.scale})
    table = pd.DataFrame({"variance": pd.Series(variances, dtype=float)})
    return table.assign(sd=np.sqrt(table.variance))


def new_group_variance(fit: Fit, points: Points) -> Any:
    """Return what the random effects add for rows in groups that the fit has not seen."""
    total, inputs = 0.0, points.inputs
    for term in (own for own in fit.estimate.design.terms if own.is_random):
        slope = inputs[term.keys[1]] if len(term.keys) > 1 else 1
        total = total + fit.variances[term.name] * slope**2 * (inputs[term.keys[0]] == NEW_LEVEL)
    return total
