"""Regression splines by least squares."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from ..basis.design import Design
from ..basis.placement import SpaceOptions, count_distinct
from ..core.checks import Faults, generator
from ..core.errors import InputError, PerfectFitWarning, warn
from ..core.provenance import recorded, spell_options
from ..core.types import BoolArray
from ..formula.builder import FormulaBuilder
from ..formula.partitions import PartitionedRows, as_partitions, survey
from ..inference.prediction import ArrayReader
from ..inference.sandwich import ErrorModel
from ..resampling.familywise import familywise_rule
from ..resampling.null import NEVER, AnyKnotTest, LargestF, elimination_peaks
from ..resampling.searches import BackwardSearch, OrderSearch, StepwiseSearch
from ..results.spline import SplineResults
from ..selection.backward import eliminate, supported_part
from ..selection.order import reduce_order
from ..selection.pool import Pool
from ..selection.rule import Rule
from ..selection.stepwise import Stepwise, select_stepwise
from ..solve.moving import movable_terms
from ..solve.problem import Problem
from .base import SplineModel
from .chunked import chunked_problem

# Smith's examples start from 19 knots.
_DEFAULT_POOL = 19
_FINE_GRID = 50


class SplineOLS(SplineModel):
    """A spline fitted by least squares, with tests of its knots, continuity and order.

    Parameters
    ----------
    endog : array_like
        The response y.
    exog : array_like
        x: numbers, dates or durations, in any order.
    knots : sequence or int, optional
        The interior knots, strictly increasing, or how many to place. With none, `fit` gives a
        polynomial, and the searches for knots start from a pool of up to 19.
    degree : int
        The degree of each piece, from 0 to 19.
    continuity : int or sequence of int, optional
        The highest continuous derivative, at every knot or at each: ``degree - 1`` by default,
        and -1 for a jump.
    bounds : pair, optional
        The ends of the interval; by default the range of x.
    placement : {"quantile", "uniform"}
        Where a count of knots goes: at quantiles of the distinct x, or evenly between the bounds.
    natural : bool
        Make the second derivative of a cubic zero at both bounds.
    periodic : bool
        Join the upper bound to the lower, with continuity ``degree - 1``.
    weights : array_like, optional
        Inverse variances. A row of weight zero is left out.
    missing : {"raise", "drop"}
        What to do about rows with NaN.

    Examples
    --------
    >>> import spline_inference as si
    >>> indy = si.datasets.load("indy")
    >>> model = si.SplineOLS(indy.speed, indy.x, knots=[7.5, 33.5], degree=1, bounds=(0, 62))
    >>> model.fit_backward(f_remove=8).knots
    array([33.5])
    """

    # By label, the options of each spline that was given no knots: a search places its own.
    _open_options: Mapping[str, SpaceOptions] = MappingProxyType({})

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        knots: Any = None,
        degree: int = 3,
        continuity: Any = None,
        bounds: Any = None,
        placement: str = "quantile",
        natural: bool = False,
        periodic: bool = False,
        weights: Any = None,
        missing: str = "raise",
    ) -> None:
        options = SpaceOptions(knots, degree, continuity, bounds, placement, natural, periodic)
        self._read_arrays(endog, exog, weights, missing, options)
        if knots is None:
            self._open_options = {self.design.margins[0].key: options}

    @classmethod
    def from_chunks(
        cls,
        chunks: Any,
        *,
        knots: Any = None,
        bounds: Any = None,
        degree: int = 3,
        continuity: Any = None,
        placement: str = "uniform",
        natural: bool = False,
        periodic: bool = False,
        missing: str = "raise",
    ) -> Self:
        """Build the model from any number of rows, in one pass and in constant memory.

        Parameters
        ----------
        chunks : iterable or callable
            Yields ``(y, x)`` or ``(y, x, weights)``. A list, or a function that starts the chunks
            afresh, can be read again for residuals, PRESS and robust covariances.
        bounds : pair
            Required, since the rows are not known beforehand.
        knots, degree, continuity, placement, natural, periodic, missing
            As in the constructor, but a count of knots is placed uniformly.
        """
        options = SpaceOptions(knots, degree, continuity, bounds, placement, natural, periodic)
        model = cls.__new__(cls)
        model.design, model.problem = chunked_problem(chunks, options, missing)
        model._largest, model.reader = model.design, ArrayReader("x", model.design.margins[0].axis)
        model.endog_names, model.labelled = "y", False
        model.call = (
            f"SplineOLS.from_chunks({', '.join(['chunks', *spell_options(options.given(cls))])})"
        )
        return model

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
        partitions = as_partitions(data)
        if partitions is None or options:
            return super()._from_table(formula, data, subset, weights, missing, scope, options)
        if subset is not None:
            raise InputError("subset does not work on partitions; filter the DataFrame instead.")
        builder = survey(partitions, formula, scope, weights, missing)
        model = cls._from_builder(builder, weights, missing, options)
        model.problem = Problem(PartitionedRows(partitions, builder, weights))
        model.problem.compressed(model.design)
        model._describe_formula(formula, builder, {"weights": weights})
        return model

    @classmethod
    def _from_builder(
        cls, builder: FormulaBuilder, weights: Any, missing: str, options: dict[str, Any]
    ) -> Self:
        if options:
            return super()._from_builder(builder, weights, missing, options)
        model, sample = cls.__new__(cls), builder.sample(weights, missing)
        model.design = model._largest = builder.design(sample.inputs)
        model.problem, model.endog_names, model.labelled = (
            Problem(sample),
            builder.response.key,
            True,
        )
        model._open_options = {
            code: SpaceOptions(**factor.options)
            for code, factor in builder.factors.items()
            if factor.kind and factor.options.get("knots", ()) is None
        }
        return model

    def pool(self, most: int = _DEFAULT_POOL, rows_each: int = 4) -> Design:
        """Return the design that a search starts from, placing knots if none were given."""
        if not self._open_options:
            return self.design
        design, terms = self.design, self.design.spline_terms
        inputs = self.problem.source.whole().inputs
        for name, term in terms.items():
            for spline in (own for own in term.splines if own.label in self._open_options):
                (margin,) = spline.margins
                x, order = inputs[margin.key], margin.space.degree + 1
                # Terms share the rows, so each gets fewer knots.
                rows = rows_each * len(terms) * term.width
                count = min((count_distinct(x, rows * most + order) - order) // rows, most)
                with Faults() as faults:
                    options = replace(self._open_options[spline.label], knots=max(count, 0))
                    space = options.build(x, margin.axis, margin.key, faults)
                assert space is not None
                design = design.with_spline(name, spline, spline.with_spaces([space]))
        return design

    def with_design(self, design: Design) -> Self:
        model = super().with_design(design)
        if model is not self:
            model._open_options = {}
        return model

    def _largest_f(self, pool: Pool, keep: BoolArray, errors: ErrorModel) -> LargestF:
        return LargestF(Stepwise(self.problem, pool, keep, (NEVER, NEVER), errors), self.problem)

    def _rule(self, name: str, level: Any, default: float, alpha: Any, criterion: Any) -> Rule:
        rule = Rule.parse(name, level, default, alpha, criterion)
        return replace(rule, sigma2=self.noise_variance()) if rule.by == "sure" else rule

    @recorded
    def fit(
        self, *, cov_type: str = "nonrobust", cov_kwds: Any = None, use_t: bool | None = None
    ) -> SplineResults:
        """Fit with the knots as given.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster"}
            The covariance behind every standard error and test.
        cov_kwds : dict, optional
            ``maxlags``, ``kernel`` and ``use_correction`` for HAC; ``groups``,
            ``use_correction`` and ``df_correction`` for clusters. As in statsmodels.
        use_t : bool, optional
            Student's distribution or the normal. By default Student's unless the covariance
            is robust.

        Returns
        -------
        SplineResults
        """
        errors = self.error_model(cov_type, cov_kwds, use_t)
        return self.least_squares(SplineResults, self.design, errors)

    @recorded
    def fit_backward(
        self,
        *,
        f_remove: float | None = None,
        alpha: float | None = None,
        criterion: str | None = None,
        familywise: bool = False,
        draws: int | None = None,
        seed: Any = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> SplineResults:
        """Remove the weakest knot, one at a time, until all that are left earn their place.

        Where a knot's continuity is lowered, a step raises it by one. Give one of the three rules.

        Parameters
        ----------
        f_remove : float, optional
            Remove while the least F is below this. The default rule, with Smith's value 8.
        alpha : float, optional
            Remove while the largest p-value is above this.
        criterion : {"aic", "aicc", "bic", "gcv", "sure"}, optional
            Remove while that lowers the criterion.
        familywise : bool
            Make `alpha` (0.05 by default) the chance of keeping any knot when there is none. The
            F threshold that does so is found by simulation, and the summary shows it.
        draws, seed : optional
            The size and the seed of that simulation, as in `test_any_knot`.
        cov_type, cov_kwds, use_t
            As in `fit`. The F tests of the search use this covariance too.

        Returns
        -------
        SplineResults
            Its ``selection`` holds the steps.
        """
        rule = self._rule("f_remove", f_remove, 8, alpha, criterion)
        errors = self.error_model(cov_type, cov_kwds, use_t)
        pool = self.pool()
        if familywise:
            simulate = partial(
                elimination_peaks,
                supported_part(self.problem, pool, NEVER, errors, None),
                self.problem,
            )
            rule = familywise_rule(
                simulate, alpha, draws, seed, errors, f_remove=f_remove, criterion=criterion
            )
        design, path = eliminate(self.problem, pool, rule, errors)
        path.notes += rule.notes
        search = BackwardSearch(self.problem, pool, rule, errors)
        return self.least_squares(SplineResults, design, errors, path, search=search)

    @recorded
    def fit_stepwise(
        self,
        *,
        f_enter: float | None = None,
        f_remove: float | None = None,
        alpha: float | None = None,
        criterion: str | None = None,
        candidates: str = "knots",
        keep: Any = None,
        familywise: bool = False,
        draws: int | None = None,
        seed: Any = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> SplineResults:
        """Start with no candidate, then add the strongest and drop any that have become weak.

        Parameters
        ----------
        f_enter, f_remove : float, optional
            The F that a candidate needs to enter, and to stay. The default rule, with 8 for
            both. If only one is given, the other is the same.
        alpha, criterion : optional
            Decide by p-value or by a criterion instead, as in `fit_backward`.
        candidates : {"knots", "all"}
            Choose among the knots and nodes, or among everything but the intercept.
        keep : list, optional
            Knots, nodes, or names of columns or terms, that stay in throughout.
        familywise, draws, seed
            As in `fit_backward`.
        cov_type, cov_kwds, use_t
            As in `fit`. The F tests of the search use this covariance too.

        Returns
        -------
        SplineResults
            Its ``selection`` holds the steps.
        """
        entry = self._rule("f_enter", f_remove if f_enter is None else f_enter, 8, alpha, criterion)
        removal = entry if f_remove is None else Rule.parse("f_remove", f_remove, 8, None, None)
        with Faults() as faults:
            faults.choice("candidates", candidates, ("knots", "all"))
            faults.require(
                not removal.level > entry.level,
                f"f_remove is {f_remove}, above f_enter at {f_enter}, so a candidate could leave "
                "as soon as it entered; lower f_remove.",
            )
        errors = self.error_model(cov_type, cov_kwds, use_t)
        pool = Pool(self.pool(), everything=candidates == "all")
        kept = pool.chosen_by(keep)
        if familywise:
            others: dict[str, Any] = {
                "f_enter": f_enter,
                "f_remove": f_remove,
                "criterion": criterion,
            }
            others["candidates"] = "all" if pool.everything else None
            simulate = self._largest_f(pool, kept, errors).simulate
            entry = removal = familywise_rule(simulate, alpha, draws, seed, errors, **others)
        design, path = select_stepwise(self.problem, pool, kept, (entry, removal), errors)
        path.notes += entry.notes
        search = StepwiseSearch(
            self.problem, pool.design, pool.everything, kept, (entry, removal), errors
        )
        return self.least_squares(SplineResults, design, errors, path, search=search)

    @recorded
    def fit_reduced_order(
        self,
        *,
        f_remove: float | None = None,
        alpha: float | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> SplineResults:
        """Lower the degree, with the knots fixed, for as long as `test_order` allows.

        Parameters
        ----------
        f_remove : float, optional
            Reduce while F is below this. The default rule, with Smith's value 4.
        alpha : float, optional
            Reduce while the p-value is above this.
        cov_type, cov_kwds, use_t
            As in `fit`.

        Returns
        -------
        SplineResults
            The fit of the last degree, as smooth as that degree and `continuity` allow.
        """
        rule = self._rule("f_remove", f_remove, 4, alpha, None)
        errors = self.error_model(cov_type, cov_kwds, use_t)
        self.design.spline_term(next(iter(self.design.spline_terms), None))
        design, path = reduce_order(self.problem, self.design, rule, errors)
        search = OrderSearch(self.problem, self.design, rule, errors)
        return self.least_squares(SplineResults, design, errors, path, search=search)

    @recorded
    def fit_free_knots(
        self,
        *,
        restarts: int = 20,
        seed: Any = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> SplineResults:
        """Move the knots to where they fit best, counting each as a parameter.

        Where two knots merge, they become one of lower continuity. In a formula, the knots of
        each term with one spline in one variable move, and nodes stay.

        Parameters
        ----------
        restarts : int
            How many other starts to try. With 0 the knots go to the nearest optimum.
        seed : int or Generator, optional
            For those starts. The result repeats without one.
        cov_type, cov_kwds, use_t
            As in `fit`.

        Returns
        -------
        SplineResults
            With ``knot_conf_int()`` and ``converged``.
        """
        with Faults() as faults:
            faults.integer("restarts", restarts, 0)
            faults.require(
                movable_terms(self.design),
                "The model has no knots to move; give their count or their first places, as in "
                "knots=2, in a spline of one variable.",
            )
        errors = self.error_model(cov_type, cov_kwds, use_t)
        return self._free_knots(SplineResults, self.design, errors, restarts, seed)

    def test_any_knot(
        self,
        *,
        draws: int | None = None,
        seed: Any = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
    ) -> AnyKnotTest:
        """Test that there is no knot at all, allowing for the search over the pool.

        The statistic is the largest F for adding one knot to the model without any. With no
        knots given, the pool is a grid of up to 50. The null distribution is simulated: exactly
        for normal errors, and by a wild bootstrap for a robust covariance.

        Parameters
        ----------
        draws : int, optional
            How many samples to simulate: by default 9,999, or 999 for a robust covariance.
        seed : int or Generator, optional
            The result repeats without one.
        cov_type, cov_kwds
            As in `fit`.

        Returns
        -------
        AnyKnotTest
            With ``statistic``, ``pvalue`` and the ``knot`` at which F is largest.
        """
        errors, pool = self.error_model(cov_type, cov_kwds, None), Pool(self.pool(_FINE_GRID, 2))
        draws = (999 if errors.robust else 9_999) if draws is None else draws
        with Faults() as faults:
            faults.integer("draws", draws, 19, 10**7)
        test = self._largest_f(pool, pool.chosen_by(None), errors).test(draws, generator(seed))
        if np.isnan(test.statistic):
            warn("The fit without knots is perfect, so the test is NaN.", PerfectFitWarning)
        return test
