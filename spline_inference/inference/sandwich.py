"""Covariances that are robust to unequal and to correlated errors, from sparse scores."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from ..core.checks import Faults, show, suggest
from ..core.errors import AssumptionWarning, warn
from ..core.sample import RowSource, Sample
from ..core.types import Array, IntArray

_KEYWORDS = {
    "nonrobust": (),
    "HC0": (),
    "HC1": (),
    "HC2": (),
    "HC3": (),
    "HAC": ("maxlags", "kernel", "weights_func", "use_correction"),
    "cluster": ("groups", "use_correction", "df_correction"),
}
_PENALISED = {"bayesian": (), "frequentist": ()}
_KERNELS = {
    "bartlett": lambda lags: 1 - np.arange(lags + 1) / (lags + 1),
    "uniform": lambda lags: np.ones(lags + 1),
}


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The covariance that the user chose, checked against the rows."""

    cov_type: str = "nonrobust"
    use_t: bool = True
    keywords: Mapping[str, Any] = field(default_factory=dict)
    lag_weights: Array | None = None
    groups: tuple[IntArray, ...] = ()
    correction: bool = False

    @classmethod
    def parse(
        cls,
        cov_type: Any,
        cov_kwds: Any,
        use_t: Any,
        source: RowSource,
        nobs: int,
        penalised: bool = False,
    ) -> "ErrorModel":
        """Read statsmodels' ``cov_type``, ``cov_kwds`` and ``use_t``."""
        allowed = _KEYWORDS | _PENALISED if penalised else _KEYWORDS
        name = {known.lower(): known for known in allowed}.get(str(cov_type).lower(), cov_type)
        with Faults() as faults:
            faults.choice("cov_type", name, allowed)
            faults.flag("use_t", False if use_t is None else use_t)
            faults.require(
                cov_kwds is None or isinstance(cov_kwds, Mapping),
                f"cov_kwds is {show(cov_kwds)}; give a dict.",
            )
        name = "bayesian" if penalised and name == "nonrobust" else name
        keywords = dict(cov_kwds or {})
        with Faults() as faults:
            for key in keywords.keys() - set(allowed[name]):
                faults.add(f"cov_type {name!r} takes no {show(key)}. {suggest(key, allowed[name])}")
            lag_weights = _lag_weights(keywords, nobs, faults) if name == "HAC" else None
            groups = _groups(keywords, source, nobs, faults) if name == "cluster" else ()
        if lag_weights is not None:
            keywords["maxlags"] = lag_weights.size - 1
        use_t = name in ("nonrobust", *_PENALISED) if use_t is None else bool(use_t)
        correction = bool(keywords.get("use_correction", name in ("cluster", "HC1")))
        return cls(name, use_t, keywords, lag_weights, groups, correction)

    @property
    def robust(self) -> bool:
        return self.cov_type not in ("nonrobust", *_PENALISED)

    @property
    def correlated(self) -> bool:
        return self.cov_type in ("HAC", "cluster")

    @property
    def needs_leverage(self) -> bool:
        return self.cov_type in ("HC2", "HC3")

    def df_inference(self, df_resid: float) -> float:
        """Return the denominator degrees of freedom of tests."""
        if self.groups and self.keywords.get("df_correction") is not False:
            return float(min(codes.max() for codes in self.groups))
        return df_resid

    @property
    def description(self) -> str:
        if self.cov_type == "HAC":
            return (
                "Standard errors and tests are robust to unequal variances and to autocorrelation "
                f"up to lag {self.keywords['maxlags']}, in the order of the rows (HAC)."
            )
        if self.cov_type == "cluster":
            counts = " and ".join(str(codes.max() + 1) for codes in self.groups)
            return f"Standard errors and tests are robust to correlation within {counts} clusters."
        if self.robust:
            return f"Standard errors and tests are robust to unequal variances ({self.cov_type})."
        return {
            "nonrobust": "Standard errors assume independent errors of equal weighted variance.",
            "bayesian": "Standard errors are from the Bayesian covariance, which allows for "
            "smoothing bias on average along the curve.",
            "frequentist": "Standard errors are from the frequentist covariance, which leaves "
            "out smoothing bias.",
        }[self.cov_type]

    def inflate(self, residuals: Array, leverage: Array | None) -> Array:
        """Undo the shrinking of residuals at rows of high leverage, as HC2 and HC3 do."""
        if not self.needs_leverage:
            return residuals
        assert leverage is not None
        # A row of leverage one is fitted exactly, and says nothing about its own variance.
        room = np.where(leverage < 1 - 1e-10, 1 - leverage, np.inf)
        return np.asarray(residuals / (np.sqrt(room) if self.cov_type == "HC2" else room))

    def meat(self, scores: Iterable[Any], nobs: int, df_resid: float) -> Array:
        """Return the covariance of the sum of the scores, given in blocks of rows in order."""
        if df_resid <= 0:
            return np.nan * _dense(sum(block.T @ block for block in scores))
        if self.groups:
            return self._cluster_meat(scores) * ((nobs - 1) / df_resid if self.correction else 1)
        if self.lag_weights is None:
            meat = _dense(sum(block.T @ block for block in scores))
        else:
            meat = _lagged_meat(scores, self.lag_weights)
        return meat * (nobs / df_resid if self.correction else 1)

    def variances(self, scores: Array, df_resid: float) -> Array:
        """Return the diagonal of `meat` for dense scores, whose rows are the last axis."""
        nobs, flat = scores.shape[-1], scores.reshape(-1, scores.shape[-1])
        if self.groups:
            found = sum(
                factor * np.sum((table @ flat.T) ** 2, axis=0)
                for factor, table in self._memberships()
            )
            return np.reshape(found, scores.shape[:-1]) * (
                (nobs - 1) / df_resid if self.correction else 1
            )
        smoothed = scores
        if self.lag_weights is not None:
            kernel = np.concatenate([self.lag_weights[:0:-1], self.lag_weights])
            smoothed = ndimage.convolve1d(scores, kernel, mode="constant")
        found = np.einsum("...i,...i->...", scores, smoothed)
        return np.asarray(found * (nobs / df_resid if self.correction else 1))

    def _memberships(self) -> list[tuple[float, Any]]:
        """Return each way of clustering as a table of clusters by rows, with its factor."""
        ways = [(1, codes) for codes in self.groups]
        if len(ways) == 2:
            # Rows that share both clusters would be counted twice.
            first, second = self.groups
            ways.append((-1, pd.factorize(first * (second.max() + 1) + second)[0]))
        return [
            (
                sign * (1 + self.correction / codes.max()),
                sparse.csc_array((np.ones(codes.size), codes, np.arange(codes.size + 1))),
            )
            for sign, codes in ways
        ]

    def _cluster_meat(self, scores: Iterable[Any]) -> Array:
        ways, start = self._memberships(), 0
        sums: list[Any] = [0] * len(ways)
        for block in scores:
            rows = slice(start, start + block.shape[0])
            sums = [
                total + table[:, rows] @ block for total, (_, table) in zip(sums, ways, strict=True)
            ]
            start = rows.stop
        return _dense(
            sum(factor * (total.T @ total) for total, (factor, _) in zip(sums, ways, strict=True))
        )


def meat_root(meat: Array) -> Array:
    """Return a root of a covariance of scores, with a warning if that must be repaired."""
    if np.isfinite(meat).all():
        values, vectors = np.linalg.eigh(meat)
        if values.min(initial=0) < -1e-8 * values.max(initial=0):
            warn(
                "This robust covariance has negative variances in some directions, which were set "
                "to zero; use Bartlett's kernel, or cluster one way.",
                AssumptionWarning,
            )
        # Rounding must not pass for variance in a direction that has none.
        return np.asarray(
            vectors * np.sqrt(np.where(values > 1e-15 * values.max(initial=0), values, 0))
        )
    return np.full(meat.shape, np.nan)


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def _lagged_meat(scores: Iterable[Any], lag_weights: Array) -> Array:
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
        half = half + _dense(block.T @ (band @ joined))
        earlier = joined[-lag_weights.size :]
    return np.asarray(half + np.transpose(half))


def _lag_weights(keywords: Mapping[str, Any], nobs: int, faults: Faults) -> Array | None:
    lags = keywords.get("maxlags")
    # Newey and West's rule of thumb, as in statsmodels.
    lags = min(int(4 * (nobs / 100) ** (2 / 9)), nobs - 1) if lags is None else lags
    kernel = keywords.get("kernel", keywords.get("weights_func", "bartlett"))
    known = callable(kernel) or faults.choice("kernel", kernel, _KERNELS)
    if not (faults.integer("maxlags", lags, 0, nobs - 1) and known):
        return None
    return np.asarray((kernel if callable(kernel) else _KERNELS[kernel])(lags), dtype=float)


def _groups(
    keywords: Mapping[str, Any], source: RowSource, nobs: int, faults: Faults
) -> tuple[IntArray, ...]:
    given: Any = keywords.get("groups")
    if np.ndim(given) not in (1, 2):
        faults.add(
            f'groups is {show(given)}; cov_type "cluster" needs cov_kwds={{"groups": labels}}, '
            "with a label for each row."
        )
        return ()
    table = pd.DataFrame(given)
    table = table.T if len(table) == 2 != nobs else table
    used = source.used if isinstance(source, Sample) else None
    index = source.index if isinstance(source, Sample) else None
    labelled = isinstance(given, pd.Series | pd.DataFrame) and table.index.is_unique
    if labelled and index is not None and index.isin(table.index).all():
        table = table.loc[index]
    table = table[used] if used is not None and len(table) == used.size else table
    if len(table) != nobs or table.shape[1] > 2:
        faults.add(
            f"groups has shape {table.shape}; give one or two labels for each of {nobs} rows."
        )
        return ()
    groups = tuple(pd.factorize(labels)[0] for _, labels in table.items())
    for codes in groups:
        faults.require(codes.min() >= 0, "groups has missing labels; give every row a cluster.")
        faults.require(codes.max() > 0, "groups has a single cluster; give at least two.")
    return groups
