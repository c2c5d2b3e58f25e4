"""Tables that several models share: ratios, and score tests of an assumption."""

from itertools import compress

import numpy as np
import pandas as pd

from ..fitting.fit import Fit
from ..inference.contrasts import quantile
from .labels import printed_names
from .numbers import count, number, probability
from .tables import Table


def ratios_table(title: str, fit: Fit) -> Table:
    design = fit.estimate.design
    is_plain = [
        bool(term.factors) and not (term.splines or term.penalised) for term in design.terms
    ]
    shown = np.repeat(is_plain, [term.report_order.size for term in design.terms])
    half = quantile(0.05, fit.estimate.df_student) * fit.bse
    with np.errstate(over="ignore"):
        ratios = np.exp([fit.params, fit.params - half, fit.params + half]).T[shown]
    names = compress(printed_names(fit.spec, design), shown)
    rows = [[name, *(number(x, 4) for x in row)] for name, row in zip(names, ratios, strict=True)]
    return Table(title, ["", "ratio", "95% from", "to"], rows)


def score_tests_table(title: str, tests: pd.DataFrame) -> Table:
    rows = [
        [str(name), number(test.statistic, 4), count(test.df), probability(test.pvalue)]
        for name, test in tests.iterrows()
    ]
    return Table(title, ["", "chi2", "df", "p"], rows)
