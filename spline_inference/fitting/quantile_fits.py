"""A fit for each quantile level, and the place of a new row among them."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.checks import Faults, generator, listing, show
from ..core.errors import AssumptionWarning, InputError, warn
from ..core.limits import QUANTILE_RESPONSE_SIZES
from ..core.response import check_size
from ..core.sample import Sample
from ..core.types import Array
from ..formula.reader import FormulaReader
from ..inference.cov_type import CovType
from ..inference.support import warn_of_limits
from ..noise.fitted import NoisyRows
from ..selection.additive import Additivity
from ..selection.centiles import fit_levels
from ..solve.check_loss import check_loss
from .digest import Digest
from .fit import Fit
from .specification import Specification

_MOST_LEVELS = 99
_MOST_EDF_PER_ROW = 0.1  # Beyond this, a quantile's curve may be following the noise.
_LEAST_BEYOND = 5  # The rows that a level needs beyond its curve.
_TIED_SHARE = 0.05  # A value of y that this share of the rows have is heavily tied.
# Rows from which a column is followed for crossings, and places along it.
_STARTS, _ALONG = 8, 2_000
_STEPS = 40  # The steps in the table of centiles between one level and the next.
_DESCRIPTION = (
    "Standard errors are for many rows. They take the density at the quantile to follow the spread."
)


def read_levels(q: Any) -> list[float]:
    levels = list(q) if np.iterable(q) and not isinstance(q, str) else [q]
    with Faults() as faults:
        for level in levels:
            faults.probability("q", level)
    if not 0 < len(levels) <= _MOST_LEVELS or len(set(levels)) < len(levels):
        raise InputError(f"q is {show(q)}; give 1 to {_MOST_LEVELS} levels, each once.")
    return sorted(map(float, levels))


def _cautions(spec: Specification, levels: list[float], edf: float) -> Iterator[str]:
    y = spec.observed.endog
    values, counts = np.unique(y, return_counts=True)
    is_heavily_tied = counts >= max(_TIED_SHARE * y.size, 4)
    tied = is_heavily_tied @ counts > y.size / 2
    if tied:
        tied_values = listing(f"{value:g}" for value in values[is_heavily_tied])
        yield (
            f"{spec.response} is mostly ties, at {tied_values}. "
            "Its quantiles move in steps, so the curves and their errors mislead; for counts or "
            "categories use SplineGAM with a family."
        )
    least = _LEAST_BEYOND if tied else max(_LEAST_BEYOND, edf)
    flexibility_note = (
        f" The curves have {edf:.0f} degrees of freedom. If the rows are a series, they may be "
        'following its noise; then give knots, and ask get_robustcov_results("HAC") of each level.'
    )
    if extreme := [f"{q:g}" for q in levels if min(q, 1 - q) * y.size < least - 1e-9]:
        too_flexible = spec.design.penalised and edf > _MOST_EDF_PER_ROW * y.size
        yield (
            f"q = {listing(extreme)} is too extreme for {y.size:,} rows: fewer than {least:.0f} "
            "lie beyond, so the curve and its errors are unreliable; choose a level nearer 0.5."
            + (flexibility_note if too_flexible else "")
        )


def _independent_keys(spec: Specification) -> list[str]:
    """Return the inputs that can move alone, as no other comes from the same column."""
    reader, design = spec.reader, spec.design
    keys = [key for key in design.keys if spec.observed.inputs[key].ndim == 1]
    if not isinstance(reader, FormulaReader):
        return keys
    uses = Counter(name for key in design.keys for name in reader.variables([key]))
    return [key for key in keys if all(uses[name] == 1 for name in reader.variables([key]))]


def _places(spec: Specification, keys: list[str]) -> Sample:
    """Return the rows, and more along each column that is behind inputs which cannot move alone."""
    sample, reader, table = spec.observed, spec.reader, spec.variables
    if table is None or not isinstance(reader, FormulaReader):
        return sample
    parts, tied = [sample.inputs], [key for key in spec.design.keys if key not in keys]
    starts = np.linspace(0, len(table) - 1, _STARTS).astype(int).repeat(_ALONG)
    for name in reader.variables(tied, numeric=True):
        if name not in reader.units:
            continue
        along = np.tile(np.linspace(*reader.ranges[name], _ALONG), _STARTS)
        with suppress(InputError):  # What depends on a whole column exists only at the rows.
            parts.append(
                reader.read(table.iloc[starts].assign(**{name: along}), 0, spec.design)[0].inputs
            )
    inputs = {key: np.concatenate([part[key] for part in parts]) for key in spec.design.keys}
    count = len(sample) + (len(parts) - 1) * starts.size
    return Sample(np.resize(sample.endog, count), inputs)


def position(y: Array, curves: Array) -> Array:
    """Return where y lies among sorted curves: k on the k-th, and linear between two.

    Beyond the outer curves, the unit is the mean gap between neighbouring curves.
    """
    curves, last = np.sort(curves, axis=1), curves.shape[1] - 1
    tiny, outside = np.finfo(float).tiny, y - np.clip(y, curves[:, 0], curves[:, -1])
    with np.errstate(over="ignore"):
        within = (y[:, None] - curves[:, :-1]) / np.maximum(np.diff(curves), tiny)
        beyond = outside / np.maximum(np.ptp(curves, axis=1) / last, tiny)
    return np.asarray(np.clip(within, 0, 1).sum(axis=1) + np.clip(beyond, -1e9, 1e9))


def _centile_table(levels: list[float], y: Array, curves: Array) -> Array:
    """Return positions and their centiles: the levels at the curves, and ranks between."""
    places, shares = position(y, curves), np.linspace(0, 1, _STEPS + 1)
    ends = [
        min(places.min(), 0) - 1e-9,
        *range(len(levels)),
        max(places.max(), len(levels) - 1) + 1e-9,
    ]
    least = min(0.5 / y.size, levels[0], 1 - levels[-1])
    centiles, parts = [least, *levels, 1 - least], []
    for at in range(len(levels) + 1):
        inside = places[(places > ends[at]) & (places < ends[at + 1])]
        positions = np.quantile(np.append(ends[at : at + 2], inside), shares)
        parts.append([positions, np.interp(shares, [0, 1], centiles[at : at + 2])])
    return np.hstack(parts)


def quantile_fits(spec: Specification, levels: list[float]) -> list[Fit]:
    """Return a fit for each level. Its further tests run on its working rows."""
    sample, keys, fits = spec.observed, _independent_keys(spec), []
    check_size(spec.response, float(np.abs(sample.endog).max()), QUANTILE_RESPONSE_SIZES)
    found = fit_levels(
        spec.problem, spec.design, levels, _places(spec, keys), keys, generator(None)
    )
    warn_of_limits(found[0][0].estimate)
    cautions = list(_cautions(spec, levels, found[0][0].estimate.edf))
    for text in cautions:
        warn(text, AssumptionWarning)
    cov_type = CovType("bayesian" if spec.design.penalised else "HC0", False, _DESCRIPTION)
    for q, (outcome, rows) in zip(levels, found, strict=True):
        noisy = NoisyRows(rows, rows, np.zeros(len(sample), dtype=bool))
        level_spec = replace(spec.with_design(outcome.estimate.design, spec.design), noisy=noisy)
        # The checks of least squares do not apply, so they are marked as done.
        digest = Digest(
            diagnostics={}, overall=[np.nan, np.nan], sigma2=np.nan, checks={}, doubts=[]
        )
        fit = Fit(level_spec, outcome, cov_type, Additivity(), spec.design, digest=digest)
        fit.outcome = outcome.with_details(
            q=q,
            cautions=cautions,
            check_loss=check_loss(fit.residuals, q),
            null_loss=check_loss(sample.endog - np.quantile(sample.endog, q), q),
            below=float(np.mean(fit.residuals < 0)),
            held={key: np.median(x, axis=0) for key, x in sample.inputs.items()},
            ranges={key: [sample.inputs[key].min(), sample.inputs[key].max()] for key in keys},
        )
        fits.append(fit)
    if len(fits) > 1:
        curves = np.transpose([level_fit.fitted for level_fit in fits])
        table = _centile_table(levels, sample.endog, curves)
        fits[0].outcome = fits[0].outcome.with_details(centiles=table)
    return fits
