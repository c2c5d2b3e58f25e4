"""The noise of a fit in words, and the warnings that its residuals call for."""

import re
from typing import Any

import numpy as np

from ..fitting.fit import Fit
from ..fitting.interactions import admitted_terms, missing_pairs
from ..noise.model import ROWS
from ..noise.tails import Skewed, Student
from .family_notes import dispersion_warning, family_line, family_notes
from .numbers import joined, number, rounded

# With fewer residual degrees of freedom, 95% intervals under an estimated variance cover 90 to 92%.
_FEW_FOR_A_VARIANCE = 30
# With fewer, the covariance between clusters is itself mostly noise.
_FEW_CLUSTERS = 10
_MONTHS = 12
# Beyond this ratio of standard deviations, one precise row outweighs about a thousand others.
_STEEP_SPREAD = 30
_NOUNS = {"correlated": "correlation", "unequal": "unequal variance", "heavy": "heavy tails"}
_SYMPTOMS = {
    "correlated": "autocorrelation",
    "unequal": "unequal variance",
    "heavy": "heavy tails or outliers",
}


def noise_line(fit: Fit) -> str | None:
    """Return the line that states the noise, if a model of it was asked for."""
    noise, parts = fit.noise, []
    if noise.rho.size:
        rho = ", ".join(
            f"{value:.3g}" if abs(value) < 0.9995 else f"{value:.6g}" for value in noise.rho
        )
        parts.append(f"AR({noise.rho.size}) along {noise.along}, rho = {rho}")
    if noise.variance is not None:
        ends = np.sqrt(noise.variance.extremes)
        low, high = (number(sd, 3) for sd in noise.sd(fit.estimate.scale) * ends)
        followed = " and ".join(key or "the fitted mean" for key in noise.variance.factors)
        parts.append(f"sd from {low} to {high} with {followed}")
    if isinstance(noise.tails, Student):
        parts.append(f"Student's t with {noise.tails.df:.3g} df")
    if isinstance(noise.tails, Skewed):
        parts.append("skewed")
    if "heavy" in noise.kinds:
        noun = "outlier" if noise.outlier_count == 1 else "outliers"
        parts.append(f"{noise.outlier_count:,} {noun}")
    if not parts and not noise.chosen:
        return None
    if not parts and noise.untried:
        return "Noise: taken to be independent."
    subject = "Noise, as the data chose it" if noise.chosen else "Noise"
    return f"{subject}: {'; '.join(parts) or 'independent'}."


def choice_note(fit: Fit) -> str | None:
    """Return which kinds noise="auto" considered, and how to get those that it could not."""
    noise, sentences = fit.noise, []
    if not (noise.considered or noise.untried):
        return None
    considered = joined([_NOUNS[kind] for kind in noise.considered])
    sentences.append(f'noise="auto" considered {considered or "no other kind"}.')
    if "correlated" in noise.untried:
        when = "unless the model has just one numeric variable"
        if noise.key is not None:
            when = (
                f"unless {noise.key} has no repeats and fairly even steps, and the rows can show it"
            )
        groups = ", groups=..." if fit.estimate.design.groups else ""
        sentences.append(
            f"It does not try correlation {when}; if the rows are a series, pass "
            f'noise=["auto", si.Correlated(time=...{groups})].'
        )
    if others := [kind for kind in noise.untried if kind != "correlated"]:
        names = ", ".join(f'"{kind}"' for kind in others)
        sentences.append(
            f"These rows say too little to choose {' or '.join(_NOUNS[kind] for kind in others)}; "
            f'to insist, pass noise=["auto", {names}].'
        )
    return " ".join(sentences)


def noise_option(fit: Fit, *wanted: str) -> str:
    """Return the option that adds some kinds of noise, and keeps those that the fit has."""
    noise, names = fit.noise, ['"auto"'] if fit.noise.chosen else []
    for kind in dict.fromkeys([*(() if noise.chosen else noise.kinds), *wanted]):
        if kind != "correlated":
            names.append(f'"{kind}"')
        elif not noise.rho.size:
            names.append(correlated_option(fit))
        else:
            # Asked for again, the correlation needs one more lag.
            order = noise.rho.size + (kind in wanted)
            names.append(_correlation_in_use(fit, order))
    return f"noise=[{', '.join(names)}]" if len(names) > 1 else f"noise={names[0]}"


def _correlation_in_use(fit: Fit, order: int) -> str:
    options = [f"order={order}"] if order > 1 else []
    # The call holds the user's own time and groups.
    if given := re.search(r"Correlated\(([^()]*)\)", fit.call):
        kept = re.findall(r"(?:time|groups)=(?!None)(?:'[^']*'|[^,]*)", given[1])
        options += kept
    return f"si.Correlated({', '.join(options)})" if options else '"correlated"'


def correlated_option(fit: Fit) -> str:
    """Return what to pass as the noise. One series must not run from a subject into the next."""
    return "si.Correlated(time=..., groups=...)" if fit.estimate.design.groups else '"correlated"'


def season_warning(fit: Fit) -> str | None:
    if not (season := (fit.checks() or {}).get("season")):
        return None
    lag, correlation = season
    example = "s(month, periodic=True, bounds=(0.5, 12.5))"
    if lag != _MONTHS:
        example = f"s(phase, periodic=True, bounds=(0, {lag:.0f})), with phase = row % {lag:.0f},"
    return (
        f"Residuals {lag:.0f} rows apart are alike, with a correlation of {correlation:.2f}. "
        "If that is a season, it may hide or fake a change in the curve; add a term for it, such "
        f"as {example} in SplineGAM."
    )


def _unmet_symptoms(fit: Fit) -> list[str]:
    """Return what the residuals show, and neither the noise nor the covariance allows for."""
    allowed = ["unequal"] if fit.cov_type.robust else []
    if fit.cov_type.correlated:
        allowed.append("correlated")
    return [kind for kind in fit.noise_symptoms() if kind not in allowed]


def _has_known_order(fit: Fit) -> bool:
    checks = fit.checks() or {}
    return checks.get("order") != ROWS or bool(checks["known_order"])


def has_searched_interactions(fit: Fit) -> bool:
    """Whether the fit's call asked for a search, which a saved fit also records."""
    return bool(re.search(r"\.fit\(.*interactions=(?!None|0)", fit.call))


def interaction_warning(fit: Fit) -> str | None:
    """Return a note on the pairs that an additive fit plainly lacks, which spoil its residuals."""
    has_smooth_hazard = fit.estimate.loss.is_hazard and fit.estimate.design.fixed.penalised
    is_additive = fit.spec.model_name == "SplineGAM" or has_smooth_hazard
    if not is_additive or not (pairs := missing_pairs(fit)):
        return None
    named = ", and ".join(" with ".join(pair) for pair in pairs)
    remedy = 'Call fit(interactions="auto")'
    if admitted_terms(fit) or has_searched_interactions(fit):
        remedy = "The search left it out, so write it in the formula, as s(x, z) or s(x, by=g),"
    return (
        f"The residuals show an interaction that the model lacks: {named}. {remedy} before you "
        "judge the fit; test_interactions() tests every pair."
    )


def warned_symptoms(fit: Fit) -> list[str]:
    """Return the symptoms to warn of. A missing interaction can mimic them, and so comes first.

    Autocorrelation in a series cannot wait, as the search would fit interactions to it.
    """
    kinds = _unmet_symptoms(fit)
    if kinds and not fit.family and interaction_warning(fit):
        return [kind for kind in kinds if kind == "correlated" and _has_known_order(fit)]
    return kinds


def noise_warning(fit: Fit) -> str | None:
    """Return a note on errors that are not independent, normal and of equal variance."""
    if not (kinds := warned_symptoms(fit)):
        return None
    symptoms = dict(_SYMPTOMS)
    takes_noise = fit.spec.takes_noise or fit.noise.chosen or bool(fit.outcome.details.terms)
    where = "" if takes_noise else " to SplineOLS, SmoothingSpline or AutoSpline"
    others = [kind for kind in kinds if kind != "correlated"]
    if others == kinds or _has_known_order(fit):
        symptoms["correlated"] += " (or the curve misses a feature)"
        remedy = f"Pass {noise_option(fit, *kinds)}{where}."
    elif others:
        remedy = (
            f"Pass {noise_option(fit, *others)}{where}, and add {correlated_option(fit)} if the "
            "rows are in time order."
        )
    else:
        remedy = f"If the rows are in time order, pass {noise_option(fit, *kinds)}{where}."
    risk = " The chosen interactions may be following that noise." if admitted_terms(fit) else ""
    return (
        "The residuals reject independent normal errors of equal variance: they show "
        f"{joined([symptoms[kind] for kind in kinds])}.{risk} {remedy}"
    )


def serial_warning(fit: Fit) -> str | None:
    """Return a note on autocorrelation under a family, which takes no model of the noise."""
    if "correlated" not in _unmet_symptoms(fit):
        return None
    remedy = 'If the rows are in time order, the intervals are too short; pass cov_type="HAC".'
    if not (_has_known_order(fit) or fit.estimate.design.groups):
        remedy = (
            "If the rows are sorted by groups, such as subjects or regions, add "
            'random_effect(group) in SplineGAM. If they are one series, pass cov_type="HAC". '
            "If they are sorted by the response, ignore this."
        )
    return f"The residuals are autocorrelated, or the curve misses a feature. {remedy}"


def response_warning(fit: Fit) -> str | None:
    """Return a note on a response for which least squares is a poor choice."""
    kind = (fit.checks() or {}).get("response")
    if kind == "binary":
        return (
            f"{fit.spec.response} has only two values, and a least-squares curve can leave their "
            'range. Fit a logistic model, with SplineGLM and family="binomial".'
        )
    if kind == "count":
        return (
            f"{fit.spec.response} holds small whole numbers. If they are counts, their variance "
            'follows their mean; use SplineGLM, with family="poisson" or "negative_binomial".'
        )
    return None


def smoother_warning(fit: Fit) -> str | None:
    design = fit.estimate.design
    if not (design.penalised and fit.cov_type.correlated) or fit.noise.rho.size:
        return None
    remedy = 'Prefer noise="correlated".'
    if fit.family or fit.cov_type.name == "cluster":
        if design.groups or not design.fixed.penalised:
            return None
        remedy = (
            "For rows in groups, prefer random_effect(group) in SplineGAM; else fix the knots, as "
            "in rcs(x, 4)."
        )
    return (
        "A smoother takes correlated errors for signal, and this covariance sees only what is "
        f"left of them, so the band may be far too narrow. {remedy}"
    )


def variance_warning(fit: Fit) -> str | None:
    few = fit.estimate.df_resid < _FEW_FOR_A_VARIANCE
    if fit.noise.variance is None or not few or fit.cov_type.robust:
        return None
    return (
        f"The variance is estimated from only {fit.estimate.totals.nobs:.0f} rows and then taken "
        'as known, so the intervals are too short. Compare noise="independent" with cov_type="HC3".'
    )


def proportional_spread_warning(fit: Fit) -> str | None:
    """Return a note on a variance that follows the mean so steeply that few rows carry the fit."""
    variance = fit.noise.variance
    if variance is None or None not in variance.factors:
        return None
    lowest, highest = np.sqrt(variance.extremes)
    if highest < _STEEP_SPREAD * lowest:
        return None
    return (
        f"The standard deviation of the errors varies {highest / lowest:,.0f}-fold with the fitted "
        "mean, so each effect is mostly that among the least variable rows. If effects grow with "
        "the response as well, model its logarithm, or use a family with a log link."
    )


def cluster_warning(fit: Fit) -> str | None:
    clusters = (fit.estimate.df_inference or np.inf) + 1
    if fit.cov_type.name != "cluster" or clusters >= _FEW_CLUSTERS:
        return None
    return (
        f"There are only {clusters:.0f} clusters, so these intervals may be far too short; use "
        "random_effect(group), or a term for the groups."
    )


def residual_warnings(fit: Fit) -> list[str]:
    """Return what the reader should do about the residuals."""
    if fit.family:
        checks = [dispersion_warning, interaction_warning, season_warning]
        checks += [smoother_warning, cluster_warning, serial_warning]
    else:
        checks = [response_warning, interaction_warning, season_warning, noise_warning]
        checks += [smoother_warning, variance_warning, proportional_spread_warning, cluster_warning]
    return [note for check in checks if (note := check(fit))]


def _explained(results: Any, fit: Fit) -> str:
    sd, share = np.sqrt(results.scale), results.rsquared
    amount = "over 99.9%" if share > 0.999 else f"{share:.1%}"
    weighted = " at weight one" if fit.estimate.totals.log_weight else ""
    return (
        f"The fit explains {amount} of the variation among {results.nobs:,.0f} rows, and leaves a "
        f"residual standard deviation of {rounded(sd, sd / 10)}{weighted}."
    )


def noise_paragraph(results: Any, fit: Fit) -> list[str]:
    """Return a report's account of how well the model fits, and of the noise that it assumes."""
    if fit.family:
        return [family_line(results, fit), *family_notes(fit)]
    sentences = [*filter(None, [noise_line(fit), choice_note(fit)]), *fit.noise.cautions]
    if not fit.noise.kinds:
        return [_explained(results, fit), *sentences] if fit.estimate.testable else sentences
    # Under a model of the noise, R-squared would speak of the whitened rows and not of y.
    if fit.diagnostics():
        sentences.append("The checks are of the residuals after that noise is allowed for.")
    return sentences
