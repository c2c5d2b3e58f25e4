"""What all models share: their rows, their names, and the face that statsmodels expects."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.factors import Margin, SplineFactor
from ..basis.placement import SpaceOptions
from ..basis.points import Points
from ..core.checks import Faults, generator
from ..core.compat import LazyMatrix, ModelData, TermLayout
from ..core.errors import ConvergenceWarning, warn
from ..core.provenance import spell_options
from ..core.sample import NoRows, Sample, name_of, read_arrays
from ..core.types import Array
from ..formula.builder import FormulaBuilder, caller_names
from ..formula.reader import FormulaReader, as_table, take_subset
from ..inference.criteria import difference_variance
from ..inference.estimate import Estimate
from ..inference.prediction import ArrayReader, Reader
from ..inference.sandwich import ErrorModel
from ..inference.support import warn_of_limits
from ..inference.tangent import free_knot_estimate
from ..resampling.searches import FreeSearch, Search
from ..results.selection import Selection
from ..results.spline import SplineResults
from ..selection.free import free_knots
from ..selection.path import SearchPath
from ..solve.problem import Problem

# Up to this many entries `exog` is a plain array; beyond, it waits until its values are used.
_EAGER_ENTRIES = 10_000_000
_Results = TypeVar("_Results", bound=SplineResults)


class SplineModel:
    """Base class of the models.

    Attributes
    ----------
    endog_names : str
        The name of the response.
    formula : str or None
        The formula, if the model came from one.
    """

    problem: Problem
    design: Design
    reader: Reader
    endog_names: str
    labelled: bool
    call: str
    formula: str | None = None
    # The variables of the rows used, kept only if a function of them may need differentiating.
    _table: pd.DataFrame | None = None

    _names: tuple[str, str] | None = None

    @classmethod
    def named(cls, endog: Any, exog: Any, endog_name: str, name: str, **options: Any) -> Self:
        """Build the model with other names for y and x."""
        model: Any = cls.__new__(cls)
        model._names = endog_name, name
        model.__init__(endog, exog, **options)
        return cast(Self, model)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        weights: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
        **options: Any,
    ) -> Self:
        """Build the model from a formula.

        `SplineOLS` takes any terms, with `bspline`, `bs_plus` and `bs_nodes` among them. The
        other models take ``y ~ x``, where either side may be an expression.

        Parameters
        ----------
        formula : str
            In patsy's language. Our terms and ``np`` need no import.
        data : DataFrame or dict
            The columns; `SplineOLS` also takes a Dask DataFrame.
            Other names are looked up where this is called.
        subset : array_like, optional
            A mask or the labels of the rows to use.
        weights : str or array_like, optional
            A column's name, or the weights themselves.
        missing : {"drop", "raise"}
            What to do about incomplete rows.
        eval_env : int or dict
            How many calls further up to look for names, or the names themselves.
        **options
            The constructor's other options, for ``y ~ x``.
        """
        eval_env = eval_env if isinstance(eval_env, Mapping) else caller_names(eval_env + 1)
        return cls._from_table(formula, data, subset, weights, missing, eval_env, options)

    @classmethod
    def _from_table(
        cls,
        formula: str,
        data: Any,
        subset: Any,
        weights: Any,
        missing: str,
        scope: Mapping[str, Any],
        options: dict[str, Any],
    ) -> Self:
        table, weights = take_subset(as_table(data), subset, weights)
        builder = FormulaBuilder(formula, table, scope)
        model = cls._from_builder(builder, weights, missing, options)
        if model._describe_formula(
            formula, builder, {"subset": subset, "weights": weights, **options}
        ).units:
            names = {name for own in builder.inputs.values() for name in own.expression.variables}
            used = model.problem.source.whole().used
            table = pd.DataFrame({name: builder.columns[name] for name in names}, table.index)
            model._table = table if used is None else table[used]
        return model

    def _describe_formula(
        self, formula: str, builder: FormulaBuilder, options: dict[str, Any]
    ) -> FormulaReader:
        self.formula, self.reader = formula, (reader := builder.reader())
        given = [repr(formula), "data", *spell_options(options)]
        self.call = f"{self.title}.from_formula({', '.join(given)})"
        return reader

    @classmethod
    def _from_builder(
        cls, builder: FormulaBuilder, weights: Any, missing: str, options: dict[str, Any]
    ) -> Self:
        endog, exog = builder.pair(cls.__name__)
        build: Any = cls
        model: Self = build(
            endog, exog, weights=builder.weights(weights), missing=missing, **options
        )
        return model

    def _read_arrays(
        self, endog: Any, exog: Any, weights: Any, missing: str, options: SpaceOptions
    ) -> None:
        endog_name, name = self._names or (name_of(endog, "y"), name_of(exog, "x"))
        with Faults() as faults:
            sample, axis, x = read_arrays(endog, exog, weights, missing, faults)
            space = options.build(x, axis, name, faults)
            if space is not None and axis is not None:
                self.design = Design.of_margin(Margin(name, space, axis))
                self.design.check_size(faults)
        assert sample is not None and axis is not None
        self.problem = Problem(replace(sample, inputs={name: sample.x}))
        self.reader = ArrayReader(name, axis)
        self.endog_names, self.labelled = endog_name, sample.index is not None
        self._largest = self.design
        given = {**options.given(type(self)), "weights": weights}
        self.call = f"{self.title}({', '.join([endog_name, name, *spell_options(given)])})"

    @property
    def title(self) -> str:
        return type(self).__name__

    @property
    def endog(self) -> Array:
        """The response, on the rows used."""
        return self.problem.source.whole().endog

    @property
    def weights(self) -> Array:
        """The weights of the rows used."""
        return self.problem.source.whole().full_weights

    @property
    def nobs(self) -> float:
        """The number of rows used."""
        return float(self.problem.totals.nobs)

    @property
    def row_labels(self) -> pd.Index | None:
        source = self.problem.source
        return source.index if isinstance(source, Sample) else None

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients."""
        return list(self.design.names)

    @cached_property
    def exog(self) -> Any:
        """The dense design that `params` multiplies. No fit uses it.

        Above ten million entries it is built only when its values are used; pass it through
        ``numpy.asarray`` for a real array.
        """
        sample, design = self.problem.source.whole(), self.design
        matrix = LazyMatrix(  # type: ignore[abstract]
            (len(sample), design.contrasts.shape[0]),
            lambda: design.columns(Points(sample.inputs, len(sample))),
        )
        return np.asarray(matrix) if np.prod(matrix.shape) <= _EAGER_ENTRIES else matrix

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("exog", "_setup")}

    @property
    def data(self) -> ModelData:
        """Names and terms, where statsmodels' functions look for them."""
        return ModelData(self, self._layout)

    def _stages(self) -> dict[str, Design]:
        """Return the model after each term has been added."""
        terms = self.design.terms
        stages = {term.name: Design(terms[: place + 1]) for place, term in enumerate(terms)}
        return {name: stage for name, stage in stages.items() if np.diff(self._span(name))[0]}

    def _span(self, name: str) -> tuple[int, int]:
        return self.design.slices[name].start, self.design.slices[name].stop

    def sequential_sums(self) -> dict[str, tuple[int, float]]:
        """Return the rank and the sum of squares that each term adds to those before it."""
        totals = self.problem.totals
        fits = {"Intercept": (1, totals.centered_tss)} if self.design.one_spline else {}
        self.problem.compressed(self.design)
        for name, stage in self._stages().items():
            solution = self.problem.solve(stage)
            fits[name] = solution.rank, solution.ssr
        before = [(0, totals.uncentered_tss), *fits.values()]
        return {
            name: (rank - earlier[0], max(earlier[1] - ssr, 0.0))
            for (name, (rank, ssr)), earlier in zip(fits.items(), before, strict=False)
        }

    def _layout(self) -> TermLayout:
        def in_effects() -> dict[str, slice]:
            sums = self.sequential_sums()
            stops = np.cumsum([df for df, _ in sums.values()])
            return {
                name: slice(stop - sums[name][0], stop)
                for name, stop in zip(sums, stops, strict=True)
            }

        factors: dict[str, list[str]] = {"Intercept": []} if self.design.one_spline else {}
        for name in self._stages():
            own = (factor for term in self.design.named(name) for factor in term.factors)
            factors[name] = [f.label if isinstance(f, SplineFactor) else f.key for f in own]
        return TermLayout(
            factors, None if self.design.one_spline else self.design.slices, in_effects
        )

    def read(self, exog: Any, derivative: Any, scope: Design) -> tuple[Points, pd.Index | None]:
        """Return the points that new data stand for; with no data, the rows fitted."""
        if exog is not None:
            return self.reader.read(exog, derivative, scope)
        sample = self.problem.source.whole()
        by = self.reader.variables_of(derivative, scope)
        if by and self._table is not None:
            return self.reader.read(self._table, derivative, scope)
        return Points(sample.inputs, len(sample), by), sample.index

    def noise_variance(self) -> float:
        """Return the error variance that SURE uses by default."""
        source = self.problem.source
        if isinstance(source, Sample) and self.design.margins and len(source.inputs) == 1:
            variance = difference_variance(source)
            if np.isfinite(variance):
                return variance
        largest = self._largest
        return Estimate.of(largest, self.problem.solve(largest), self.problem.totals).scale

    def with_design(self, design: Design) -> Self:
        """Return this model with the knots that a search chose."""
        if design is self.design:
            return self
        model = copy.copy(self)
        model.design = design
        return model

    def without_rows(self, reason: str) -> Self:
        model = copy.copy(self)
        model.problem, model._table = Problem(NoRows(reason), self.problem.totals), None
        return model

    def error_model(
        self, cov_type: str, cov_kwds: Any, use_t: bool | None, penalised: bool = False
    ) -> ErrorModel:
        source = self.problem.source
        nobs = len(source) if isinstance(source, Sample) else self.problem.totals.nobs
        return ErrorModel.parse(cov_type, cov_kwds, use_t, source, nobs, penalised)

    def least_squares(
        self,
        kind: type[_Results],
        design: Design,
        errors: ErrorModel,
        path: SearchPath | None = None,
        facts: dict[str, Any] | None = None,
        search: Search | None = None,
    ) -> _Results:
        estimate = Estimate.of(design, self.problem.solve(design), self.problem.totals)
        return self._results(kind, estimate, errors, path, facts, search)

    def _free_knots(
        self,
        kind: type[_Results],
        design: Design,
        errors: ErrorModel,
        restarts: int,
        seed: Any,
        earlier: SearchPath | None = None,
        facts: dict[str, Any] | None = None,
        search: Search | None = None,
    ) -> _Results:
        sample, totals = self.problem.source.whole(), self.problem.totals
        design, converged, path = free_knots(design, sample, totals, restarts, generator(seed))
        if not converged:
            warn(
                "The knots were still moving when the search stopped; try fewer knots, or start "
                "again from these.",
                ConvergenceWarning,
            )
        path = path if earlier is None else replace(earlier, notes=earlier.notes + path.notes)
        estimate = free_knot_estimate(self.problem, design)
        search = search or FreeSearch(self.problem, self.design, design)
        return self._results(
            kind, estimate, errors, path, {**(facts or {}), "converged": converged}, search
        )

    def _results(
        self,
        kind: type[_Results],
        estimate: Estimate,
        errors: ErrorModel,
        path: SearchPath | None,
        facts: dict[str, Any] | None = None,
        search: Search | None = None,
    ) -> _Results:
        model, selection = self.with_design(estimate.design), Selection(path) if path else None
        warn_of_limits(estimate)
        results = kind(model, estimate, errors, selection, facts)
        results.search = search if path else None
        return results.with_errors(errors)
