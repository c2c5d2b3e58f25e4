"""The summary of a fit."""

from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.factors import Margin
from ..inference.estimate import Estimate
from ..inference.support import rank_causes
from .numbers import count, number, place, probability
from .tables import Table


def fit_table(results: Any, estimate: Estimate, own: list[list[str]], sure: float) -> Table:
    """Return the heading of a summary; `own` has the rows that only this model has."""
    model = results.model
    rows = [["Dep. Variable", model.endog_names], ["Model", model.title]]
    rows += [["Formula", model.formula]] if model.formula else []
    rows += _spline_rows(estimate.design) + own
    rows += [
        ["No. Observations", count(results.nobs)],
        ["Df Model", count(results.df_model)],
        ["Df Residuals", count(results.df_resid)],
        ["Covariance Type", results.cov_type],
        ["R-squared", f"{results.rsquared:.4f}"],
        ["Adj. R-squared", f"{results.rsquared_adj:.4f}"],
        ["F-statistic", number(results.fvalue)],
        ["Prob (F-statistic)", probability(results.f_pvalue)],
        ["Log-Likelihood", number(results.llf)],
        ["AIC", number(results.aic)],
        ["BIC", number(results.bic)],
        ["SSE", number(results.ssr, 7)],
        ["S_e", number(results.s_e)],
        ["GCV", number(results.gcv)],
        ["SURE", number(sure)],
    ]
    return Table("", [], rows)


def _spline_rows(design: Design) -> list[list[str]]:
    if len(design.margins) != 1:
        return []
    (margin,) = design.margins
    space = margin.space
    ends = " (natural)" if space.natural else " (periodic)" if space.periodic else ""
    rows = [
        ["Degree", f"{space.degree}, order {space.degree + 1}{ends}"],
        ["Bounds", " to ".join(margin.axis.labels(space.bounds))],
        ["No. Knots", str(space.knots.size)],
    ]
    return rows + ([["Continuity", _continuity(margin)]] if space.knots.size else [])


def _continuity(margin: Margin) -> str:
    continuity = margin.space.continuity
    return " to ".join(f"C{level}" for level in sorted({continuity.min(), continuity.max()}))


def coefficient_table(results: Any, names: list[str], alpha: float, most: int | None) -> Table:
    letter = "t" if results.use_t else "z"
    header = [
        "",
        "coef",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    table = np.column_stack(
        [results.params, results.bse, results.tvalues, results.pvalues, results.conf_int(alpha)]
    )
    rows = [
        [name, number(value), number(error, 4), number(t, 4), f"{p:.3f}", number(low), number(high)]
        for name, (value, error, t, p, low, high) in zip(names, table, strict=True)
    ]
    return Table("Coefficients", header, rows).shortened(most)


def knot_tables(tests: pd.DataFrame, named: bool, most: int | None) -> list[Table]:
    """Return a table of knot tests for each term that has knots."""
    tables = []
    for name, own in tests.groupby("term", sort=False):
        nodes = isinstance(own["knot"].iloc[0], tuple)
        rows = [
            [
                place(row.knot) + (f" ^{row.powers}" if nodes else ""),
                number(row.jump),
                number(row.se, 4),
                number(row.F),
                str(row.df),
                probability(row.pvalue),
            ]
            for row in own.itertuples()
        ]
        title = f"Knots of {name}" if named else "Knots: F tests that the knot can go"
        header = ["node ^powers" if nodes else "knot", "jump", "std err", "F", "df", "P>F"]
        strongest = np.argsort(-own["F"].to_numpy(), kind="stable").tolist()
        tables.append(Table(title, header, rows).shortened(most, strongest, "those of largest F"))
    return tables


def free_knot_table(found: pd.DataFrame, alpha: float, most: int | None) -> Table:
    rows = [
        [place(row.knot), number(row.se, 4), place(row.lower), place(row.upper)]
        for row in found.itertuples()
    ]
    header = ["knot", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return Table("Free knots", header, rows).shortened(most)


def diagnostics_table(found: dict[str, float]) -> Table:
    rows = [
        ["Durbin-Watson", f"{found['durbin_watson']:.3f}"],
        ["Lag-1 autocorrelation", f"{found['autocorrelation']:.3f}"],
        ["Breusch-Pagan", f"{found['breusch_pagan']:.3f}"],
        ["Prob(BP)", probability(found["breusch_pagan_pvalue"])],
        ["Skew", f"{found['skew']:.3f}"],
        ["Kurtosis", f"{found['kurtosis']:.3f}"],
        ["Jarque-Bera (JB)", f"{found['jarque_bera']:.3f}"],
        ["Prob(JB)", probability(found["jarque_bera_pvalue"])],
    ]
    return Table("Residual diagnostics", [], rows)


def fit_notes(estimate: Estimate) -> list[str]:
    design = estimate.design
    notes = [estimate.cov_description]
    styles = {spline.style for term in design.terms for spline in term.splines}
    if "bspline" in styles:
        notes.append(
            "Bj[x=a] is the coefficient of B-spline j, a control point of the curve near x = a."
        )
    if "plus" in styles and any(margin.space.knots.size for margin in design.margins):
        notes.append("x[t]^k is the column (x - t)^k from t on, and zero before it.")
    if any(margin.axis.kind != "number" for margin in design.margins):
        notes.append("Time is measured in days in derivatives, jumps and integrals.")
    if estimate.null.directions.size:
        notes += rank_causes(estimate)
    if not estimate.testable:
        notes.append("No residual variation is left, so the tests are undefined.")
    return notes
