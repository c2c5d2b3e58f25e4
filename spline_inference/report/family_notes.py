"""A fit with a family, in words: its statistics, and what its dispersion says."""

from typing import Any

import numpy as np

from ..fitting.fit import Fit
from ..solve.families import Binomial, DiscreteFamily, NegativeBinomial, Poisson, Tweedie
from ..solve.families.dispersion import is_excessive, is_inflated
from ..solve.families.link_functions import stock_link
from ..solve.families.negative_binomial import ALPHA_RANGE
from .numbers import count, number, probability

# Of the sum of squared Pearson residuals: a row with more is an outlier, whatever the rest show.
_DOMINANT = 0.25


def is_quasi(fit: Fit) -> bool:
    return isinstance(fit.family, DiscreteFamily) and fit.family.fixed_scale != 1


def allows_for_dispersion(fit: Fit) -> bool:
    return is_quasi(fit) or fit.estimate.dispersion is not None or fit.cov_type.robust


def family_name(fit: Fit) -> str:
    assert fit.family is not None
    name = fit.family.name.replace("_", " ")
    for person in ("poisson", "gaussian", "tweedie"):
        name = name.replace(person, person.title())
    return f"quasi-{name}" if is_quasi(fit) or fit.estimate.dispersion else name


def link_name(fit: Fit) -> str:
    return type(stock_link(fit.spec.link.function)).__name__.lower()


def scale_name(fit: Fit) -> str:
    return f"{link_name(fit)} hazard" if fit.estimate.loss.is_hazard else link_name(fit)


def mean_name(fit: Fit) -> str:
    """Return what the curve shows, which need not be y itself."""
    family, response = fit.family, fit.spec.response
    if fit.estimate.loss.is_hazard:
        return "the relative hazard"
    if isinstance(family, Binomial):
        return f"probability of {response.partition(' + ')[0]}"
    if family and fit.family_statistics().get("offsets"):
        return response + (" per unit of exposure" if fit.spec.link.is_log else " at offset 0")
    return response


def dispersion(fit: Fit) -> float:
    df = fit.estimate.df_resid
    return float(fit.estimate.pearson or 0) / df if df > 0 else np.nan


def statistics_rows(results: Any, fit: Fit) -> list[list[str]]:
    family = fit.family
    assert family is not None
    rows = [
        ["Family", family_name(fit)],
        ["Link", link_name(fit)],
        ["Scale", number(results.scale)],
    ]
    if isinstance(family, NegativeBinomial):
        label = "alpha, estimated" if family.estimates_alpha else "alpha"
        rows.append([label, number(family.alpha, 4)])
    if isinstance(family, Tweedie):
        rows.append(["Variance power", count(family.power)])
    rows += [
        ["Deviance", number(results.deviance)],
        ["Null deviance", number(results.null_deviance)],
        ["Pearson chi2", number(results.pearson_chi2)],
    ]
    criteria = {"Log-Likelihood": results.llf, "AIC": results.aic, "BIC": results.bic}
    return rows + [[name, number(value)] for name, value in criteria.items() if not is_quasi(fit)]


def dispersion_rows(fit: Fit) -> list[list[str]]:
    pvalue = fit.family_statistics()["overdispersion"]
    rows = [
        ["Pearson chi2 / df", number(dispersion(fit), 4)],
        ["Prob(no excess)", probability(pvalue)],
    ]
    return rows if np.isfinite(pvalue) else []


def dispersion_warning(fit: Fit) -> str | None:
    """Return a note on counts that vary more than their family allows, or that are no counts."""
    found, family = fit.family_statistics(), fit.family
    if not isinstance(family, DiscreteFamily) or allows_for_dispersion(fit):
        return None
    if found["fractions"]:
        whole = (
            "the trials in var_weights"
            if isinstance(family, Binomial)
            else "the counts, with an exposure"
        )
        return (
            f"{fit.spec.response} is no whole number of events, so the {family_name(fit)} variance "
            f'need not hold, nor any test or interval here. Give {whole}, or pass scale="X2".'
        )
    # Fits that were saved without the weighted estimate have Pearson's.
    scale = found.get("dispersion", dispersion(fit))
    if not is_excessive(scale, found["overdispersion"]):
        return None
    quasi = f"scale={scale:.3g}" if is_inflated(dispersion(fit), scale) else 'scale="X2"'
    other = 'use family="negative_binomial"' if isinstance(family, Poisson) else 'cov_type="HC0"'
    remedy = f"Pass {quasi}, or {other}."
    if (share := found.get("worst_row", 0.0)) > _DOMINANT:
        remedy = (
            f"One row makes {share:.0%} of that, so first check the largest of resid_pearson. If "
            f"those rows are right, pass {quasi}, or {other}."
        )
    return (
        f"The rows vary {scale:.3g} times as much as the {family_name(fit)} family allows, so "
        f"intervals are too short and searches keep false knots. {remedy}"
    )


def family_notes(fit: Fit) -> list[str]:
    family, notes = fit.family, []
    if (
        isinstance(family, NegativeBinomial)
        and family.estimates_alpha
        and family.alpha == ALPHA_RANGE[0]
    ):
        notes.append("The counts vary no more than Poisson counts do, so alpha is at its least.")
    if fit.estimate.dispersion is not None:
        notes.append(
            f"The rows vary {fit.estimate.scale:.3g} times as much as their family allows. The "
            "smoothness, the intervals and the tests all use that scale, and the likelihood does "
            "not. Pass scale=1 to assume no overdispersion."
        )
    return notes


def family_line(results: Any, fit: Fit) -> str:
    share = 1 - results.deviance / results.null_deviance if results.null_deviance else 0.0
    return (
        f"The family is {family_name(fit)}, with the {link_name(fit)} link. The fit explains "
        f"{min(max(share, 0), 0.999):.1%} of the deviance among {results.nobs:,.0f} rows."
    )
