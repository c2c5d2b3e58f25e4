"""An additive fit's terms, breaks and variances, as tables."""

from typing import Any

import numpy as np
import pandas as pd

from ..basis.factors import NEW_LEVEL
from ..basis.points import Points
from ..inference.linearity import effect_test
from .fit import Fit


def term_table(fit: Fit) -> pd.DataFrame:
    design, rows = fit.estimate.design, {}
    known = fit.outcome.details.get("terms", {})
    for name in dict.fromkeys(term.name for term in design.terms if term.factors):
        if name in known:
            own = known[name]
            rows[name] = own["edf"], *own["effect"][:3], own.get("concurvity", np.nan)
        else:
            test = effect_test(fit.estimate, design.named(name))
            if design.groups and fit.estimate.use_t:
                df = fit.df_of(design.effect_rows(name)).min()
                test = test.from_f(test.statistic, test.df_num, df, test.null)
            rows[name] = test.df_num, test.statistic, test.pvalue, test.df_num, np.nan
    columns = ["edf", "statistic", "pvalue", "df", "concurvity"]
    return pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)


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
