"""A report's table of checks: what the residuals show of each assumption, and what to do."""

from typing import Any, NamedTuple

import numpy as np

from ..fitting.fit import Fit
from ..noise.checks import FITTED
from ..noise.model import ROWS
from ..solve.families import DiscreteFamily, Poisson
from .family_notes import allows_for_dispersion, dispersion, dispersion_warning, family_name
from .noise_notes import interaction_warning, noise_option, warned_symptoms
from .numbers import p_equals

_FINE, _LEVEL = "No sign of trouble.", 0.05
_SEE_ABOVE = "See the warning above."
# Less correlation changes a standard error by under a twentieth, however surely it is there.
_LEAST_CORRELATION = 0.05
# Degrees of freedom for each row, beyond which a curve may be following its noise.
_ROUGH = 0.15


class Check(NamedTuple):
    """One assumption. A `concern` may be one that the noise or the covariance allows for."""

    name: str
    evidence: str
    concern: bool = False
    text: str = _FINE
    is_allowed_for: bool = False

    @property
    def needs_action(self) -> bool:
        return self.concern and not self.is_allowed_for

    def failed(self, finding: str, remedy: str = "") -> "Check":
        return self._replace(concern=True, text=f"{finding} {remedy}".strip())

    def allowed_for(self, finding: str, by: str = "covariance") -> "Check":
        text = f"{finding} The {by} in use allows for that."
        return self._replace(concern=True, text=text, is_allowed_for=True)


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
    independence = _independence(fit, checks)
    if (season := checks.get("season")) and not independence.concern:
        check = Check("Independence", f"lag-{season[0]:.0f} correlation {season[1]:.2f}")
        independence = check.failed("The residuals are seasonal.", _SEE_ABOVE)
    if fit.family:
        return [independence, *_family_checks(fit, found["jarque_bera_pvalue"])]
    if checks["response"] == "binary":
        finding = "Such errors are neither normal nor of equal variance."
        return [independence, Check("Response", "only two values").failed(finding, _SEE_ABOVE)]
    variance = _variance(fit, checks["variance"], checks["with"])
    return [independence, variance, _normality(fit, found["jarque_bera_pvalue"])]


def _untested_independence(fit: Fit) -> Check:
    has_groups = bool(fit.estimate.design.groups)
    if fit.cov_type.correlated:
        text = "The covariance in use allows for correlation."
    elif fit.family:
        text = 'If the rows are a series in time, pass cov_type="HAC".'
        if not has_groups:
            text += " If several come from one subject or site, use random_effect(group)."
    elif has_groups:
        text = "If each group is a series in time, give noise=si.Correlated(time=..., groups=...)."
    else:
        text = (
            "If the rows have an order in time, give it in noise=si.Correlated(time=...). If "
            'several come from one subject or site, use random_effect(group) or cov_type="cluster".'
        )
    return Check("Independence", "not tested", text=text)


def _independence(fit: Fit, checks: dict[str, Any]) -> Check:
    order, is_ordered, correlation = checks["order"], checks["known_order"], checks["correlation"]
    nobs, edf = fit.estimate.totals.nobs, fit.estimate.edf
    expected = checks.get("expected_correlation", 0.0)
    chance = max(2 / np.sqrt(nobs), _LEAST_CORRELATION)
    # Any smooth fit leaves its residuals a negative correlation of about edf / n.
    is_negative = correlation <= -chance - min(edf / nobs, _ROUGH)
    is_positive = correlation >= expected + chance
    if order is None or not (is_ordered or is_positive):
        return _untested_independence(fit)
    check = Check("Independence", f"lag-1 correlation {correlation:.2f}")
    where = "along the rows" if order == ROWS else f"along {order}"
    option = 'cov_type="HAC"' if fit.family else noise_option(fit, "correlated")
    if is_negative:
        is_rough = edf > _ROUGH * nobs
        cause = "The curve may be following the noise" if is_rough else "The errors may alternate"
        finding = f"The residuals are negatively autocorrelated {where}."
        return check.failed(finding, f"{cause}; try {option}.")
    if not is_positive:
        return check
    finding = f"The residuals are autocorrelated {where}."
    if expected < -_LEAST_CORRELATION:
        finding += f" With so flexible a curve, independent errors would leave {expected:.2f}."
    if fit.noise.rho.size:
        return check.failed(finding, f"That is beyond the correlation in use; try {option}.")
    if fit.cov_type.correlated:
        return check.allowed_for(finding)
    if "correlated" in warned_symptoms(fit):
        return check.failed(finding, _SEE_ABOVE)
    if is_ordered:
        remedy = f"Either the curve misses a feature, or the errors need {option}."
    else:
        remedy = f"If the rows are in time order, use {option}; else look for a missing variable."
    return check.failed(finding, remedy)


def _remedy_above(fit: Fit, kind: str) -> str:
    """Point to the warning that says what to do about a kind of noise, if there is one."""
    if kind in warned_symptoms(fit):
        return _SEE_ABOVE
    if interaction_warning(fit):
        return "The missing interaction may be the cause; add it first."
    return ""


def _variance(fit: Fit, pvalue: float, along: str) -> Check:
    check = Check("Equal variance", p_equals(pvalue))
    if not (pvalue < _LEVEL or "unequal" in fit.noise_symptoms()):
        return check
    finding = f"The variance changes with {along}."
    if fit.cov_type.robust:
        return check.allowed_for(finding)
    if "unequal" in fit.noise.kinds:
        remedy = 'Give weights, or use cov_type="HC3".'
    else:
        remedy = f'Give weights or {noise_option(fit, "unequal")}, or use cov_type="HC3".'
    return check.failed(finding, _remedy_above(fit, "unequal") or remedy)


def _normality(fit: Fit, pvalue: float) -> Check:
    check = Check("Normality", f"Jarque-Bera {p_equals(pvalue)}")
    if not pvalue < _LEVEL:
        return check
    finding = "The residuals are not normal."
    if fit.noise.tails is not None:
        return check.allowed_for(finding, by="noise")
    if fit.noise.chosen:
        remedy = "That was too little to change the fit, but intervals for new rows may be off."
    else:
        option = noise_option(fit, "heavy")
        remedy = f"See the Q-Q plot, and try {option}. Intervals for new rows suffer most."
    return check.failed(finding, _remedy_above(fit, "heavy") or remedy)


def _family_checks(fit: Fit, normality: float) -> list[Check]:
    found, checks = fit.family_statistics(), []
    if np.isfinite(found["overdispersion"]):
        check = Check("Dispersion", f"Pearson's chi-square / df = {dispersion(fit):.3g}")
        if dispersion_warning(fit):
            check = check.failed("The family's variance may not hold.", _SEE_ABOVE)
        elif allows_for_dispersion(fit):
            check = check._replace(text="The scale or the covariance in use allows for that.")
        checks.append(check)
    elif isinstance(fit.family, DiscreteFamily):
        # Their quantile residuals are normal whatever the fit, so a test would only seem to pass.
        return [Check("Dispersion", "not tested", text="Rows of one event at most cannot show it.")]
    return [*checks, _distribution(fit, normality)]


def _distribution(fit: Fit, pvalue: float) -> Check:
    check = Check("Distribution", f"quantile residuals, Jarque-Bera {p_equals(pvalue)}")
    if not pvalue < _LEVEL:
        return check
    name = family_name(fit).removeprefix("quasi-")
    finding = f"The response does not follow the {name} distribution; see the Q-Q plot."
    if fit.cov_type.robust:
        return check.allowed_for(finding)
    if dispersion_warning(fit):
        return check.failed(finding, _SEE_ABOVE)
    if isinstance(fit.family, Poisson) and allows_for_dispersion(fit) and dispersion(fit) > 1:
        remedy = 'That matters for new rows; to predict those, try family="negative_binomial".'
        return check.failed(finding, remedy)
    return check.failed(finding, 'Standard errors with cov_type="HC0" do not assume it.')
