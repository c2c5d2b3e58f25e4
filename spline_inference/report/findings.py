"""What a fit and its diagnostics say, in plain sentences."""

from typing import Any

import numpy as np

from ..basis.factors import Margin
from ..core.checks import listing
from ..inference.cov_type import CovType
from ..inference.prediction import at
from ..noise.fitted import FittedNoise
from .abscissa import Abscissa
from .noise import noise_line
from .numbers import count, number, probability
from .panels import term_label
from .plots import Scene

_SHAPES = ("step function", "broken line", "quadratic spline", "cubic spline")
_POLYNOMIALS = ("constant", "straight line", "parabola", "cubic polynomial")


def _shape(margin: Margin) -> str:
    space, labels = margin.space, margin.axis.labels(margin.space.breaks[:12], 4)[1:-1]
    if not space.knots.size:
        high = f"polynomial of degree {space.degree}"
        return f"a {_POLYNOMIALS[space.degree] if space.degree < 4 else high}"
    shape = _SHAPES[space.degree] if space.degree < 4 else f"spline of degree {space.degree}"
    if space.knots.size > 8:
        return f"a {shape} with {space.knots.size} knots"
    noun = "knots" if len(labels) > 1 else "a knot"
    return f"a {shape} with {noun} at {margin.key} = {listing(labels, 8)}"


def findings(results: Any, scene: Scene, shape: str | None) -> list[str]:
    design, name = scene.estimate.design, scene.response
    if shape is None:
        sentences = [*results.selection.path.notes, *_course(scene)]
    elif design.margins and len(design.keys) == 1:
        shapes = shape or " plus ".join(map(_shape, design.margins))
        sentences = [f"The fit of {name} against {design.keys[0]} is {shapes}.", *_course(scene)]
    else:
        sentences = [f"{name} is fitted by {len(design.term_names)} terms."]
        for term in design.spline_terms.values():
            shape = _shape(term.margins[0]) if len(term.margins) == 1 else "a surface"
            sentences.append(f"In {term_label(term)}, f is {shape}.")
    # Under a model of the noise, these would speak of the working rows and not of y.
    if scene.estimate.testable and not scene.fit.noise.kinds:
        sentences.append(
            f"With {count(results.edf)} degrees of freedom it explains {results.rsquared:.1%} "
            f"of the variation among {results.nobs:,.0f} rows, and leaves a residual standard "
            f"deviation of {number(np.sqrt(results.scale), 3)}."
        )
    sentences += filter(None, [noise_line(scene.fit)])
    if results.selection is not None and results.selection.path.chose:
        path = results.selection.path
        sentences.append(f"The data chose the {path.chose} ({path.method}).")
    return sentences


def _course(scene: Scene) -> list[str]:
    """Say where the curve peaks, and where it surely rises or falls."""
    along = Abscissa(scene.fit, scene.estimate.design.margins[:1])
    margin, x = along.margin, along.x
    values = scene.estimate.values(scene.estimate.design.rows(along.points()))
    sentences = []
    for word, spot in (("highest", np.nanargmax(values)), ("lowest", np.nanargmin(values))):
        if (
            0 < spot < x.size - 1
            and margin.space.degree
            and np.ptp(values) > 1e-9 * abs(values[spot])
        ):
            where = along.labels(x[[spot]], 4)[0]
            sentences.append(
                f"It is {word} at {along.name} = {where}, where it is {number(values[spot], 4)}."
            )
    if not scene.estimate.testable:
        return sentences
    slopes, half = scene.band(at(along.points(1), None), True)
    for sign, verb in ((1, "rises"), (-1, "falls")):
        runs = np.flatnonzero(np.diff(sign * slopes > half, prepend=False, append=False)).reshape(
            -1, 2
        )
        labels = along.labels(x[(runs - np.array([0, 1])).ravel()], 3)
        spans = [
            f"from {a} to {b}" for a, b in zip(labels[::2], labels[1::2], strict=True) if a != b
        ]
        sentences += [f"It {verb} significantly {listing(spans, 4)}."] if spans else []
    return sentences


def advice(
    found: dict[str, float], nobs: float, cov_type: CovType, noise: FittedNoise
) -> list[tuple[str, str, bool, str]]:
    """Return for each check its name, its figure, whether to worry, and what that suggests."""
    correlation, unequal = found["autocorrelation"], found["breusch_pagan_pvalue"]
    odd = found["jarque_bera_pvalue"]
    dependent = "Neighbouring rows err together. Either the curve misses a feature, or the errors "
    allowed = ", which the covariance in use allows for."
    dependent += "are correlated" + (
        allowed if cov_type.correlated else ' and need noise="correlated" or a HAC covariance.'
    )
    if correlation <= 0:
        dependent = (
            "Neighbouring rows err in opposite directions; the curve may be following noise."
        )
    changing = "The scatter changes with the fitted value. "
    if cov_type.robust:
        changing += "The covariance in use allows for that."
    else:
        changing += 'Give weights or noise="unequal", or use the HC3 covariance.'
    skewed = "The residuals are skewed or have outliers. Look at the Q-Q plot and the influential "
    skewed += "rows; intervals for new observations suffer most."
    if noise.tails is not None:
        skewed = "The residuals are skewed or have outliers, which the noise in use allows for."
    lagging = abs(correlation) > max(2 / np.sqrt(nobs), 0.05)
    checks = [
        ("Independence", f"lag-1 autocorrelation {correlation:.2f}", lagging, dependent),
        ("Equal variance", f"Breusch-Pagan p = {probability(unequal)}", unequal < 0.05, changing),
        ("Normality", f"Jarque-Bera p = {probability(odd)}", odd < 0.05, skewed),
    ]
    return [
        (name, figure, bool(concern), text if concern else "No sign of trouble.")
        for name, figure, concern, text in checks
    ]
