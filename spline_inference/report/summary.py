"""The summary of a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.factors import Margin
from ..core.checks import listing
from ..fitting.fit import Fit
from ..inference.contrasts import HypothesisTest
from ..inference.support import rank_causes
from ..questions.groups import by_group, leading_terms
from ..questions.section import Section
from ..questions.shape_tests import shape_notes
from ..questions.slopes import average_slope, slopes
from .family_notes import dispersion_rows, family_notes, scale_name
from .figures.panels import tested_label
from .labels import printed_names
from .noise_notes import choice_note, noise_line, residual_warnings
from .numbers import count, number, place, probability
from .tables import Summary, Table

COEFFICIENTS = "Coefficients"


@dataclass(frozen=True)
class Presentation:
    """What sets one model's summary, plots and page apart.

    `shape` names the curve; by default its knots do, and with None the search's notes.
    """

    title: str = "Regression Spline Results"
    rows: list[list[str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    shows_params: bool = True
    shows_knots: bool = True
    shape: str | None = ""
    caveat: str = ""
    notes: list[str] = field(default_factory=list)
    # From the results and the fit, the statistics that stand in for those of least squares.
    statistics: Callable[[Any, Fit], list[list[str]]] | None = None
    # For a model with no distribution of errors: what a report says in place of the noise.
    opening: str = ""
    checks: list[Any] | None = None
    residuals_caption: str = ""
    # With several predictors, the fits of those whose curves are described.
    curves: Sequence[Fit] | None = None


def summarise(
    results: Any,
    fit: Fit,
    presentation: Presentation,
    yname: Any,
    xname: Any,
    alpha: float,
    most: int | None,
) -> Summary:
    design, parts = (
        fit.estimate.design,
        [_heading(results, fit, presentation, yname or fit.spec.response)],
    )
    if presentation.shows_params:
        plain = [term.name not in fit.outcome.details.terms for term in design.terms]
        shown = np.repeat(plain, [t.report_order.size for t in design.terms])
        parts.append(
            _coefficient_table(
                results, xname or printed_names(fit.spec, design), shown, alpha, most
            )
        )
    if presentation.curves is None:
        parts += _segment_tables(fit, alpha, most)
    for curve in presentation.curves or ():
        tables = _segment_tables(curve, alpha, most)
        parts += [
            replace(table, title=f"{table.title}, of {curve.spec.response}") for table in tables
        ]
    if fit.estimate.tangent:
        parts.append(_free_knot_table(fit.knot_intervals(alpha, "delta"), alpha, most))
    if not all(term.penalised for term in design.spline_terms.values()):
        parts += _knot_tables(results.test_knots(), len(design.spline_terms) > 1, most)
    parts += [table.shortened(most) for table in presentation.tables]
    if tests := fit.linearity.of_every_term():
        parts.append(_linearity_table(tests, design).shortened(most))
    if found := fit.diagnostics():
        parts.append(_diagnostics_table(found, fit))
    notes = [*_notes(fit, presentation), *(test.note for test in tests.values() if test.note)]
    return Summary(presentation.title, parts, list(dict.fromkeys(notes)))


def _heading(results: Any, fit: Fit, presentation: Presentation, response: str) -> Table:
    rows = [["Dep. Variable", response], ["Model", fit.spec.model_name]]
    rows += [["Formula", fit.spec.formula]] if fit.spec.formula else []
    rows += _spline_rows(fit)
    rows += (
        [["Converged", "yes" if results.converged else "no"]]
        if fit.estimate.tangent or fit.family
        else []
    )
    rows += presentation.rows
    if fit.estimate.design.penalised:
        rows.append(["edf", number(results.edf)])
    rows += [
        ["No. Observations", count(results.nobs)],
        ["Df Model", count(results.df_model)],
        ["Df Residuals", count(results.df_resid)],
        ["Covariance Type", results.cov_type],
    ]
    return Table("", [], rows + (presentation.statistics or _least_squares_rows)(results, fit))


def _least_squares_rows(results: Any, fit: Fit) -> list[list[str]]:
    return [
        ["R-squared", f"{results.rsquared:.4f}"],
        ["Adj. R-squared", f"{results.rsquared_adj:.4f}"],
        ["F-statistic", number(results.fvalue)],
        ["Prob (F-statistic)", probability(results.f_pvalue)],
        ["Log-Likelihood", number(results.llf)],
        ["AIC", number(results.aic)],
        ["BIC", number(results.bic)],
        ["SSE", number(results.ssr, 7)],
        ["Variance S_e", number(results.s_e)],
        ["GCV", number(results.gcv)],
        ["SURE", number(results.sure())],
    ]


def _heading_has_spline(fit: Fit) -> bool:
    """Whether the heading describes a spline: the only one, in a fit with no table of terms."""
    return len(fit.estimate.design.margins) == 1 and not fit.outcome.details.terms


def _spline_rows(fit: Fit) -> list[list[str]]:
    if not _heading_has_spline(fit):
        return []
    design = fit.estimate.design
    (margin,) = design.margins
    space = margin.space
    ends = " (natural)" if space.natural else " (periodic)" if space.periodic else ""
    outer = 2 * (design.spline_term(None).splines[0].style == "rcs")
    rows = [
        ["Degree", f"{space.degree}, order {space.degree + 1}{ends}"],
        ["Outer knots" if outer else "Bounds", " to ".join(margin.axis.labels(space.bounds))],
        ["No. Knots", str(space.knots.size + outer)],
    ]
    flat, points = ([pin for pin in space.pins if pin.derivative == order] for order in (1, 0))
    if flat:
        rows.append(["Flat at", ", ".join(margin.axis.labels([pin.x for pin in flat]))])
    if points:
        along = Section(fit, margin, None, {}, False)
        places = along.axis.labels(along.shown(np.array([pin.x for pin in points])))
        pairs = (
            f"({x}, {fit.spec.link.function.inverse(pin.value):g})"
            for x, pin in zip(places, points, strict=True)
        )
        rows.append(["Through", listing(pairs, 3)])
    return rows + ([["Continuity", _continuity(margin)]] if space.knots.size else [])


def _continuity(margin: Margin) -> str:
    continuity = margin.space.continuity
    return " to ".join(f"C{level}" for level in sorted({continuity.min(), continuity.max()}))


def _limits(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _coefficient_table(
    results: Any, names: list[str], shown: Any, alpha: float, most: int | None
) -> Table:
    letter = "t" if results.use_t else "z"
    header = ["", "coef", "std err", letter, f"P>|{letter}|", *_limits(alpha)]
    table = np.column_stack(
        [results.params, results.bse, results.tvalues, results.pvalues, results.conf_int(alpha)]
    )
    rows = [
        [name, number(value), number(error, 4), number(t, 4), f"{p:.3f}", number(low), number(high)]
        for name, (value, error, t, p, low, high) in zip(
            compress(names, shown), table[shown], strict=True
        )
    ]
    return Table(COEFFICIENTS, header, rows).shortened(most)


def _knot_tables(tests: pd.DataFrame, named: bool, most: int | None) -> list[Table]:
    """Return a table of knot tests for each term that has knots."""
    tables = []
    for name, term_tests in tests.groupby("term", sort=False):
        nodes = isinstance(term_tests["knot"].iloc[0], tuple)
        rows = []
        for row in term_tests.itertuples():
            knot = place(row.knot) + (f" ^{row.powers}" if nodes else "")
            test = number(row.F), str(row.df), probability(row.pvalue)
            rows.append([knot, number(row.jump), number(row.se, 4), *test])
        title = f"Knots of {name}" if named else "Knots: F tests that the knot can go"
        header = ["node ^powers" if nodes else "knot", "jump", "std err", "F", "df", "P>F"]
        strongest = np.argsort(-term_tests["F"].to_numpy(), kind="stable").tolist()
        tables.append(Table(title, header, rows).shortened(most, strongest, "those of largest F"))
    return tables


def _segment_tables(fit: Fit, alpha: float, most: int | None) -> list[Table]:
    """Return the slopes of each broken line, and of each group that has its own."""
    terms, tables = leading_terms(fit), []
    for term in terms:
        space, groups = term.margins[0].space, by_group(fit, term, {})
        if space.degree != 1 or not space.knots.size:
            continue
        for label, section in groups.items():
            # Splines in the same variable add up to one line.
            if not label and len(terms) > 1 and len(fit.estimate.design.keys) == 1:
                section = replace(section, term=None)
            if section.degree == 1:
                title = (
                    f"Segments of {term.name}" if len(terms) > 1 and section.term else "Segments"
                )
                title = f"{title}, where {label}" if label else title
                found = slopes(section, alpha, None)
                section_tables = [_segment_table(title, found, alpha)]
                if "percent_change" in found:
                    section_tables.append(_percent_table(title, found, section, alpha))
                if section_tables[0] not in tables:
                    tables += section_tables
    return [table.shortened(most) for table in tables]


def _segment_table(title: str, found: pd.DataFrame, alpha: float) -> Table:
    header = ["from", "to", "slope", "std err", "p", *_limits(alpha)]
    rows = [
        [
            place(row.start),
            place(row.end),
            number(row.slope),
            number(row.se, 4),
            probability(row.pvalue),
            number(row.lower, 4),
            number(row.upper, 4),
        ]
        for row in found.itertuples()
    ]
    return Table(title, header, rows, (0, 1))


def _percent_table(title: str, found: pd.DataFrame, section: Section, alpha: float) -> Table:
    """Return the percent change of each segment, and last its average over all."""
    whole = average_slope(section, found.start.iloc[0], found.end.iloc[-1], "extend", None)
    changes = found[["percent_change", "percent_lower", "percent_upper"]].values.tolist()
    changes.append([whole.percent_change, *whole.percent_conf_int(alpha)])
    spans = [[place(row.start), place(row.end)] for row in found.itertuples()] + [["average", ""]]
    rows = [
        span + [number(value, 3) for value in change]
        for span, change in zip(spans, changes, strict=True)
    ]
    header = ["from", "to", "% change", *_limits(alpha)]
    return Table(f"{title}: percent change for each unit", header, rows, (0, 1))


def _linearity_table(tests: dict[str, HypothesisTest], design: Design) -> Table:
    labels = {name: tested_label(term) for name, term in design.spline_terms.items()}
    tests = (
        {labels.get(name, name): test for name, test in tests.items()}
        if any(t.predictor for t in design.terms)
        else tests
    )
    rows = [
        [
            labels.get(name, name),
            number(result.statistic),
            count(result.df_num),
            count(result.df_denom),
            probability(result.pvalue),
        ]
        for name, result in tests.items()
    ]
    header = ["", "F", "df", "df resid", "P>F"]
    level = {result.null.endswith("level") for result in tests.values()}
    null = " or ".join(
        "a constant" if is_level else "a straight line" for is_level in sorted(level)
    )
    return Table(f"Linearity: F tests that {null} would do", header, rows)


def _free_knot_table(found: pd.DataFrame, alpha: float, most: int | None) -> Table:
    rows = [
        [place(row.knot), number(row.se, 4), place(row.lower), place(row.upper)]
        for row in found.itertuples()
    ]
    header = ["knot", "std err", *_limits(alpha)]
    return Table("Free knots", header, rows).shortened(most)


def _diagnostics_table(found: dict[str, float], fit: Fit) -> Table:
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
    if fit.family:
        if fit.family.is_coupled:
            return Table("Quantile residuals", [], rows)
        return Table(
            "Dispersion, and randomised quantile residuals", [], dispersion_rows(fit) + rows
        )
    return Table("Residual diagnostics", [], rows)


def _notes(fit: Fit, presentation: Presentation) -> list[str]:
    estimate, design, covariance = fit.estimate, fit.estimate.design, fit.cov_type.description
    if fit.noise.kinds and fit.cov_type.name == "nonrobust":
        covariance = "Standard errors and tests allow for that noise, and treat it as known."
    elif design.groups and not design.fixed.penalised and fit.cov_type.name == "bayesian":
        covariance = "Standard errors allow for the random effects, whose variances are by REML."
    cautions = *fit.noise.cautions, *fit.outcome.details.cautions
    notes = [
        *filter(None, [noise_line(fit), *cautions, choice_note(fit), covariance]),
        *family_notes(fit),
        *residual_warnings(fit),
    ]
    if not fit.spec.link.is_identity and presentation.curves is None:
        notes.append(f"Coefficients, slopes and jumps are on the {scale_name(fit)} scale.")
    if estimate.loss.fixed_scale and estimate.dispersion is None:
        reason = (
            "The tests are for large samples" if estimate.loss.width > 1 else "The scale is known"
        )
        notes.append(f"{reason}, so F is a chi-square over its degrees of freedom.")
    terms = (term for term in design.terms if term.name not in fit.outcome.details.terms)
    styles = {spline.style for term in terms for spline in term.splines}
    if "bspline" in styles and presentation.shows_params:
        notes.append(
            "Bj[x=a] is the coefficient of B-spline j, a control point of the curve near x = a."
        )
    if "rcs" in styles:
        notes.append("x, x', x'' and so on are Harrell's columns, as in R's rms.")
    if styles & {"plus", "flat plus"} and any(margin.space.knots.size for margin in design.margins):
        notes.append("x[t]^k is the column (x - t)^k from t on, and zero before it.")
    for margin in () if _heading_has_spline(fit) else design.margins:
        if margin.space.periodic:
            first, last = margin.axis.labels(margin.space.bounds)
            notes.append(f"{margin.key} is periodic: {first} and {last} are the same point.")
    if any(margin.axis.kind != "number" for margin in design.margins):
        notes.append("Time is measured in days in derivatives, jumps and integrals.")
    if fit.noise.kinds:
        notes.append("R-squared, SSE and the diagnostics are those of the whitened rows.")
    notes += [*shape_notes(fit), *presentation.notes, *fit.spec.notes]
    if estimate.null.directions.size:
        notes += rank_causes(estimate)
    if not estimate.testable:
        notes.append("No residual variation is left, so the tests are undefined.")
    if (path := fit.outcome.path) is not None:
        which = "of the coefficients and the jumps" if estimate.tangent else "here"
        caveat = presentation.caveat or (
            f"The data chose the {path.chose} ({path.method}). The p-values and intervals {which} "
            "treat that as fixed, so they are too optimistic. get_prediction(post_selection=True) "
            "gives intervals that allow for the search."
        )
        if path.chose:
            notes.append(caveat)
        notes += path.notes
    if estimate.tangent is not None:
        notes.append(
            "The knots count as parameters in the degrees of freedom, the criteria, the slopes and "
            "get_prediction. Their intervals here are by the delta method, or for a jump from the "
            "profile; see knot_conf_int()."
        )
    if fit.diagnostics() is None and presentation.checks is None:
        notes.append("There are no residual diagnostics: the rows cannot be read again.")
    if design.is_smoother and len(fit.overall()) > 2:
        notes.append(
            "The F-statistic combines robust tests of nested splines, as linearity's does."
        )
    elif design.is_smoother:
        assumes = ", and assumes errors of equal variance" if fit.noise.variance is None else ""
        notes.append(f"The F-statistic is approximate{assumes}.")
    return notes
