"""What a procedure records beside its estimate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..basis.shapes import Shape
from ..core.types import Array
from ..engine.components import Component
from ..engine.exposures import Confounding
from ..inference.drift import Drift

# The statistic, the p-value and both degrees of freedom, as in `HypothesisTest.numbers`.
TestNumbers = Sequence[float]


class Break(NamedTuple):
    """A "kink" or a "jump" in the curve of a term, at one level of its `by` or else at level 0.

    The size of a kink is its change of slope. `lower` and `upper` are 95% limits for the place.
    """

    term: str
    level: int
    kind: str
    place: float
    size: float
    lower: float
    upper: float


class SurfaceBreak(NamedTuple):
    """A "kink" or a "jump" that runs across a surface, at one place in the input `key`."""

    term: str
    key: str
    kind: str
    place: float
    lower: float
    upper: float


class ShapeFit(NamedTuple):
    """The shape that a term was held to, and about what that adds to -2 log of the likelihood."""

    shape: Shape
    cost: float


@dataclass(frozen=True)
class TermFit:
    """The degrees of freedom and the tests of one penalised term.

    `effect` tests that the term is zero, and `line` that a curve is straight. `edfs` and `levels`
    are `edf` and `effect` for each level of its `by`. A smooth has a `concurvity`, and a random
    effect a `variance`: the first of its `components`. With several coefficients for a group it has
    their `covariance` too. `joint` has the chi-square and the degrees of freedom of each stage, for
    each term that is tested together with this one. An interaction that the data chose was one of
    so many `candidates`, for which its p-value allows. The rows that lack a predictor have errors
    whose variance is `variance_ratio` times the scale.
    """

    edf: float
    edfs: Sequence[float]
    effect: TestNumbers
    line: TestNumbers | None = None
    levels: Sequence[TestNumbers] = ()
    concurvity: float | None = None
    variance: float | None = None
    components: Sequence[Component] = ()
    covariance: Sequence[Sequence[float]] = ()
    joint: Mapping[str, Sequence[Sequence[float]]] = field(default_factory=dict)
    candidates: int | None = None
    variance_ratio: float | None = None


def differences_name(smooth: str) -> str:
    """Return the name of the joint test that a smooth's curves have one shape in all groups."""
    return f"{smooth}: differences"


@dataclass(frozen=True, eq=False)
class Details:
    """A procedure sets the fields that apply to it, and leaves the rest at their defaults."""

    # Warnings that summaries and reports repeat.
    cautions: Sequence[str] = ()
    converged: bool = True

    # Automatic fits. `breaks` is None where no kink or jump was looked for.
    terms: Mapping[str, TermFit] = field(default_factory=dict)
    breaks: Sequence[Break] | None = None
    surface_breaks: Sequence[SurfaceBreak] = ()
    shapes: Mapping[str, ShapeFit] = field(default_factory=dict)
    # How fast the slope of each curve grows uncertain beyond its bounds.
    drift: tuple[Drift, ...] = ()
    # Whether rows that share an x were found to share part of their error.
    batched: bool = False
    # The ordinary terms that depend on the smooths.
    confounding: Sequence[Confounding] = ()
    # Beside random effects, the variance of the residuals.
    residual: Component | None = None
    # Where some rows lack a predictor, the variance of the others' errors over the scale.
    complete_ratio: float = 1.0

    # The smoothing spline's parameter, in two conventions.
    lam: float = math.nan
    rho: float = math.nan
    # Dierckx's target for the residual sum, and the kind of spline that meets it.
    s: float = math.nan
    status: str = ""
    # The x and the y of the polygon from the first stage of GeDS.
    polygon: Sequence[Sequence[float]] = ()
    # The variable and the side (0 or 1) of each end segment whose free knot can reach its one x.
    loose_ends: Sequence[tuple[str, int]] = ()

    # A quantile's level, its loss and that of a constant, and the share of the rows below it.
    q: float = math.nan
    check_loss: float = math.nan
    null_loss: float = math.nan
    below: float = math.nan
    # The median of each input, and the range of each that a plot can move alone.
    held: Mapping[str, Any] = field(default_factory=dict)
    ranges: Mapping[str, Sequence[float]] = field(default_factory=dict)
    # On the lowest of several levels: a row of positions among the curves, and one of centiles.
    centiles: Array | None = None
