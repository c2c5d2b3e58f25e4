"""What all models share: a specification, and the attributes that statsmodels expects."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from ..basis.design import Design
from ..basis.points import Points
from ..core.checks import Faults, generator, suggest
from ..core.compat import LazyMatrix, ModelData, TermLayout
from ..core.progress import report_size
from ..core.provenance import spell_call
from ..core.types import Array
from ..fitting import sources
from ..fitting.fit import Fit
from ..fitting.kinds import fit_kind
from ..fitting.specification import Specification
from ..fitting.survival import SurvivalFit
from ..formula.builder import FormulaBuilder
from ..formula.scope import scope_of
from ..inference.cov_type import CovType
from ..inference.nested import sequential_sums
from ..questions.shape_tests import with_shapes_checked
from ..results.common import FitResults
from ..results.survival import PHRegResults
from ..selection.procedure import Procedure
from ..storage.designs import expect
from ..storage.fits import read_fit

# Up to this many entries `exog` is a plain array; beyond, it waits until its values are used.
_EAGER_ENTRIES = 10_000_000
_Results = TypeVar("_Results", bound=FitResults)


class SplineModel(Generic[_Results]):
    """Base class of the models, which hold a specification and no other state."""

    _spec: Specification
    _results: type[_Results]
    # For the command line: each name after --method, and its fit method.
    _commands: ClassVar[Mapping[str, str]] = {}
    # For the command line: the arguments of a fit method whose flag has another name, each with
    # that name and its default; and the usual flags that this model has no use for.
    _renamed_flags: ClassVar[Mapping[str, tuple[str, Any]]] = {}
    _refused_flags: ClassVar[tuple[str, ...]] = ()
    # Whether a formula may have any terms, and not just y ~ x.
    _takes_terms = False

    @classmethod
    def _of(cls, spec: Specification) -> Self:
        """Return a model that holds a finished specification, without calling the constructor."""
        model = cls.__new__(cls)
        model._spec = spec
        return model

    def _with(self, spec: Specification) -> Self:
        """Return this model with another specification, leaving the original unchanged."""
        model = self if spec is self._spec else copy.copy(self)
        model._spec = spec
        return model

    @classmethod
    def _results_of(cls, model: Any, fit: Fit) -> _Results:
        return cls._results(model, fit)

    @classmethod
    def _restore(cls, record: dict[str, Any], scope: Mapping[str, Any] | None) -> _Results:
        """Return the results in the record of a saved fit."""
        fit = read_fit(record, scope)
        expect(isinstance(fit, SurvivalFit) == issubclass(cls._results, PHRegResults), "a loss")
        return cls._results_of(cls._of(fit.spec), fit)

    def _run(
        self,
        procedure: Procedure,
        cov_type: CovType,
        design: Design | None = None,
        seed: Any = None,
    ) -> _Results:
        """Run a procedure from a design, by default the model's own."""
        spec, rng = self._spec, generator(seed)
        design = design or spec.design
        report_size(spec.nobs, design.size)
        if spec.noise:
            outcome, joint = procedure.run_with_noise(spec.problem, design, spec.noise, rng=rng)
        else:
            outcome, problem = procedure.run_with_dispersion(spec.problem, design, rng=rng)
            joint = None
            if problem is not spec.problem:  # It now holds the estimated dispersion.
                spec = replace(spec, problem=problem)
        fit = fit_kind(spec.problem.loss).of(spec, procedure, design, outcome, cov_type, joint)
        fit = with_shapes_checked(fit)
        return self._results_of(self._with(fit.spec), fit)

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

        `SplineOLS` takes any terms, with `bspline`, `bs_plus`, `rcs` and `bs_nodes` among them. The
        models of one x take ``y ~ x``, where either side may be an expression.

        Parameters
        ----------
        formula : str
            In patsy's language. Our terms and ``np`` need no import.
        data : DataFrame or dict
            The columns, in pandas, polars or Arrow; `SplineOLS` also takes a Dask DataFrame.
            Other names are looked up where this is called, and a Series is matched by its index.
        subset : array_like, optional
            A mask or the labels of the rows to use.
        weights : str or array_like, optional
            A column's name, or the weights themselves.
        missing : {"drop", "raise"}
            What to do about incomplete rows.
        eval_env : int, dict or patsy.EvalEnvironment
            How many calls further up to look for names, or the names themselves.
        **options
            ``noise``, where the constructor has it, and its other options for ``y ~ x``.

        Returns
        -------
        model

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).exog_names
        ['Intercept', 'x', 'x[33.5]^1']
        """
        scope, known = scope_of(eval_env), inspect.signature(cls).parameters
        # The noise may name columns, so it is read last, when the table is at hand.
        noise = {}
        if "noise" in known and "noise" in options:
            noise["noise"] = options.pop("noise")
        if cls._takes_terms and not options:
            spec = sources.from_terms(cls, formula, data, subset, weights, missing, scope)
            model = cls._of(spec)
        else:
            builder = FormulaBuilder(formula, data, scope, subset)
            model = cls._from_pair(builder, weights, missing, options)
        call = spell_call(
            f"{cls.__name__}.from_formula",
            repr(formula),
            "data",
            subset=subset,
            weights=weights,
            **options,
            **noise,
        )
        spec = replace(model._spec, call=call)
        if "noise" in known:
            spec = spec.with_noise(noise.get("noise", known["noise"].default))
        return model._with(spec)

    @classmethod
    def _from_pair(
        cls, builder: FormulaBuilder, weights: Any, missing: str, options: dict[str, Any]
    ) -> Self:
        """Build the model of ``y ~ x`` by passing its two columns to the constructor."""
        known = inspect.signature(cls).parameters
        takes_any_option = any(p.kind is p.VAR_KEYWORD for p in known.values())
        if not takes_any_option:
            with Faults() as faults:
                for name in options:
                    faults.require(
                        name in known, f"There is no option {name!r}. {suggest(name, known)}"
                    )
        row_weights = builder.by_row(weights, "weights")
        constructor: Any = cls
        pair = builder.pair(cls.__name__)
        if options.get("through") is not None:
            options = options | {"through": builder.transformed_points(options["through"])}
        options = options | (builder.extra_columns() or {})
        model: Self = constructor(*pair, weights=row_weights, missing=missing, **options)
        spec = replace(model._spec, response=builder.response.key)
        return model._with(sources.with_formula(spec, builder))

    @property
    def _call(self) -> str:
        return self._spec.call

    @property
    def formula(self) -> str | None:
        """The formula, if the model came from one."""
        return self._spec.formula

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._spec.response

    @property
    def endog(self) -> Array:
        """The response, on the rows used."""
        return self._spec.observed.endog

    @property
    def weights(self) -> Array:
        """The weights of the rows used."""
        return self._spec.observed.full_weights

    @property
    def nobs(self) -> float:
        """The number of rows used."""
        return float(self._spec.nobs)

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients."""
        return list(self._spec.design.names)

    @cached_property
    def exog(self) -> Any:
        """The dense design that `params` multiplies. No fit uses it.

        Above ten million entries it is built only when its values are used; pass it through
        ``numpy.asarray`` for a real array.
        """
        sample, design = self._spec.problem.observations, self._spec.design
        matrix = LazyMatrix(  # type: ignore[abstract]
            (len(sample), design.param_rows.shape[0]),
            lambda: design.columns(Points(sample.inputs, len(sample))),
        )
        return np.asarray(matrix) if np.prod(matrix.shape) <= _EAGER_ENTRIES else matrix

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "exog"}

    @property
    def data(self) -> ModelData:
        """Names and terms, where statsmodels' functions look for them."""
        return ModelData(self, self._spec.index, self._layout)

    def _layout(self) -> TermLayout:
        design = self._spec.design
        sums = partial(sequential_sums, self._spec.working, self._spec.design)
        factors: dict[str, list[str]] = {"Intercept": []} if design.brings_constant else {}
        for term in (term for term in design.terms if term.report_order.size):
            labels = [spline.label for spline in term.splines]
            labels += [covariate.key for covariate in term.covariates]
            factors.setdefault(term.name, []).extend(labels)
        return TermLayout(factors, None if design.one_spline else design.slices, sums)
