"""Inference for penalised fits: their covariances, and an approximate test against a line."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..basis.design import Design
from ..basis.space import SplineSpace
from ..core.errors import NotApplicableError
from ..core.limits import MAX_COEFFICIENTS
from ..core.sample import Sample
from ..core.types import Array
from ..solve.chain import Chain
from ..solve.problem import Problem
from .chain_covariance import ChainCovariance
from .contrasts import HypothesisTest
from .covariance import BandCovariance, Covariance, RootCovariance
from .estimate import Estimate
from .sandwich import ErrorModel, meat_root

# Correlated errors make a smoothing spline's covariance dense.
_MOST_CORRELATED_KNOTS = 1_000


def with_errors(estimate: Estimate, errors: ErrorModel, sample: Sample) -> Estimate:
    """Return a penalised fit with the Bayesian, the frequentist or a robust covariance."""
    if errors.cov_type == "bayesian":
        return estimate.with_errors(errors, sample)
    if errors.cov_type == "frequentist":
        return estimate.with_covariance(
            errors, frequentist(estimate, sample).scaled(estimate.scale)
        )
    bread = estimate.bread
    if isinstance(bread, ChainCovariance):
        return estimate.with_covariance(errors, _chain_sandwich(estimate, bread, errors, sample))
    robust = _dense(estimate).with_errors(errors, sample)
    return estimate.with_covariance(errors, robust.covariance)


def _dense(estimate: Estimate) -> Estimate:
    if not isinstance(estimate.bread, BandCovariance):
        return estimate
    if estimate.design.size > MAX_COEFFICIENTS:
        raise NotApplicableError(
            f"This covariance is dense, and there are {estimate.design.size:,} coefficients, "
            f"over the limit of {MAX_COEFFICIENTS:,}; use the Bayesian one, or smooth more."
        )
    return replace(estimate, bread=estimate.bread.dense())


def frequentist(estimate: Estimate, sample: Sample) -> Covariance:
    """Return the covariance of the fit over repeated errors of unit variance."""
    bread = estimate.bread
    if isinstance(bread, ChainCovariance):
        return ChainCovariance(bread.x, bread.weights, bread.lam, bread.weights)
    return _dense(estimate).sandwich(_gram(estimate, sample))


def _gram(estimate: Estimate, sample: Sample) -> Array:
    passes = estimate.passes(sample)
    gram = sum(
        rows.T @ sparse.diags_array(block.full_weights) @ rows for block, rows, _, _ in passes
    )
    return np.asarray(sparse.csr_array(gram).toarray())


def _chain_sandwich(
    estimate: Estimate, bread: ChainCovariance, errors: ErrorModel, sample: Sample
) -> Covariance:
    x, nobs = bread.x, len(sample)
    parts = estimate.passes(sample, errors.needs_leverage)
    scores = np.concatenate([b.full_weights * errors.inflate(e, hat) for b, _, e, hat in parts])
    knot = np.searchsorted(x, sample.x)
    if not errors.correlated:
        factor = nobs / estimate.df_resid if errors.correction and estimate.testable else 1.0
        return ChainCovariance(
            x, bread.weights, bread.lam, np.bincount(knot, scores**2).astype(float), factor
        )
    if x.size > _MOST_CORRELATED_KNOTS:
        raise NotApplicableError(
            f"{errors.cov_type} errors for a smoothing spline need a dense covariance, which is "
            f"limited to {_MOST_CORRELATED_KNOTS:,} distinct x, and there are {x.size:,}; use "
            "DierckxSpline or SplineOLS, which have few knots."
        )
    table = sparse.csr_array((scores, (np.arange(nobs), knot)))
    root = meat_root(errors.meat([table], nobs, estimate.df_resid))
    responses = bread.times(estimate.design.contrasts.toarray())
    return RootCovariance(responses.T @ root[:, np.abs(root).max(axis=0) != 0])


def _traces(estimate: Estimate, sample: Sample) -> list[float]:
    """Return the traces of the first four powers of the hat matrix."""
    bread = estimate.bread
    if not isinstance(bread, ChainCovariance):
        dense = _dense(estimate).bread
        assert isinstance(dense, RootCovariance)
        values = np.linalg.eigvalsh(dense.root.T @ _gram(estimate, sample) @ dense.root)
        return [float(np.sum(values**power)) for power in (1, 2, 3, 4)]
    # In t = log(lam), the derivative of the trace of S^k is k times that of S^(k+1) - S^k.
    steps = np.linspace(-0.3, 0.3, 7)
    chains = (Chain(bread.x, bread.weights, bread.lam * np.exp([step])) for step in steps)
    edf = [np.sum(chain.covariances[0, 0] * bread.weights) for chain in chains]
    traces = [np.polynomial.Polynomial.fit(steps, edf, 6)]
    for power in (1, 2, 3):
        traces.append(traces[-1] + traces[-1].deriv() / power)
    return [float(trace(0)) for trace in traces]


def line_test(estimate: Estimate, sample: Sample) -> HypothesisTest:
    """Compare the residual sum with that of a straight line, by an approximate F.

    Both mean squares are unbiased under the null, since a smoother S uses up the trace of
    2 S - S S'. The numerator's degrees of freedom match its variance (Satterthwaite).
    """
    margin = estimate.design.margins[0]
    line = Design.of_margin(replace(margin, space=SplineSpace.smoothest(margin.space.bounds, 1)))
    line_ssr = Problem(sample).solve(line).ssr
    first, second, third, fourth = _traces(estimate, sample)
    used, null = 2 * first - second, "the curve is a straight line"
    df_mean, df_denom = used - 2, len(sample) - used
    df_num = df_mean**2 / max(4 * second - 4 * third + fourth - 2, 1e-12)
    if not estimate.testable:
        return HypothesisTest.from_f(np.nan, df_num, df_denom, null)
    if df_mean < 0.01:
        return HypothesisTest(0.0, 1.0, max(df_mean, 0.0), df_denom, null)
    statistic = max(line_ssr - estimate.ssr, 0) / df_mean / (estimate.ssr / df_denom)
    return HypothesisTest.from_f(statistic, df_num, df_denom, null)
