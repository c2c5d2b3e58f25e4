"""What sets the summary of an additive model apart."""

from typing import Any

import numpy as np

from ..core.checks import listing
from ..engine.settings import SETTINGS
from ..fitting.additive import concurvity, cov_re, features, surface_features, variance_components
from ..fitting.effect_tests import term_tests
from ..fitting.fit import Fit
from ..fitting.interactions import admitted_terms, importance
from .family_notes import statistics_rows
from .labels import printed
from .numbers import count, number, place, probability
from .summary import Presentation
from .tables import Table

# Beyond this, a term's variance is at least five times what it would be alone.
_CONCURVITY = 0.8


def _gaussian_rows(results: Any, fit: Fit) -> list[list[str]]:
    return [
        ["R-squared", f"{results.rsquared:.4f}"],
        ["Adj. R-squared", f"{results.rsquared_adj:.4f}"],
        ["Log-Likelihood", number(results.llf)],
        ["AIC", number(results.aic)],
        ["BIC", number(results.bic)],
        ["Scale", number(results.scale)],
    ]


def _by_group(fit: Fit) -> list[list[str]]:
    rows = []
    for name, term in fit.estimate.design.spline_terms.items():
        if term.penalised and term.width > 1 and fit.outcome.details.terms[name].levels:
            fitted, label = fit.outcome.details.terms[name], f"f({', '.join(term.keys[:-1])})"
            names = printed(fit.spec, term.covariates[-1]).names
            levels = zip(names, fitted.edfs, fitted.levels, strict=True)
            rows += [
                [f"{label}, {level}", f"{edf:.2f}", number(test[0], 4), probability(test[1])]
                for level, edf, test in levels
            ]
    return rows


def _components_table(fit: Fit) -> Table:
    components = variance_components(fit).dropna(axis=1, how="all")
    rows = [[str(name), *map(number, row)] for name, row in components.iterrows()]
    header = ["", "variance", "sd", "95% from", "to"][: components.shape[1] + 1]
    return Table("Variance components", header, rows)


def _interactions_table(fit: Fit) -> Table:
    terms = fit.outcome.details.terms
    rows = [
        [name, f"{importance(fit)[name]:.1%}", count(terms[name].candidates or 0)]
        for name in admitted_terms(fit)
    ]
    return Table(
        "Interactions that the data chose", ["", "share of variance", "chosen among"], rows
    )


def _missing_table(fit: Fit) -> Table:
    design = fit.estimate.design
    places = {t.keys[0]: design.slices[t.name].start for t in design.terms if t.is_missing_level}
    rows = [[key, number(fit.params[k], 4), number(fit.bse[k], 4)] for key, k in places.items()]
    return Table("Missing values: their level against the average", ["", "level", "std err"], rows)


def _correlation_notes(fit: Fit) -> list[str]:
    tables = ((name, table.to_numpy()) for name, table in cov_re(fit).items())
    return [
        f"In {name}, the intercepts and the slopes have a correlation of "
        f"{table[0, 1] / np.sqrt(table[0, 0]) / np.sqrt(table[1, 1]):.3f}."
        for name, table in tables
        if not any(f"In {name} the correlation" in text for text in fit.outcome.details.cautions)
    ]


def tables(fit: Fit) -> list[Table]:
    terms = [
        [
            str(name),
            f"{row.edf:.2f}",
            number(row.statistic, 4),
            count(row.df),
            probability(row.pvalue),
        ]
        for name, row in term_tests(fit).iterrows()
    ]
    header = ["", "edf", "statistic", "df", "p"]
    parts = [Table("Terms: tests of no effect, each with its interactions", header, terms)]
    parts.append(_interactions_table(fit))
    parts.append(_missing_table(fit))
    parts.append(Table("Smooths by group", ["", "edf", "statistic", "p"], _by_group(fit)))
    if fit.estimate.design.groups:
        parts.append(_components_table(fit))
    breaks = [
        [
            term + ("" if by is None else f", {place(by)}"),
            kind,
            number(size, 4),
            place(x),
            place(lower),
            place(upper),
        ]
        for term, by, kind, x, size, lower, upper in features(fit)
        .astype(object)
        .itertuples(index=False)
    ]
    for term, variable, kind, *places in (
        surface_features(fit).astype(object).itertuples(index=False)
    ):
        x, lower, upper = map(place, places)
        breaks.append([f"{term}, along {variable}", kind, "varies", x, lower, upper])
    parts.append(Table("Kinks and jumps", ["", "", "size", "at", "95% from", "to"], breaks))
    return [table for table in parts if table.rows]


def by_group_note(fit: Fit) -> str:
    if not _by_group(fit):
        return ""
    return (
        "The test of smooths by group is that all are level, and not that they are alike. The test "
        "of the group itself is that neither its levels nor its curves differ."
    )


def interactions_note(fit: Fit) -> str:
    if not admitted_terms(fit):
        return ""
    return (
        "A chosen interaction averages to zero over each of its variables, so each main effect is "
        "an average over the others. Its p-value allows for its having been chosen."
    )


def confounding_notes(fit: Fit) -> list[str]:
    """Say which ordinary terms the smooths explain, and what was done about that."""
    least, nearly_all = SETTINGS.adjusted_share, SETTINGS.reported_share
    found, notes = fit.outcome.details.confounding, []
    if adjusted := [row for row in found if least < row.share <= nearly_all]:
        listed = listing((f"{row.term} ({row.share:.0%})" for row in adjusted), 8)
        notes.append(
            f"The smooths explain part of {listed}. They are not penalised in that direction, so "
            "their shrinkage does not bias the ordinary coefficients."
        )
    for row in (row for row in found if row.share > nearly_all):
        notes.append(
            f"The smooths could explain nearly all of {row.term}, so its effect rests on their "
            "smoothness: a curve rough enough to follow it would take its place."
        )
    if capped := [row.term for row in found if row.capped]:
        notes.append(
            f"The protection from the smooths' shrinkage is capped at {SETTINGS.most_exposures} "
            f"ordinary columns, and at one for every {SETTINGS.rows_for_a_column} rows. Some bias "
            f"may remain in {listing(capped, 8)}."
        )
    return notes


def concurvity_warning(fit: Fit) -> str:
    if not fit.outcome.details.terms:
        return ""
    shares = concurvity(fit).drop(admitted_terms(fit), errors="ignore")
    if not (high := shares[shares > _CONCURVITY]).size:
        return ""
    listed = listing((f"{name} ({min(share, 1):.0%})" for name, share in high.items()), 8)
    return (
        f"Concurvity: the other terms could make much of {listed}. The fit as a whole is sound, "
        "but how it is shared among the terms is not, and each may seem needless beside the rest. "
        "To interpret one of them, drop or combine the variables that overlap."
    )


def _notes(fit: Fit) -> list[str]:
    design, notes = fit.estimate.design, confounding_notes(fit)
    notes += filter(None, [*_correlation_notes(fit), concurvity_warning(fit)])
    if any(term.penalised and term.splines for term in design.terms):
        notes.append(
            "Each smooth has mean zero over its rows. Intervals allow for the uncertainty of the "
            "penalties, but not for that of the places of kinks and jumps."
        )
    notes += filter(None, [by_group_note(fit), interactions_note(fit)])
    if len(features(fit)):
        notes.append(
            "Rows that share a batch and nearly one x can pass for a kink or a jump, under any "
            "covariance. If none is plausible, write s(x, adaptive=False)."
        )
    if design.penalised and fit.cov_type.robust:
        notes.append(f"The tests of penalised terms have no {fit.cov_type.name} form.")
    return notes


def presentation(fit: Fit) -> Presentation:
    design = fit.estimate.design
    is_additive = design.fixed.penalised or not design.groups
    return Presentation(
        "Additive Model Results" if is_additive else "Mixed Model Results",
        tables=tables(fit),
        shows_knots=not fit.estimate.design.fixed.penalised,
        statistics=statistics_rows if fit.family else _gaussian_rows,
        notes=_notes(fit),
    )
