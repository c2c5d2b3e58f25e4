"""The average of one term's forms, as a single normal prior that the other terms can work with.

Given the rest of the model, form k has the mean V_k b, for its covariance V_k and the scores b. So
their average is M b, with M the average of the V_k. That is the fit under the prior precision
inv(M) - G, for the information G. In the columns that make M the identity and G diagonal, with
entries s, this prior is diagonal too: 1 - s. Only columns of some edf s need be kept.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from ..basis.space import SplineSpace
from ..core.types import Array, BoolArray, Rows, identity
from ..solve.banded import triangle
from ..solve.embedding import embed_space, with_all_knots
from .curves import BreakPoint
from .forms import CONSTANT, LINE, Form
from .layouts import TermLevel
from .partial import PartialFit
from .posterior import Residual
from .priors import Prior
from .settings import SETTINGS
from .smoothness import Candidates

# The narrowest gap that gets a prior of its own, as a share of the range of x.
_SMALLEST_GAP = 0.01
_LONG = 150  # A curve with more B-splines than this may be held compactly.


class Functions(NamedTuple):
    """Some functions by their `coefficients` in a curve's `space`, or else in the term itself.

    The other fields are those of a `Block`.
    """

    space: SplineSpace | None
    coefficients: Any
    priors: tuple[Prior, ...]
    flat: float = 0.0
    constant: float = 0.0

    def in_space(self, larger: SplineSpace | None) -> Any:
        """Return the coefficients in a space that holds this one."""
        if self.space is None or larger is None:
            return self.coefficients
        return embed_space(self.space, larger) @ self.coefficients


def node_rows(level: TermLevel, space: SplineSpace | None) -> Rows:
    return identity(level.mass.size) if space is None else space.rows(level.layout.x)


def _thresholded(weights: Array, richer: BoolArray, loss_ratio: float = 1) -> Array:
    """Multiply the odds r of the richer forms by max(0, 1 - 1 / (r loss_ratio)^3).

    Like a posterior median, this gives an exact simple form and yet moves smoothly with the data.
    """
    more, less = weights[richer].sum(), weights[~richer].sum()
    if not more:
        return weights
    kept = np.where(richer, weights * (1 - min(less / more / loss_ratio, 1) ** 3), weights)
    return np.asarray(kept / kept.sum())


def _loss_ratio(forms: Sequence[Form], weights: Array, bending: BoolArray, gram: Rows) -> float:
    """Return the distance between the non-linear forms and the others, relative to a faint bend.

    A faint bend changes the fit by a sum of squares of two variances, which is the penalty for one
    parameter in Mallows' Cp. The ratio is at least 1.
    """
    if forms[0].free is None or not (weights[bending].any() and weights[~bending].any()):
        return 1.0
    values = np.array([form.values for form in forms])
    bent, plain = (np.average(values[side], 0, weights[side]) for side in (bending, ~bending))
    sum_of_squares = (bent - plain) @ (gram @ (bent - plain))
    scale = forms[int(weights.argmax())].posterior.scale
    return float(np.sqrt(max(sum_of_squares / (2 * scale), 1)))


def _without_the_negligible(weights: Array) -> Array:
    weights = np.maximum(weights - SETTINGS.negligible, 0)
    return np.asarray(weights / weights.sum())


def weights_of(forms: Sequence[Form], gram: Rows) -> tuple[Array, Array]:
    """Return each form's weight in the fit, and in its covariance.

    The fit leaves out breaks, then bends, then a slope, unless each is likelier than not. A large
    bend needs less. The covariance keeps the bends and the slope, since no term is known to have
    no effect at all.
    """
    scores = np.array([form.score for form in forms])
    counts = np.array([len(form.breaks) for form in forms])
    bending, level = np.array([form.kind.bends for form in forms]), forms[0].level
    if forms[0].free and bending.any() and level.present.gaps(SETTINGS.lineless_gap).size:
        # Across a wide gap, the stiffer kinds would give intervals that are far too narrow.
        rigid = [form.kind == LINE or form.kind.degree == 2 for form in forms]
        scores = np.where(rigid, scores + 1e3, scores)
    weights = special.softmax(-scores / 2)
    for count in np.unique(counts)[:0:-1]:
        weights = _thresholded(weights, counts >= count)
    sloped = np.array([form.kind != CONSTANT for form in forms])
    in_fit = _thresholded(weights, bending, _loss_ratio(forms, weights, bending, gram))
    in_fit = _without_the_negligible(_thresholded(in_fit, sloped))
    in_band = np.zeros(len(forms))
    for count in np.unique(counts[in_fit > 0]):
        chosen = (counts == count) & (sloped | ~sloped.any())
        in_band[chosen] = in_fit[counts == count].sum() * special.softmax(-scores[chosen] / 2)
    return in_fit, _without_the_negligible(in_band)


class SplineEquations(NamedTuple):
    """A partial fit in the B-splines of a term."""

    information: Array
    scores: Array
    residual: Residual

    @classmethod
    def of(cls, partial: PartialFit, rows: Rows) -> "SplineEquations":
        return cls(partial.between(rows, rows), partial.scores @ rows, partial.residual)


@dataclass(frozen=True, eq=False)
class Average:
    """Forms with their `weights` in the fit and their `band_weights` in its covariance.

    They were fitted to the `equations`, which are the `raw` ones unless they allow for batches of
    some `design_effect`. `gap_variance` is the prior variance of the curve's distance from its
    chord across a gap. The average `is_final` if nothing else will be fitted given it.
    """

    level: TermLevel
    forms: tuple[Form, ...]
    weights: Array
    band_weights: Array
    space: SplineSpace | None
    equations: SplineEquations
    raw: SplineEquations
    gap_variance: float
    design_effect: float = 1.0
    is_final: bool = False

    @classmethod
    def of(
        cls,
        pool: Sequence[Candidates],
        partial: PartialFit,
        response_variance: float,
        raw: PartialFit | None = None,
        design_effect: float = 1.0,
    ) -> "Average":
        forms = tuple(form for candidates in pool for form in candidates.forms.values())
        weights, band_weights = weights_of(forms, partial.gram)
        level, space = forms[0].level, None
        if forms[0].free is not None:
            used = (form for form, w in zip(forms, weights + band_weights, strict=True) if w)
            spaces = {form.space.knot_vector.tobytes(): form.space for form in used}
            space = with_all_knots(list(spaces.values()))
        rows = node_rows(level, space)
        equations = SplineEquations.of(partial, rows)
        raw_equations = equations if raw is None else SplineEquations.of(raw, rows)
        gap_variance = SETTINGS.gap_sd**2 * response_variance / level.multiplier**2
        return cls(
            level,
            forms,
            weights,
            band_weights,
            space,
            equations,
            raw_equations,
            gap_variance,
            design_effect,
        )

    @cached_property
    def score(self) -> float:
        return float(-2 * special.logsumexp([-form.score / 2 for form in self.forms]))

    @property
    def leader(self) -> Form:
        return self.forms[int(self.weights.argmax())]

    @property
    def best_curve(self) -> Form:
        """The likeliest form with a stiffness among those with the leader's breaks, if any."""
        curves = (form for form in self.forms if form.kind.stiffness)
        alike = (form for form in curves if form.breaks == self.leader.breaks)
        return min(alike, key=lambda form: form.score, default=self.leader)

    def share(self, chosen: Callable[[Form], bool]) -> float:
        return float(self.weights @ list(map(chosen, self.forms)))

    @property
    def probabilities(self) -> tuple[float, float]:
        """The posterior probabilities of any effect, and of a bend."""
        each = special.softmax([-form.score / 2 for form in self.forms])
        effects = [form.kind != CONSTANT or bool(form.breaks) for form in self.forms]
        return each @ effects, each @ [form.kind.bends for form in self.forms]

    @property
    def breaks(self) -> tuple[BreakPoint, ...]:
        used = (form.breaks for form, w in zip(self.forms, self.weights, strict=True) if w)
        return max(used, key=len)

    def for_tests(self) -> "Average":
        """Return an average with weights near those of the covariance, which drop no slope."""
        if np.abs(self.weights - self.band_weights).max() < 10 * SETTINGS.negligible:
            return self
        other = replace(self, weights=(self.weights + 3 * self.band_weights) / 4)
        vars(other)["_moments"] = self._moments
        return other

    @cached_property
    def _moments(self) -> dict[int, tuple[Array, Array]]:
        used = np.flatnonzero(self.weights + self.band_weights).tolist()
        return {number: self.forms[number].mean_and_root(self.space) for number in used}

    def _mixed_roots(self, weights: Array) -> list[Array]:
        used = np.flatnonzero(weights).tolist()
        return [np.sqrt(weights[number]) * self._moments[number][1] for number in used]

    @cached_property
    def _chord_distances(self) -> Array:
        """Rows for how far the curve leaves its chord, within the gaps that have no break."""
        if self.space is None:
            return np.zeros((0, self.level.mass.size))
        grid, broken = self.level.present, [int(point.rank) for point in self.breaks]
        gaps = np.setdiff1d(grid.gaps(_SMALLEST_GAP), broken) if grid.x.size > 1 else np.zeros(0)
        if not gaps.size:
            return np.zeros((0, self.space.size))
        starts, shares = grid.across(gaps.astype(int))
        left, within, right = (
            self.space.local(grid.place(starts + share)).to_dense(self.space.size)
            for share in (0, shares, 1)
        )
        return np.asarray(within - left - shares[:, None] * (right - left))

    def _with_gap_prior(self, root: Array, variance: float) -> Array:
        """Return a covariance's root, given this prior variance of each chord distance.

        A roughness penalty alone would carry a slope on for any distance.
        """
        if root.shape[1] > len(root) and not self._is_compact:
            root = triangle(np.array(root.T, order="F")).T
        if not (self._chord_distances.size and root.size):
            return root
        relative = np.sqrt(self.leader.posterior.scale / variance) * self._chord_distances @ root
        _, singular_values, directions = np.linalg.svd(relative, full_matrices=False)
        return np.asarray(
            root - root @ directions.T * (1 - np.hypot(1, singular_values) ** -1) @ directions
        )

    @cached_property
    def _root(self) -> Array:
        return self._with_gap_prior(np.hstack(self._mixed_roots(self.weights)), self.gap_variance)

    @cached_property
    def _is_compact(self) -> bool:
        """Whether the fit itself may be its only column, which saves a long curve cubic time."""
        plain = (
            not (self._chord_distances.size or self.level.smoothing.shape)
            and self.raw is self.equations
        )
        return self.is_final and plain and self.space is not None and self.space.size > _LONG

    @cached_property
    def remainder(self) -> tuple[Array, float]:
        """A root of the covariance that a compact average's column lacks, and the edf."""
        if not self._is_compact:
            return self._root[:, :0], 0.0
        effects, (columns, information, _) = self.raw.scores @ self._root, self._columns
        root = self._root - columns @ (effects / np.linalg.norm(effects))[None]
        return root, self.weights @ [form.edf for form in self.forms] - information.sum()

    @cached_property
    def _columns(self) -> tuple[Array, Array, Array]:
        """The columns that are kept, with their raw information and their prior precisions."""
        root = self._root
        if self._is_compact:
            effects = self.raw.scores @ root
            root = root @ effects[:, None] / np.linalg.norm(effects)
        edf, directions = linalg.eigh(root.T @ self.equations.information @ root, driver="evd")
        # A shape may need any function to hold a stretch flat.
        kept = edf > (1e-10 if self.level.smoothing.shape else SETTINGS.negligible)
        columns, edf = root @ directions[:, kept], np.minimum(edf[kept], 1)
        information = edf
        if self.raw is not self.equations:
            # Under batches each column is shrunk as much as before, against all its information.
            information = np.einsum("ij,ij->j", columns, self.raw.information @ columns)
        return columns, information, information * (1 - edf) / edf

    @cached_property
    def _raw_residual(self) -> Residual:
        """What the kept columns leave of the raw rows."""
        columns, information, lams = self._columns
        gain = np.sum((self.raw.scores @ columns) ** 2 / (information + lams))
        flat = float(self.weights @ [form.free_size for form in self.forms])
        return self.raw.residual.after(gain, flat, np.log(information + lams).sum())

    @cached_property
    def functions(self) -> Functions:
        """The columns and their prior, with a constant that gives the model the average's score."""
        columns, _, lams = self._columns
        flat = self.raw.residual.df - self._raw_residual.df
        constant = self.score - self._raw_residual.score
        return Functions(self.space, columns, (Prior.given(lams),), flat, constant)

    @cached_property
    def disagreement(self) -> Array:
        """A root of what the forms' mixture has beyond the covariance of those columns.

        The mixture has each form's covariance, its distance from the fit, and the error of its
        smoothness. Across a gap it allows for ten times the fit's prior sd.
        """
        columns, information, lams = self._columns
        scale = raw_scale = self.leader.posterior.scale
        if self.raw is not self.equations:
            raw_scale = self._raw_residual.scale
        fit = sum(self.weights[number] * mean for number, (mean, _) in self._moments.items())
        moves = []
        for number in np.flatnonzero(self.band_weights).tolist():
            form, share = self.forms[number], np.sqrt(self.band_weights[number]) / np.sqrt(scale)
            moves.append(share * (self._moments[number][0] - fit))
            if form.kind.bends:
                moves.append(
                    share * form.splines(self.space, form.posterior.smoothing_covariance())
                )
        if self._is_compact and np.allclose(self.weights, self.band_weights, atol=0.05):
            return np.sqrt(scale) * np.column_stack(moves)
        mixture = np.column_stack([*self._mixed_roots(self.band_weights), *moves])
        mixture = np.sqrt(scale) * self._with_gap_prior(mixture, 100 * self.gap_variance)
        held = columns * np.sqrt(raw_scale / (information + lams))
        return _excess_root(mixture, np.hstack([held, np.sqrt(scale) * self.remainder[0]]))

    @property
    def drift(self) -> tuple[float, float]:
        """The variance that the slope gains for each unit of x, beyond each end of the data."""
        curves = [form for form in self.forms if form.kind.stiffness and form.kind.degree == 1]
        if self.space is None or self.space.periodic or not curves:
            return 0.0, 0.0
        curve = min(curves, key=lambda form: (form.breaks != self.leader.breaks, form.score))
        share = self.band_weights @ [bool(form.kind.stiffness) for form in self.forms]
        lams = curve.posterior.lams[[curve.first_bend, -1]]
        low, high = share * curve.posterior.scale / lams / self.space.length**3
        return float(low), float(high)


def _excess_root(larger: Array, smaller: Array) -> Array:
    """Return a root of the positive part of the difference of two covariances, given theirs."""
    sd = np.sqrt(np.sum(larger**2, axis=1) + np.sum(smaller**2, axis=1))[:, None] + 1e-150
    larger, smaller = larger / sd, smaller / sd
    values, directions = linalg.eigh(larger @ larger.T - smaller @ smaller.T, driver="evd")
    kept = values > SETTINGS.negligible**2
    return np.asarray(sd * directions[:, kept] * np.sqrt(values[kept]))
