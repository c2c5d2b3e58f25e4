"""The covariance that the user chose, and the sandwich that makes it from sparse scores."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from ..core.checks import Faults, show, suggest
from ..core.errors import InputError
from ..core.types import Array, IntArray, dense
from ..solve.coupled import CoupledProblem
from ..solve.covariance import Covariance, RootCovariance, meat_root, one_minus_leverage
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .diagnostics import residual_diagnostics

_KEYWORDS = {
    **dict.fromkeys(["nonrobust", "HC0", "HC1", "HC2", "HC3"], ()),
    "HAC": ("maxlags", "kernel", "weights_func", "use_correction"),
    "cluster": ("groups", "use_correction", "df_correction"),
}
_PENALISED = {"bayesian": (), "frequentist": ()}
_DESCRIPTIONS = {
    "nonrobust": "Standard errors assume independent errors of equal weighted variance.",
    "bayesian": "Standard errors are from the Bayesian covariance, which allows for smoothing bias "
    "on average along the curve.",
    "frequentist": "Standard errors are from the frequentist covariance, which leaves out "
    "smoothing bias.",
}
_KERNELS = {
    "bartlett": lambda lags: 1 - np.arange(lags + 1) / (lags + 1),
    "uniform": lambda lags: np.ones(lags + 1),
}


@dataclass(frozen=True, eq=False)
class CovType:
    """statsmodels' ``cov_type``, ``cov_kwds`` and ``use_t``, checked against the rows."""

    name: str = "nonrobust"
    use_t: bool = True
    description: str = ""
    keywords: Mapping[str, Any] = field(default_factory=dict)
    lag_weights: Array | None = None
    groups: tuple[IntArray, ...] = ()
    correction: bool = False
    # What to tell the reader of a joint test, if this covariance is not ours to correct.
    caution: str = ""
    # With a family, HC1 to HC3 are HC0, as in statsmodels' GLM.
    generalised: bool = False

    @classmethod
    def parse(
        cls,
        cov_type: Any,
        cov_kwds: Any,
        use_t: Any,
        nobs: int,
        by_row: Callable[[Any, str], pd.DataFrame],
        penalised: bool,
        generalised: bool = False,
    ) -> "CovType":
        """Read the options. `by_row` lines the labels of clusters up with the rows used."""
        allowed = _KEYWORDS | _PENALISED if penalised else _KEYWORDS
        name = {known.lower(): known for known in allowed}.get(str(cov_type).lower(), cov_type)
        with Faults() as faults:
            faults.choice("cov_type", name, allowed)
            faults.flag("use_t", False if use_t is None else use_t)
            faults.require(
                cov_kwds is None or isinstance(cov_kwds, Mapping),
                f"cov_kwds is {show(cov_kwds)}; give a dict.",
            )
        if penalised and name == "nonrobust":
            name = "bayesian"
        keywords = dict(cov_kwds or {})
        with Faults() as faults:
            for key in keywords.keys() - set(allowed[name]):
                faults.add(f"cov_type {name!r} takes no {show(key)}. {suggest(key, allowed[name])}")
            lag_weights = _lag_weights(keywords, nobs, faults) if name == "HAC" else None
            groups = _groups(keywords.get("groups"), by_row, faults) if name == "cluster" else ()
        robust_to = f"unequal variances ({name})"
        if lag_weights is not None:
            keywords["maxlags"] = lags = lag_weights.size - 1
            robust_to = f"unequal variances and to autocorrelation up to lag {lags}"
            robust_to += ", in the order of the rows (HAC)"
        elif groups:
            counts = " and ".join(str(codes.max() + 1) for codes in groups)
            robust_to = f"correlation within {counts} clusters"
        text = _DESCRIPTIONS.get(name, f"Standard errors and tests are robust to {robust_to}.")
        if generalised:
            use_t = bool(use_t)
            if name == "nonrobust":
                text = "Standard errors assume independent rows, with the family's variance."
            elif name in ("HC1", "HC2", "HC3"):
                text += " As in statsmodels' GLM, that is HC0."
        if use_t is None:
            use_t = name in ("nonrobust", *_PENALISED)
        corrects_by_default = name == "cluster" or (name == "HC1" and not generalised)
        correction = bool(keywords.get("use_correction", corrects_by_default))
        return cls(
            name,
            bool(use_t),
            text,
            keywords,
            lag_weights,
            groups,
            correction,
            generalised=generalised,
        )

    def for_hazards(self) -> "CovType":
        """Return the form for a Cox model, which as in R and statsmodels has no correction."""
        if self.lag_weights is not None or self.name == "frequentist":
            raise InputError(f'cov_type is "{self.name}"; a Cox model takes "HC0" or "cluster".')
        text = self.description
        if self.name == "nonrobust":
            text = "Standard errors assume independent subjects and proportional hazards."
        elif self.robust and not self.groups:
            text = "Standard errors are Lin and Wei's, which allow for a model that is not exact."
            if self.name != "HC0":
                text += " That is HC0."
        return replace(self, description=text, correction=bool(self.keywords.get("use_correction")))

    @property
    def robust(self) -> bool:
        return self.name not in ("nonrobust", *_PENALISED)

    @property
    def correlated(self) -> bool:
        return self.name in ("HAC", "cluster")

    @property
    def needs_leverage(self) -> bool:
        return self.name in ("HC2", "HC3") and not self.generalised

    def independent_rows(self, nobs: int) -> float:
        """Return the effective sample size: the clusters, or the rows over HAC's total weight."""
        if self.groups:
            return float(min(codes.max() + 1 for codes in self.groups))
        if self.lag_weights is None:
            return float(nobs)
        return float(nobs / (2 * self.lag_weights.sum() - 1))

    def for_scores(self) -> "CovType":
        """Return the form for residuals under a null, which the tested columns have not shrunk."""
        name = "HC0" if self.needs_leverage else self.name
        return replace(self, name=name, correction=not self.correlated)

    def kept_by_kernel(self, estimate: Estimate, problem: Problem) -> float:
        """Return the share of an AR(1)'s long-run variance that HAC's weights keep."""
        if self.lag_weights is None:
            return 1.0
        rho = max(residual_diagnostics(estimate, problem)["autocorrelation"], 0.0)
        kept = 2 * self.lag_weights @ rho ** np.arange(self.lag_weights.size) - 1
        return float(kept * (1 - rho) / (1 + rho))

    def df_inference(self, df_resid: float) -> float:
        """Return the denominator degrees of freedom of tests."""
        if self.groups and self.keywords.get("df_correction") is not False:
            return float(min(codes.max() for codes in self.groups))
        return df_resid

    def apply(self, estimate: Estimate, problem: Problem) -> Estimate:
        """Return the same fit with this covariance."""
        bread, df, sandwich = estimate.bread, estimate.df_resid, None
        if self.name == "frequentist":
            sandwich = bread.sandwich(gram(estimate, problem)).scaled(estimate.scale)
        elif self.robust and df <= 0:
            sandwich = bread.scaled(np.nan)
        elif self.robust:
            scores = self._scores(estimate, problem)
            meat = self.meat(scores, estimate.totals.nobs, df)
            averaged = self.correlated and estimate.disagreement is not None and problem.linear
            if averaged or estimate.design.additive:
                sandwich = _with_prior(estimate, meat, problem, averaged)
            else:
                sandwich = self._sandwich(estimate, problem, meat)
        return replace(
            estimate,
            sandwich=sandwich,
            df_sandwich=self.df_inference(df),
            use_t=self.use_t,
            tangent=estimate.tangent and self.apply(estimate.tangent, problem),
        )

    def _sandwich(self, estimate: Estimate, problem: Problem, meat: Any) -> Covariance:
        bread = problem.curvature(estimate)
        if isinstance(bread, RootCovariance) and _has_cancellation(bread.root, meat):
            # As with products of variables far from their origins. So whiten the scores first.
            scores = (block @ bread.root for block in self._scores(estimate, problem))
            meat = self.meat(scores, estimate.totals.nobs, estimate.df_resid)
            return RootCovariance(bread.root @ meat_root(meat))
        return bread.sandwich(meat)

    def _scores(self, estimate: Estimate, problem: Problem) -> Iterator[Any]:
        if isinstance(problem, CoupledProblem):
            yield from problem.score_residuals(estimate, not self.groups)
            return
        for working in problem.linearised(estimate, self.needs_leverage):
            rows = estimate.bread.loadings(working.block.sample, working.rows, self.correlated)
            # The copies of a repeated row are independent, unless they share a cluster.
            copies = 1 if self.groups else np.sqrt(working.block.sample.frequencies)
            residuals = sparse.diags_array(
                self.inflate(working.residuals, working.leverage) / copies
            )
            yield residuals @ working.block.whiten(rows)

    def inflate(self, residuals: Array, leverage: Array) -> Array:
        """Undo the shrinking of residuals at rows of high leverage, as HC2 and HC3 do."""
        if not self.needs_leverage:
            return residuals
        # A row of leverage one is fitted exactly, and says nothing about its own variance.
        residual_share = one_minus_leverage(leverage, np.inf)
        if self.name == "HC2":
            return np.asarray(residuals / np.sqrt(residual_share))
        return np.asarray(residuals / residual_share)

    def correction_factor(self, nobs: int, df_resid: float) -> float:
        """Return the small-sample factor: n / (n - k), or (n - 1) / (n - k) for clusters."""
        if not self.correction:
            return 1.0
        return (nobs - 1 if self.groups else nobs) / df_resid

    def meat(self, scores: Iterable[Any], nobs: int, df_resid: float) -> Any:
        """Return the covariance of the sum of the scores, given in blocks of rows in order.

        For independent errors it is as sparse as they are.
        """
        if self.groups:
            meat: Any = self._cluster_meat(scores)
        elif self.lag_weights is not None:
            meat = _lagged_meat(scores, self.lag_weights)
        else:
            meat = sum(block.T @ block for block in scores)
        return meat * self.correction_factor(nobs, df_resid)

    def pooled(self, scores: Array) -> Array:
        """Add to each row's score those of its lags or its cluster. The rows are the last axis."""
        if self.groups:
            flat = scores.reshape(-1, scores.shape[-1]).T
            ways = self._memberships()
            sums: Any = sum(factor * (table.T @ (table @ flat)) for factor, table in ways)
            return np.reshape(sums.T, scores.shape)
        if self.lag_weights is None:
            return scores
        kernel = np.concatenate([self.lag_weights[:0:-1], self.lag_weights])
        return np.asarray(ndimage.convolve1d(scores, kernel, mode="constant"))

    def variances(self, scores: Array, df_resid: float) -> Array:
        """Return the diagonal of `meat` for such dense scores."""
        found = np.einsum("...i,...i->...", scores, self.pooled(scores))
        return np.asarray(found * self.correction_factor(scores.shape[-1], df_resid))

    def multipliers(self, count: int, nobs: int, rng: np.random.Generator) -> Array:
        """Return rows of random factors for a wild bootstrap, which keep what this allows for.

        Independent signs keep unequal variances. One sign a cluster keeps the correlation within
        it, and a moving sum keeps autocorrelation with Bartlett's weights.
        """
        if self.lag_weights is not None:
            window = self.lag_weights.size
            sums = np.cumsum(rng.standard_normal((count, nobs + window)), axis=1)
            return np.asarray((sums[:, window:] - sums[:, :-window]) / np.sqrt(window))
        codes = min(self.groups, key=np.max) if self.groups else np.arange(nobs)
        return rng.choice([-1.0, 1.0], (count, codes.max() + 1))[:, codes]

    def _memberships(self) -> list[tuple[float, Any]]:
        """Return each way of clustering as a table of clusters by rows, with its factor."""
        ways = [(1, codes) for codes in self.groups]
        if len(ways) == 2:
            # Rows that share both clusters would be counted twice.
            first, second = self.groups
            ways.append((-1, pd.factorize(first * (second.max() + 1) + second)[0]))
        tables = []
        for sign, codes in ways:
            table = sparse.csc_array((np.ones(codes.size), codes, np.arange(codes.size + 1)))
            # With G clusters the correction is G / (G - 1).
            factor = 1 + 1 / codes.max() if self.correction else 1.0
            tables.append((sign * factor, table))
        return tables

    def _cluster_meat(self, scores: Iterable[Any]) -> Array:
        ways, start = self._memberships(), 0
        sums: list[Any] = [0] * len(ways)
        for block in scores:
            rows = slice(start, start + block.shape[0])
            sums = [
                total + table[:, rows] @ block for total, (_, table) in zip(sums, ways, strict=True)
            ]
            start = rows.stop
        return dense(
            sum(factor * (total.T @ total) for total, (factor, _) in zip(sums, ways, strict=True))
        )


def gram(estimate: Estimate, problem: Problem) -> Any:
    """Return the sparse X'X of the whitened rows: the meat for errors of unit scale."""
    if isinstance(problem, CoupledProblem):
        return problem.information(estimate)
    parts = (
        working.block.whiten(estimate.bread.loadings(working.block.sample, working.rows, False))
        for working in problem.linearised(estimate)
    )
    return sum(rows.T @ rows for rows in parts)


def _has_cancellation(root: Array, meat: Any) -> bool:
    """Whether half of the digits of ``root.T @ meat @ root`` would cancel."""
    return bool(np.sum(meat.diagonal() @ root**2) > 1e8 * abs(np.vdot(root, meat @ root)))


def _with_prior(estimate: Estimate, meat: Array, problem: Problem, floored: bool) -> RootCovariance:
    """Return the sandwich, plus the prior variance that the residuals do not estimate.

    An additive model's random effects and smooths vary by their priors, whose precision is the
    bread's less X'X. A curve that was chosen to follow the data has absorbed any slow errors, so
    `floored` raises each direction in which the result is below the model's covariance.
    """
    root, scale = estimate.root, estimate.scale
    inner = root.T @ (meat @ root)
    if estimate.design.additive:
        inner += scale * (np.eye(len(inner)) - root.T @ (gram(estimate, problem) @ root))
    values, directions = np.linalg.eigh(inner)
    floor = scale if floored else 0.0
    return RootCovariance(root @ directions * np.sqrt(np.maximum(values, floor)))


def _lagged_meat(scores: Iterable[Any], lag_weights: Array) -> Array:
    """Return Newey and West's sum over the lags l of w_l (G_l + G_l'), with G_0 counted once."""
    half: Any = 0
    earlier = None
    for block in scores:
        stack = sparse.vstack if sparse.issparse(block) else np.vstack
        joined = block if earlier is None else stack([earlier, block])
        weights = np.append(lag_weights[0] / 2, lag_weights[1 : joined.shape[0]])
        band = sparse.diags_array(
            list(weights),
            offsets=joined.shape[0] - block.shape[0] - np.arange(weights.size),
            shape=(block.shape[0], joined.shape[0]),
        )
        half = half + dense(block.T @ (band @ joined))
        earlier = joined[-lag_weights.size :]
    return np.asarray(half + np.transpose(half))


def _lag_weights(keywords: Mapping[str, Any], nobs: int, faults: Faults) -> Array | None:
    lags = keywords.get("maxlags")
    if lags is None:
        # Newey and West's rule of thumb, as in statsmodels.
        lags = min(int(4 * (nobs / 100) ** (2 / 9)), nobs - 1)
    kernel = keywords.get("kernel", keywords.get("weights_func", "bartlett"))
    known = callable(kernel) or faults.choice("kernel", kernel, _KERNELS)
    if not (faults.integer("maxlags", lags, 0, nobs - 1) and known):
        return None
    weights_of = kernel if callable(kernel) else _KERNELS[kernel]
    return np.asarray(weights_of(lags), dtype=float)


def _groups(given: Any, by_row: Callable, faults: Faults) -> tuple[IntArray, ...]:
    if np.ndim(given) not in (1, 2) and not isinstance(given, str):
        faults.add(
            f'groups is {show(given)}; cov_type "cluster" needs cov_kwds={{"groups": labels}}, '
            "with a label for each row or the name of a column."
        )
        return ()
    table = by_row(given, "groups")
    faults.require(table.shape[1] <= 2, f"groups has {table.shape[1]} columns; give one or two.")
    groups = tuple(pd.factorize(labels)[0] for _, labels in table.items())
    for codes in groups:
        faults.require(codes.min() >= 0, "groups has missing labels; give every row a cluster.")
        faults.require(codes.max() > 0, "groups has a single cluster; give at least two.")
    return groups
