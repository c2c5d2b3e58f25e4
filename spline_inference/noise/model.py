"""The noise that the user asks for, checked against the rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..core.axis import Axis, as_numbers
from ..core.checks import Faults, show
from ..core.errors import InputError
from ..core.sample import Sample
from ..core.types import Array
from ..solve.problem import Problem
from .correlation import Series, is_stationary

__all__ = ["Correlated"]

KINDS = ("correlated", "unequal", "heavy")
MAX_ORDER = 24
ROWS = "the rows"


@dataclass(frozen=True, eq=False, repr=False)
class Correlated:
    """Autoregressive errors, for the ``noise`` of a model.

    Parameters
    ----------
    order : int
        How many earlier errors each depends on, up to 24.
    time : str or array_like, optional
        A column's name, or a number or date for each row. By default x where there is one x, and
        else the order of the rows. One lag is the median gap.
    groups : str or array_like, optional
        A column's name, or a label for each row. Each group is an independent series.
    rho : float or sequence of float, optional
        The coefficients, if they are known. They then set the order.

    Notes
    -----
    The coefficients are estimated by REML, with the curve fitted anew at each. At order 1, rows g
    lags apart have the correlation ``rho**g``. See :doc:`/docs/noise`.

    Examples
    --------
    >>> import spline_inference as si
    >>> indy = si.datasets.load("indy")
    >>> noise = si.Correlated(time="year")
    >>> round(si.SplineOLS.from_formula("speed ~ x", indy, noise=noise).fit().noise.rho, 2)
    0.54
    """

    order: int = 1
    time: Any = None
    groups: Any = None
    rho: Any = None

    def __post_init__(self) -> None:
        with Faults() as faults:
            if faults.integer("order", self.order, 1, MAX_ORDER) and self.rho is not None:
                rho = as_numbers(self.rho, "rho")
                faults.require(
                    0 < rho.size <= MAX_ORDER and self.order in (1, rho.size),
                    f"rho has {rho.size} coefficients, and order is {self.order}; make them agree.",
                )
                faults.require(
                    is_stationary(rho),
                    f"rho is {show(self.rho)}, so the errors would not be stationary; give one "
                    "rho strictly between -1 and 1, or take differences of y.",
                )

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if value is not None}
        by_row = {name for name in ("time", "groups") if np.ndim(given.get(name, 0))}
        texts = (
            f"{name}={'...' if name in by_row else show(value)}" for name, value in given.items()
        )
        return f"Correlated({', '.join(texts)})"


def only_x(design: Design) -> str | None:
    """Return the model's variable, if it has just one and that is a number or a date."""
    covariates = (covariate for term in design.terms for covariate in term.covariates)
    plain = all(covariate.coding is None and covariate.size == 1 for covariate in covariates)
    plain = plain and not any(term.is_missing_level for term in design.terms)
    return design.keys[0] if plain and len(design.keys) == 1 else None


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The kinds of noise that are `required`, and those that the data may choose.

    `key` is the one x, if there is one. The `series` run `along` something, by its name, and `rho`
    holds their coefficients if those are known. `"auto"` would have left the kinds in `untried`
    to the data too, but these rows give no way to try them.
    """

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    key: str | None = None
    series: Series | None = None
    along: str = ""
    order: int = 1
    rho: Array | None = None
    untried: tuple[str, ...] = ()
    # With several variables, those that a variance may follow, with the levels of each category.
    variables: Mapping[str, int] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.required or self.optional)

    @classmethod
    def parse(
        cls,
        noise: Any,
        design: Design,
        problem: Problem,
        by_row: Callable[[Any, str], pd.DataFrame],
    ) -> "NoiseModel":
        """Read the option. `by_row` lines a column up with the rows used."""
        names, given = _names(noise)
        if not names - {"independent"}:
            return cls()
        if not problem.in_memory:
            raise InputError(
                f"noise is {show(noise)}, which needs all the rows at once and in order, and these "
                "come in parts; load them, as with .compute(), or use a robust cov_type."
            )
        sample, key = problem.sample, only_x(design)
        variables = {} if key else _variables(design, sample)
        series: Series | None
        required = tuple(kind for kind in KINDS if kind in names)
        optional = tuple(kind for kind in KINDS if kind not in names and "auto" in names)
        if "correlated" in required:
            rho = None if given.rho is None else as_numbers(given.rho, "rho").copy()
            series, along = _series(given, sample, key, by_row)
            order = given.order if rho is None else rho.size
            return cls(required, optional, key, series, along, order, rho, variables=variables)
        series = along_x(sample, key) if optional else None
        untried: tuple[str, ...] = ()
        if optional and (series is None or not series.has_regular_gaps):
            optional = tuple(kind for kind in optional if kind != "correlated")
            untried = ("correlated",)
        return cls(required, optional, key, series, key or "", untried=untried, variables=variables)


def _variables(design: Design, sample: Sample) -> dict[str, int]:
    """Return each input of one column, with the number of its levels if it is a category."""
    coded = (c for term in design.fixed.terms for c in term.covariates if c.coding is not None)
    levels = {covariate.key: len(np.asarray(covariate.coding)) for covariate in coded}
    keys = (key for key in design.fixed_keys if sample.inputs[key].ndim == 1)
    return {key: levels.get(key, 0) for key in keys}


def along_x(sample: Sample, key: str | None) -> Series | None:
    """Return the rows as one series along x, if there is one x and it has no replicates."""
    series = key and Series.of(sample.inputs[key], np.zeros(len(sample), dtype=int))
    return series if series and series.gaps.all() else None


def along_rows(sample: Sample) -> Array:
    """Return the rows' positions as they were given, so that a dropped one leaves a gap."""
    if sample.used is None:
        return np.arange(len(sample), dtype=float)
    return np.flatnonzero(sample.used).astype(float)


def _names(noise: Any) -> tuple[set[str], Correlated]:
    parts = list(noise) if isinstance(noise, list | tuple | set | frozenset) else [noise]
    options = [part for part in parts if isinstance(part, Correlated)]
    names = [part for part in parts if not isinstance(part, Correlated)]
    with Faults() as faults:
        for name in names:
            faults.choice("noise", name, ("independent", *KINDS, "auto"))
        faults.raise_any()
        names += ["correlated"] * len(options)
        faults.require(len(options) <= 1, "noise has Correlated twice; give one.")
        faults.require(
            "independent" not in names or len(set(names)) == 1,
            f'noise is {show(noise)}; "independent" stands alone, so leave it out.',
        )
    return set(names), options[0] if options else Correlated()


def _column(given: Any, option: str, by_row: Callable) -> pd.Series:
    if not isinstance(given, str) and np.ndim(given) == 0:
        raise InputError(
            f"{option} is {show(given)}; give a column's name, or a value for each row."
        )
    table = by_row(given, option)
    if table.shape[1] != 1:
        raise InputError(f"{option} has {table.shape[1]} columns; give one.")
    if absent := int(table.isna().to_numpy().sum()):
        raise InputError(f"{option} has missing values in {absent} rows; fill or drop those rows.")
    return table.iloc[:, 0]


def _series(
    given: Correlated, sample: Sample, key: str | None, by_row: Callable
) -> tuple[Series, str]:
    if given.time is not None:
        column = _column(given.time, "time", by_row)
        along = given.time if isinstance(given.time, str) else "time"
        time = Axis.of(column, along).to_floats(column, along)
        if not np.isfinite(time).all():
            raise InputError(f"{along} is infinite in some rows; correct or remove them.")
    else:
        time, along = (sample.inputs[key], key) if key else (along_rows(sample), ROWS)
    groups = np.zeros(time.size, dtype=int)
    if given.groups is not None:
        groups = pd.factorize(_column(given.groups, "groups", by_row))[0]
    series = Series.of(time, groups)
    if (repeats := np.flatnonzero(series.gaps == 0)).size:
        pair = series.order[repeats[0] - 1 :][:2]
        rows = " and ".join(map(str, pair if sample.index is None else sample.index[pair]))
        raise InputError(
            f"{along} is repeated, as in rows {rows}, and correlated errors need one row for each "
            "time; name another time, or the groups that are separate series, in Correlated."
        )
    if np.isinf(series.gaps).all():
        raise InputError(
            "Every group has a single row, so nothing is correlated; give other groups."
        )
    if given.groups is not None:
        along += " within groups"
    return series, along
