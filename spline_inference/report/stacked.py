"""What sets the summary and the report of a fit of several predictors apart."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..core.checks import listing
from ..core.errors import InputError, RowsUnavailableError
from ..fitting.stacked import StackedFit
from ..inference.proportional import GLOBAL
from ..questions.section import variables
from ..solve.likelihoods import Categorical, Multinomial, Ordinal
from ..solve.likelihoods.likelihood import LocationScale
from . import additive
from .advice import Check
from .cards import cards
from .family_notes import link_name
from .figures import canvas
from .figures.distributions import CENTILES, Sweep, draw_centiles, draw_probabilities
from .figures.fit_plots import Panels
from .figures.images import picture
from .figures.stacked_plots import shown_predictors, term_painters
from .numbers import number, p_equals
from .overview import Overview
from .page import check_packages, report_terms, size_for
from .ratio_tables import ratios_table, score_tests_table
from .summary import Presentation

_LEVEL = 0.05
# Variables along which a report draws the whole distribution.
_MOST_SWEEPS = 4
_NAMES = {
    "gaussian": "Gaussian",
    "box_cox": "Box-Cox (LMS)",
    "negative_binomial": "negative binomial",
}
_CAPTION = (
    "Quantile residuals are standard normal if the model is right. Along each variable their mean "
    "(solid) should stay at 0, and two standard deviations round it (dashed) at 2 and -2."
)


def _family_name(fit: StackedFit) -> str:
    return _NAMES.get(fit.likelihood.name, fit.likelihood.name.replace("_", " "))


def _statistics(results: Any, fit: Any) -> list[list[str]]:
    return [
        ["Family", _family_name(fit)],
        ["Link", link_name(fit)],
        ["Log-Likelihood", number(results.llf, 7)],
        ["Null log-likelihood", number(results.llnull, 7)],
        ["AIC", number(results.aic)],
        ["BIC", number(results.bic)],
    ]


def scales_note(fit: StackedFit) -> str:
    """Say what the coefficients of each predictor measure."""
    likelihood, response = fit.likelihood, fit.spec.response
    if isinstance(likelihood, Ordinal):
        return (
            f"The levels are {' < '.join(map(str, likelihood.levels))}. A positive coefficient "
            f"makes higher levels likelier, on the {link_name(fit)} scale. a/b is the threshold "
            "between a and b."
        )
    if isinstance(likelihood, Multinomial):
        return (
            f"Coefficients are on the scale of the log odds of each level against "
            f"{likelihood.levels[0]}. Each term is tested for all the levels together."
        )
    assert isinstance(likelihood, LocationScale)
    location, spread, *_ = likelihood.parameters
    return (
        f"The terms of the {location} of {response} are on the {link_name(fit)} scale. Those "
        f"marked dispersion are on the scale of log({spread})."
    )


def _unequal_odds(fit: StackedFit) -> str:
    """Name the terms whose effect plainly differs between thresholds, allowing for their number."""
    pvalues = fit.proportional_tests().pvalue.drop(GLOBAL, errors="ignore")
    if not (names := pvalues.index[pvalues < _LEVEL / max(pvalues.size, 1)]).size:
        return ""
    return (
        f"The effect of {listing(names, 8)} differs between the thresholds, so its coefficient "
        'is only an average over them. Compare family="multinomial", which assumes no order.'
    )


def _proportional_odds(fit: StackedFit) -> list[Check]:
    if not isinstance(fit.likelihood, Ordinal) or (tests := fit.proportional_tests()).empty:
        return []
    check = Check("Proportional odds", p_equals(tests.pvalue[GLOBAL]))
    if finding := _unequal_odds(fit):
        return [check.failed(finding)]
    if tests.pvalue[GLOBAL] < _LEVEL:
        return [check.failed("Some effects differ by threshold; see test_proportional().")]
    return [check]


def _checks(fit: StackedFit) -> list[Check]:
    found = fit.diagnostics()
    # The quantile residuals of levels are normal whatever the fit, so no test could fail.
    if found is None or isinstance(fit.likelihood, Categorical):
        return _proportional_odds(fit)
    normality, evenness = found["jarque_bera_pvalue"], found["breusch_pagan_pvalue"]
    shape = Check("Distribution", f"quantile residuals, Jarque-Bera {p_equals(normality)}")
    if normality < _LEVEL:
        remedy = "SplineQuantReg assumes no distribution."
        if fit.likelihood.name in ("gaussian", "gamma"):
            remedy = 'For a positive response with a skew, try family="box_cox".'
        finding = (
            f"The response does not follow the {_family_name(fit)} distribution, so the outer "
            "centiles may be off."
        )
        shape = shape.failed(finding, remedy)
    spread = Check("Spread", f"Breusch-Pagan {p_equals(evenness)}")
    if evenness < _LEVEL:
        finding = "The spread changes in a way that the fit lacks."
        spread = spread.failed(finding, "Add terms to dispersion=.")
    return [shape, spread]


def presentation(fit: StackedFit) -> Presentation:
    shown = additive.presentation(fit) if fit.outcome.details.terms else Presentation()
    tables, notes = list(shown.tables), [scales_note(fit)]
    if isinstance(fit.likelihood, Ordinal):
        tables.append(score_tests_table("Proportional odds: score tests", fit.proportional_tests()))
        notes.append(_unequal_odds(fit))
    if isinstance(fit.likelihood, Categorical) and fit.spec.link.is_logit:
        tables.insert(0, ratios_table("Odds ratios", fit))
    return replace(
        shown,
        title=f"{_family_name(fit)[0].upper()}{_family_name(fit)[1:]} Model Results",
        tables=[table for table in tables if table.rows],
        notes=[*filter(None, notes), *shown.notes],
        statistics=_statistics,
        curves=shown_predictors(fit),
        opening=f"The family is {_family_name(fit)}, fitted to {fit.spec.nobs:,} rows.",
        checks=_checks(fit),
        residuals_caption=_CAPTION,
    )


def _sweeps(fit: StackedFit) -> list[Sweep]:
    design, sweeps = fit.estimate.design, dict[str, Sweep]()
    for key in [margin.key for margin in design.margins] or design.fixed_keys:
        if len(sweeps) < _MOST_SWEEPS:
            with suppress(InputError, RowsUnavailableError):
                sweeps[min(variables(fit, key), default=key)] = Sweep.of(fit, key, None)
    return list(sweeps.values())


def _draw_sweeps(sweeps: list[Sweep], has_levels: bool, fig: Any) -> None:
    for sweep, ax in zip(sweeps, canvas.axes_for(len(sweeps), None, fig)[1], strict=True):
        if has_levels:
            draw_probabilities(ax, sweep, _LEVEL)
        else:
            draw_centiles(ax, sweep, list(CENTILES), True)


def _lead(fit: StackedFit) -> str:
    if not isinstance(fit.likelihood, Ordinal):
        return ""
    return f"Effects are towards the higher levels, up to {fit.likelihood.levels[-1]}."


def report_stacked(
    path: Any, results: Any, fit: StackedFit, title: str | None, post_selection: Any, reference: Any
) -> Path:
    check_packages()
    post_selection = fit.reports_after_search if post_selection is None else post_selection
    parts = shown_predictors(fit)
    overviews = [Overview(part, "", post_selection, len(parts) > 1) for part in parts]
    panel_cards, contrast, distribution = [], None, None
    for part in overviews:
        shows_knots = not part.fit.estimate.design.fixed.penalised
        scene = Panels(part.fit, _LEVEL, True, post_selection, False, shows_knots)
        panel_cards += cards(scene, part, may_be_wide=len(overviews) == 1)
    if reference is not None:
        draw = partial(results.plot, post_selection=post_selection, reference=reference)
        contrast = picture(draw, *size_for(len(term_painters(fit, 0))))
    if sweeps := _sweeps(fit):
        draw = partial(_draw_sweeps, sweeps, isinstance(fit.likelihood, Categorical))
        distribution = picture(draw, *size_for(len(sweeps)))
    shown = presentation(fit)
    return report_terms(
        path,
        results,
        fit,
        shown,
        title,
        overviews,
        lead=_lead(fit),
        cards=panel_cards,
        caption="The shaded bands are pointwise 95% intervals.",
        contrast=contrast,
        distribution=distribution,
        noise=[shown.opening, scales_note(fit)],
    )
