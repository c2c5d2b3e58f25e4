"""What sets the summary and the report of a Cox model apart."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ..core.checks import listing
from ..fitting.survival import SurvivalFit
from ..inference.proportional import GLOBAL, varying_keys
from . import additive
from .advice import Check
from .numbers import count, number, p_equals
from .ratio_tables import ratios_table, score_tests_table
from .summary import Presentation

_LEVEL = 0.05
_FEW_EVENTS = 5  # For each degree of freedom. With fewer, hazard ratios are plainly too extreme.
CAPTION = (
    "The blue points are means of neighbours, with bars of two standard errors. Martingale and "
    "Schoenfeld residuals should have means of zero. A trend in the latter is an effect that "
    "changes with time: it grows where they rise."
)


def _statistics(results: Any, fit: Any) -> list[list[str]]:
    strata = len(fit.family.follow_up.strata)
    return [
        ["No. Events", count(results.n_events)],
        ["Ties", fit.family.ties.title()],
        *([["No. Strata", count(strata)]] if strata else []),
        ["Partial log-likelihood", number(results.llf, 7)],
        ["Null log-likelihood", number(results.llnull, 7)],
        ["AIC", number(results.aic)],
        ["Concordance", f"{results.concordance:.4f}"],
    ]


def _changing_terms(fit: SurvivalFit) -> pd.Series:
    """Return the p-values of the terms that plainly change with time, allowing for their number."""
    pvalues = fit.proportional_tests().pvalue.drop(GLOBAL, errors="ignore")
    return pvalues[pvalues < _LEVEL / max(pvalues.size, 1)]


def _changing(fit: SurvivalFit) -> str:
    names, design = _changing_terms(fit).index, fit.estimate.design
    if not names.size:
        return ""
    varying = varying_keys(design, fit.family.follow_up.time_key)
    keys = [key for name in names for key in design.named(name)[0].keys if key not in varying]
    remedy = (
        f"Add {' + '.join(f'time_varying({key})' for key in dict.fromkeys(keys))} to the formula."
    )
    if any(fit.spec.levels(key) for key in keys):
        remedy += " A category whose effect is of no interest can go in strata= instead."
    return (
        f"The effect of {listing(names, 8)} changes with time, so a single hazard ratio is only an "
        f"average over this follow-up. {remedy}"
    )


def _notes(fit: SurvivalFit) -> list[str]:
    events, edf, notes = fit.family_statistics()["events"], fit.estimate.edf - 1, [_changing(fit)]
    if events < _FEW_EVENTS * edf and not fit.estimate.design.groups:
        notes.append(
            f"There are only {events:.0f} events for {edf:.3g} degrees of freedom, so the hazard "
            "ratios are likely to be too extreme; use fewer terms or knots."
        )
    if fit.family.follow_up.time_key:
        notes.append(
            "Beside time_varying(x), the coefficient or the curve of x is an average over time. "
            "plot() draws its course, and get_contrast gives it at any time."
        )
    return list(filter(None, notes))


def checks(fit: SurvivalFit) -> list[Check]:
    tests = fit.proportional_tests()
    if tests.empty and fit.family.follow_up.time_key:
        return [Check("Proportional hazards", "not tested", text="Every effect may vary in time.")]
    if tests.empty:
        return []
    check = Check("Proportional hazards", p_equals(tests.pvalue[GLOBAL]))
    if finding := _changing(fit):
        pvalues = _changing_terms(fit)
        evidence = f"{check.evidence} overall; {p_equals(pvalues.min())} for {pvalues.idxmin()}"
        return [check._replace(evidence=evidence).failed(finding)]
    if tests.pvalue[GLOBAL] < _LEVEL:
        return [check.failed("Some effects change with time; see test_proportional().")]
    return [check]


def presentation(fit: SurvivalFit) -> Presentation:
    shown = additive.presentation(fit) if fit.outcome.details.terms else Presentation()
    proportional = score_tests_table("Proportional hazards: score tests", fit.proportional_tests())
    tables = [ratios_table("Hazard ratios", fit), *shown.tables, proportional]
    statistics = fit.family_statistics()
    opening = (
        f"This is a Cox model of {statistics['events']:,.0f} events among {fit.spec.nobs:,} rows. "
        f"Its concordance is {statistics['concordance']:.3f}: in that share of the pairs of rows, "
        "the one that fails first has the higher fitted hazard."
    )
    return replace(
        shown,
        title="Proportional Hazards Results",
        tables=[table for table in tables if table.rows],
        notes=_notes(fit) + shown.notes,
        statistics=_statistics,
        opening=opening,
        checks=checks(fit),
        residuals_caption=CAPTION,
    )
