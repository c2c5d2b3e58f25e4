"""The covariance of a cubic smoothing spline, in time and memory linear in its knots."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..basis.taylor import TaylorSpace
from ..core.errors import NotApplicableError
from ..core.limits import MAX_CORRELATED_KNOTS
from ..core.sample import Sample
from ..core.types import Array, Rows
from .chain import Chain, product
from .covariance import Covariance, RootCovariance, meat_root

_COMPLEX_STEP = 1e-30


class ChainCovariance(Covariance):
    """`factor` times the Bayesian covariance of the Taylor coefficients, or of a sandwich.

    The sandwich has the diagonal `meat` between two Bayesian covariances. That is minus the
    derivative of the Bayesian one as the weights move along the meat, found by a complex step.
    """

    def __init__(
        self, x: Array, weights: Array, lam: float, meat: Array | None = None, factor: float = 1.0
    ) -> None:
        self.x, self.weights, self.lam, self.meat, self.factor = x, weights, lam, meat, factor
        self._step = 0.0
        if meat is not None:
            self._step = _COMPLEX_STEP / max(np.max(meat / weights), 1e-200)
        moved = weights if meat is None else weights + 1j * self._step * meat
        self.chain = Chain(x, moved, np.array([lam]))

    def scaled(self, factor: float) -> "ChainCovariance":
        other = copy.copy(self)
        other.factor = self.factor * factor
        return other

    @cached_property
    def _drift(self) -> Array:
        """How each state departs from the tangent at the one before, given that one."""
        chain = self.chain
        information = chain.information[..., 1:].copy()
        information[0, 0] += chain.weights[1:]
        drift = -product(chain.process_noise[..., 1:], information)
        drift[:, 1] += drift[:, 0] * chain.gaps
        return drift

    @cached_property
    def _slope_precision(self) -> tuple[Array, Array]:
        """The tridiagonal precision of the slopes given all the values, over lam."""
        inverse = 1 / self.chain.gaps
        return 4 * (np.append(inverse, 0) + np.append(0, inverse)), 2 * inverse

    @cached_property
    def _slope_covariance(self) -> tuple[Array, Array]:
        """The band of the inverse of `_slope_precision`, from its factors in both directions."""
        diagonal, off = self._slope_precision
        down, ratios, _ = lapack.dpttrf(diagonal, off)
        variances = 1 / (down + lapack.dpttrf(diagonal[::-1], off[::-1])[0][::-1] - diagonal)
        return variances, -ratios * variances[1:]

    def _split(self, taylor: Array, gaps: Array) -> tuple[Array, Array, Array]:
        """Turn weights on Taylor coefficients into weights on the left state, on the departure
        from its tangent, and on the two slopes."""
        square, cube = taylor[2] / gaps, taylor[3] / gaps**2
        departure = np.array([(3 * square - 2 * cube) / gaps, cube - square])
        slopes = np.array([taylor[1] - 2 * square + cube, departure[1]])
        return taylor[:2], departure, slopes

    def _finish(self, values: Array) -> Array:
        if self.meat is None:
            return self.factor * values
        # The complex step: f'(w) is Im f(w + ih) / h.
        return self.factor * (-values.imag / self._step)

    def variances(self, rows: Rows) -> Array:
        owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        at = np.zeros(rows.shape[0], dtype=int)
        at[owners] = rows.indices // 4
        if (at[owners] != rows.indices // 4).any():
            return self.by_blocks(rows)
        taylor: Any = np.bincount(rows.indices % 4 * at.size + owners, rows.data, 4 * at.size)
        state, departure, slopes = self._split(taylor.reshape(4, -1), self.chain.gaps[at])
        state = state + np.einsum("ijn,in->jn", self._drift[:, :, 0, at], departure)
        total = np.einsum("in,ijn,jn->n", state, self.chain.covariances[:, :, 0, at], state)
        total += np.einsum(
            "in,ijn,jn->n", departure, self.chain.process_noise[:, :, 0, at + 1], departure
        )
        if self.meat is None:
            # Given all the values, the chain's slopes are still random, but a spline's are
            # determined. So their conditional variance is subtracted.
            slope_variances, neighbour_covariances = self._slope_covariance
            left, right = slopes
            squares = left**2 * slope_variances[at] + right**2 * slope_variances[at + 1]
            cross_term = 2 * left * right * neighbour_covariances[at]
            total -= (squares + cross_term) / self.lam
        return np.maximum(self._finish(total), 0)

    def times(self, weights: Array) -> Array:
        """Multiply the covariance by functionals, given as dense rows."""
        chain, gaps = self.chain, self.chain.gaps
        taylor = np.moveaxis(weights.reshape(len(weights), 1, -1, 4), -1, 0)
        state, departure, slopes = self._split(taylor, gaps)
        loads = np.zeros((*state.shape[:-1], self.x.size), chain.transition.dtype)
        loads[..., :-1] = state + product(self._drift.swapaxes(0, 1), departure)
        loads = chain.backward(loads)
        loads[..., 1:] += departure
        innovations = product(chain.process_noise, loads)
        states = chain.forward(innovations)[..., :-1]
        departures = product(self._drift, states) + innovations[..., 1:]
        if self.meat is None:
            on_slopes = np.zeros((len(weights), self.x.size))
            on_slopes[:, :-1] += slopes[0, :, 0]
            on_slopes[:, 1:] += slopes[1, :, 0]
            slope_noise = lapack.dptsv(*self._slope_precision, on_slopes.T)[2].T[:, None] / self.lam
            states[1] -= slope_noise[..., :-1]
            departures -= np.array([-gaps * slope_noise[..., :-1], np.diff(slope_noise)])
        return self._finish(self._taylor(states, departures))

    def _taylor(self, states: Array, departures: Array) -> Array:
        gaps = self.chain.gaps
        rise = departures[0] / gaps
        pieces = [*states, (3 * rise - departures[1]) / gaps, (departures[1] - 2 * rise) / gaps**2]
        return np.stack(pieces, axis=-1).reshape(states.shape[1], -1)

    def fit(self, y: Array) -> Array:
        """Return the Taylor coefficients of the spline that smooths y."""
        chain = self.chain
        loads = np.zeros((2, 1, 1, self.x.size))
        loads[0] = self.weights * y
        innovations = product(chain.process_noise, chain.backward(loads))
        states = chain.forward(innovations)[..., :-1]
        departures = product(self._drift, states) + innovations[..., 1:]
        return np.asarray(self._taylor(states, departures)[0])

    def between(self, rows: Rows, others: Rows) -> Array:
        step = max(1, (1 << 17) // self.x.size)
        starts = range(0, rows.shape[0], step)
        return np.vstack(
            [(others @ self.times(rows[at : at + step].toarray()).T).T for at in starts]
        )

    def loadings(self, sample: Sample, rows: Rows, correlated: bool) -> Rows:
        if correlated and self.x.size > MAX_CORRELATED_KNOTS:
            raise NotApplicableError(
                "HAC and cluster errors for a smoothing spline need a dense covariance, which is "
                f"limited to {MAX_CORRELATED_KNOTS:,} distinct x, and there are {self.x.size:,}; "
                "use DierckxSpline or SplineOLS, which have few knots."
            )
        # An error reaches the fit through the value at its own knot alone.
        knots, starts = np.searchsorted(self.x, sample.x), np.arange(len(sample) + 1)
        return Rows((np.ones(knots.size), knots, starts), shape=(knots.size, self.x.size))

    def sandwich(self, meat: Any) -> Covariance:
        if sparse.issparse(meat):  # Independent errors, so it is diagonal.
            return ChainCovariance(self.x, self.weights, self.lam, meat.diagonal())
        values = TaylorSpace.smoothest(self.x, 3).rows(self.x).toarray()
        root = meat_root(meat)
        return RootCovariance(self.times(values).T @ root[:, np.abs(root).max(axis=0) != 0])

    def hat_traces(self, gram: Any) -> list[float]:
        # In t = log(lam), the derivative of the trace of S^k is k times that of S^(k+1) - S^k.
        steps = np.linspace(-0.3, 0.3, 7)
        edf = [Chain(self.x, self.weights, self.lam * np.exp([step])).edf[0] for step in steps]
        traces = [np.polynomial.Polynomial.fit(steps, edf, 6)]
        for power in (1, 2, 3):
            traces.append(traces[-1] + traces[-1].deriv() / power)
        return [float(trace(0)) for trace in traces]
