"""What the checks of the residuals suggest, in plain sentences."""

from typing import NamedTuple

import numpy as np

from ..fitting.fit import Fit
from ..noise.checks import FITTED
from ..noise.model import ROWS
from ..solve.families import DiscreteFamily
from .family_notes import allows_for_dispersion, dispersion, dispersion_warning, family_name
from .noise_notes import interaction_warning, noise_option
from .numbers import probability

_FINE, _LEVEL = "No sign of trouble.", 0.05
# Less correlation changes a standard error by under a twentieth, however surely it is there.
_LEAST_CORRELATION = 0.05
# Degrees of freedom for each row, beyond which a curve may be following its noise.
_ROUGH = 0.15


class Check(NamedTuple):
    name: str
    evidence: str
    concern: bool = False
    text: str = _FINE

    @property
    def is_open(self) -> bool:
        """Whether it is a concern that neither the noise nor the covariance allows for."""
        return self.concern and not self.text.endswith("allows for that.")


def advice(fit: Fit, found: dict[str, float]) -> list[Check]:
    """`found` are the diagnostics, which must do for all where the rows were never in memory."""
    checks = fit.checks() or {
        "order": ROWS,
        "known_order": False,
        "correlation": found["autocorrelation"],
        "variance": found["breusch_pagan_pvalue"],
        "with": FITTED,
        "response": "number",
    }
    independence = _independence(fit, checks["order"], checks["known_order"], checks["correlation"])
    if (season := checks.get("season")) and not independence.concern:
        evidence = f"lag-{season[0]:.0f} correlation {season[1]:.2f}"
        independence = Check(
            "Independence", evidence, True, "The residuals are seasonal; see above."
        )
    if fit.family:
        return [independence, *_family_checks(fit, found["jarque_bera_pvalue"])]
    if checks["response"] == "binary":
        text = (
            "Such errors are neither normal nor of equal variance. Use SplineGLM's logistic model."
        )
        return [independence, Check("Response", "only two values", True, text)]
    of_errors = [
        _variance(fit, checks["variance"], checks["with"]),
        _normality(fit, found["jarque_bera_pvalue"]),
    ]
    if interaction_warning(fit):
        text = "The missing interaction may be the cause; add it first."
        of_errors = [check._replace(text=text) if check.concern else check for check in of_errors]
    return [independence, *of_errors]


def _independence(fit: Fit, order: str | None, known: bool, correlation: float) -> Check:
    name, evidence = "Independence", f"lag-1 correlation {correlation:.2f}"
    nobs, edf = fit.estimate.totals.nobs, fit.estimate.edf
    chance = max(2 / np.sqrt(nobs), _LEAST_CORRELATION)
    # Any smooth fit leaves its residuals a negative correlation of about edf / n.
    plain = not -chance - min(edf / nobs, _ROUGH) < correlation < chance
    if order is None or not (known or (plain and correlation > 0)):
        text = (
            "If the rows have an order in time, give it in noise=Correlated(time=...). If several "
            'come from one subject or site, use random_effect(group) or cov_type="cluster".'
        )
        if fit.estimate.design.groups:
            text = "If each group is a series in time, give noise=Correlated(time=..., groups=...)."
        if fit.family:
            rows = "Rows in time" if fit.estimate.design.groups else "Rows in time or in groups"
            text = f'{rows} need cov_type="HAC" or "cluster", the second with many groups.'
        if fit.cov_type.correlated:
            text = "The covariance in use allows for correlation."
        return Check(name, "not tested", False, text)
    if not plain:
        return Check(name, evidence)
    where = "along the rows" if order == ROWS else f"along {order}"
    option = 'cov_type="HAC"' if fit.family else noise_option(fit, "correlated")
    if correlation < 0:
        cause = (
            "The curve may be following the noise" if edf > _ROUGH * nobs else "The data alternate"
        )
        return Check(
            name,
            evidence,
            True,
            f"The residuals are negatively autocorrelated {where}. {cause}; try {option}.",
        )
    if fit.noise.rho.size:
        remedy = f"That is beyond the correlation in use; try {option}."
    elif fit.cov_type.correlated:
        remedy = "The covariance in use allows for that."
    elif known:
        remedy = f"Either the curve misses a feature, or the errors need {option}."
    else:
        remedy = f"If the rows are in time, use {option}; else look for a missing variable."
    return Check(name, evidence, True, f"The residuals are autocorrelated {where}. {remedy}")


def _variance(fit: Fit, pvalue: float, along: str) -> Check:
    check = Check("Equal variance", f"p = {probability(pvalue)}")
    if not (pvalue < _LEVEL or "unequal" in fit.noise_symptoms()):
        return check
    if fit.cov_type.robust:
        remedy = "The covariance in use allows for that."
    elif "unequal" in fit.noise.kinds:
        remedy = 'Give weights, or use cov_type="HC3".'
    else:
        remedy = f'Give weights or {noise_option(fit, "unequal")}, or use cov_type="HC3".'
    return check._replace(concern=True, text=f"The scatter changes with {along}. {remedy}")


def _normality(fit: Fit, pvalue: float) -> Check:
    check = Check("Normality", f"Jarque-Bera p = {probability(pvalue)}")
    if not pvalue < _LEVEL:
        return check
    option = noise_option(fit, "heavy")
    remedy = f"See the Q-Q plot, and try {option}. Intervals for new rows suffer most."
    if fit.noise.chosen:
        remedy = "That was too little to change the fit, but intervals for new rows may be off."
    remedy = remedy if fit.noise.tails is None else "The noise in use allows for that."
    return check._replace(concern=True, text=f"The residuals are not normal. {remedy}")


def _family_checks(fit: Fit, normality: float) -> list[Check]:
    found, checks = fit.family_statistics(), []
    if np.isfinite(found["overdispersion"]):
        check = Check("Dispersion", f"Pearson's chi-square / df = {dispersion(fit):.3g}")
        if dispersion_warning(fit):
            check = check._replace(
                concern=True, text="The family's variance is in doubt; see above."
            )
        elif allows_for_dispersion(fit):
            check = check._replace(text="The scale or the covariance in use allows for that.")
        checks.append(check)
    elif isinstance(fit.family, DiscreteFamily):
        # Their quantile residuals are normal whatever the fit, so a test would only seem to pass.
        return [
            Check("Dispersion", "not tested", False, "Rows of one event at most cannot show it.")
        ]
    check = Check("Quantile residuals", f"Jarque-Bera p = {probability(normality)}")
    if normality < _LEVEL:
        text = f"The rows do not follow the {family_name(fit)} law; see the Q-Q plot."
        remedy = (
            "The covariance in use allows for that."
            if fit.cov_type.robust
            else 'cov_type="HC0" does not rest on it.'
        )
        check = check._replace(concern=True, text=f"{text} {remedy}")
    return [*checks, check]
