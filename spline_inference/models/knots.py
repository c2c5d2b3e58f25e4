"""The ways to fit a regression spline, and to choose its knots, under any loss."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..basis.design import Design
from ..core.checks import Faults, generator, show
from ..core.errors import InputError, NotApplicableError, PerfectFitWarning, warn
from ..core.provenance import recorded
from ..fitting.fit import Fit
from ..fitting.mixed import searched_fit
from ..fitting.stacked import StackedFit
from ..inference.cov_type import CovType
from ..resampling.family_draws import draws_from_family
from ..resampling.null import (
    FINE_POOL,
    NEVER,
    AnyKnotTest,
    LargestF,
    elimination_peaks,
    familywise_rule,
    usual_draws,
)
from ..results.gam import GAMResults, GeneralisedGAMResults
from ..results.likelihood import LikelihoodResults
from ..selection.additive import Additivity
from ..selection.backward import BackwardElimination
from ..selection.free import FreeKnots
from ..selection.knot_count import CountedKnots
from ..selection.order import OrderReduction
from ..selection.pool import Pool
from ..selection.procedure import GivenKnots, Procedure
from ..selection.rule import SMITHS_ORDER_F, Rule
from ..selection.stepwise import Stepwise, StepwiseSelection
from ..solve.moving import movable_terms, moving_only
from ..solve.problem import CRITERIA, Problem
from .base import SplineModel, _Results


class KnotModel(SplineModel[_Results]):
    """Base class of the regression splines."""

    _takes_terms = _takes_random_effects = True

    @classmethod
    def _results_of(cls, model: Any, fit: Fit) -> Any:
        if isinstance(fit, StackedFit):
            return LikelihoodResults(model, fit)
        if fit.estimate.design.groups:
            return (GeneralisedGAMResults if fit.family else GAMResults)(model, fit)
        return cls._results(model, fit)

    def _run(
        self,
        procedure: Procedure,
        cov_type: CovType,
        design: Design | None = None,
        seed: Any = None,
    ) -> _Results:
        spec = self._spec
        if not isinstance(procedure, GivenKnots | Additivity):
            self._check_search()
        if not spec.design.groups or isinstance(procedure, Additivity):
            return super()._run(procedure, cov_type, design, seed)
        if isinstance(procedure, GivenKnots):
            return super()._run(Additivity(), cov_type)
        fit = searched_fit(spec, procedure, design or spec.design, cov_type, generator(seed))
        results: _Results = self._results_of(self._with(fit.spec), fit)
        return results

    def _check_search(self) -> None:
        """Refuse a search beside a penalised term in a Cox model, or with several predictors."""
        spec = self._spec
        if spec.problem.loss.is_coupled and spec.design.penalised:
            name = next(term.name for term in spec.design.terms if term.penalised)
            strata = " or with strata" if spec.problem.loss.is_hazard else ""
            raise NotApplicableError(
                f"A search for the knots of this model takes no penalised term, as {name} is. "
                f"Adjust with rcs(x, 4){strata}, or write s(x), whose kinks fit() finds."
            )

    def _search_cov_type(self, name: str, keywords: Any, use_t: bool | None) -> CovType:
        """Return the covariance under which a search tests its candidates."""
        self._check_search()
        cov_type = self._spec.cov_type(name, keywords, use_t)
        if cov_type.robust and self._spec.problem.loss.is_coupled:
            raise NotApplicableError(
                f"cov_type is {show(name)}, and this model's search is by the likelihood; search "
                "without it, and then call get_robustcov_results."
            )
        return cov_type

    def _searched_terms(self, design: Design, term: Any) -> Design:
        """Return the design in which a search may change only the knots of some terms."""
        names: list[Any] = list(term) if isinstance(term, list | tuple) else [term]
        if term is not None and not (names and all(isinstance(name, str) for name in names)):
            raise InputError(
                f"term is {show(term)}; give the name of a term or of its variable, or a list."
            )
        return design if term is None else moving_only(design, names)

    def _with_variance(self, rule: Rule, pool: Design) -> Rule:
        """Return the rule with an estimate of the error variance, which only SURE needs."""
        sigma2 = np.nan
        if rule.by == "sure":
            sigma2 = self._spec.under_noise(pool).rough_scale(pool)
        return replace(rule, sigma2=sigma2)

    def _without_knots(self, pool: Design) -> Problem:
        """Return the rows under the noise that there would be if no knot were real."""
        return self._spec.under_noise(Pool(pool).without_candidates())

    def _draws_are_slow(self, cov_type: CovType) -> bool:
        """Whether simulating the null takes a wild bootstrap, or draws from a family."""
        return cov_type.robust or draws_from_family(self._spec.problem, cov_type)

    @recorded
    def fit(
        self, *, cov_type: str = "nonrobust", cov_kwds: Any = None, use_t: bool | None = None
    ) -> _Results:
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

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> model = si.SplineOLS(indy.speed, indy.x, knots=[33.5], degree=1)
        >>> model.fit(cov_type="HAC", cov_kwds={"maxlags": 3}).slopes().se.round(3).tolist()
        [0.077, 0.087]
        """
        return self._run(GivenKnots(), self._spec.cov_type(cov_type, cov_kwds, use_t))

    @recorded
    def fit_backward(
        self,
        *,
        term: str | list[str] | None = None,
        f_remove: float | None = None,
        alpha: float | None = None,
        criterion: str | None = None,
        familywise: bool = False,
        draws: int | None = None,
        seed: Any = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> _Results:
        """Remove the weakest knot, one at a time, until the rule keeps all that are left.

        Where a knot's continuity is lowered, a step raises it by one. Give one of the three rules.

        Parameters
        ----------
        term : str or list of str, optional
            Whose knots are searched, as in `fit_free_knots`.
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

        Notes
        -----
        The result's p-values and intervals treat the knots that stay as given, and so are too
        optimistic. See :doc:`/docs/after-selection`.

        References
        ----------
        Smith, P. L. (1982). Fitting multidimensional splines using statistical variable selection
        techniques. Final report, NASA grant NAG-1-223.

        Examples
        --------
        >>> import spline_inference as si
        >>> data = si.datasets.load("titanium")
        >>> si.SplineOLS(data.heat, data.temperature, knots=23, degree=2).fit_backward().knots
        array([815., 855., 875., 895., 915., 935., 975.])
        """
        rule = Rule.parse("f_remove", f_remove, alpha, criterion)
        _check_familywise(familywise, f_remove=f_remove, criterion=criterion)
        cov = self._search_cov_type(cov_type, cov_kwds, use_t)
        pool = self._searched_terms(self._spec.search_design(), term)
        procedure = BackwardElimination(self._with_variance(rule, pool), cov)
        if familywise:
            problem = self._without_knots(pool)
            search = BackwardElimination(NEVER, cov).prepare(problem, pool)
            simulate = partial(elimination_peaks, search, problem)
            rule = familywise_rule(simulate, alpha, draws, seed, self._draws_are_slow(cov))
            procedure = replace(procedure, rule=rule)
        return self._run(procedure, cov, pool)

    @recorded
    def fit_stepwise(
        self,
        *,
        term: str | list[str] | None = None,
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
    ) -> _Results:
        """Start with no candidate, then add the strongest and drop any that have become weak.

        Parameters
        ----------
        term : str or list of str, optional
            Whose knots are searched, as in `fit_free_knots`.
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

        Notes
        -----
        No model is visited twice. As after `fit_backward`, the result's p-values are too
        optimistic.

        References
        ----------
        Smith, P. L. (1982). Fitting multidimensional splines using statistical variable selection
        techniques. Final report, NASA grant NAG-1-223.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> si.SplineOLS(indy.speed, indy.x, knots=[7.5, 33.5], degree=1).fit_stepwise().knots
        array([33.5])
        """
        entry = Rule.parse("f_enter", f_remove if f_enter is None else f_enter, alpha, criterion)
        removal = entry if f_remove is None else Rule.parse("f_remove", f_remove)
        with Faults() as faults:
            faults.choice("candidates", candidates, ("knots", "all"))
            faults.require(
                not removal.level > entry.level,
                f"f_remove is {f_remove}, above f_enter at {f_enter}, so a candidate could leave "
                "as soon as it entered; lower f_remove.",
            )
        everything = "all" if candidates == "all" else None
        rules = {"f_enter": f_enter, "f_remove": f_remove, "criterion": criterion}
        _check_familywise(familywise, **rules, candidates=everything)
        cov = self._search_cov_type(cov_type, cov_kwds, use_t)
        pool = self._searched_terms(self._spec.search_design(), term)
        if keep is None:
            keep = ()
        elif np.iterable(keep) and not isinstance(keep, str):
            keep = tuple(keep)
        else:
            keep = (keep,)
        entry, removal = self._with_variance(entry, pool), self._with_variance(removal, pool)
        procedure = StepwiseSelection(entry, removal, cov, bool(everything), keep)
        if familywise:
            problem = self._without_knots(pool)
            simulate = LargestF(Stepwise(problem, pool, procedure), problem).simulate
            rule = familywise_rule(simulate, alpha, draws, seed, self._draws_are_slow(cov))
            procedure = replace(procedure, entry=rule, removal=rule)
        return self._run(procedure, cov, pool)

    @recorded
    def fit_reduced_order(
        self,
        *,
        f_remove: float | None = None,
        alpha: float | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> _Results:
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

        Notes
        -----
        The smoothest splines of two degrees are not nested, so each step compares two whose
        continuity is lowered until they are.

        References
        ----------
        Smith, P. L. (1982). Fitting multidimensional splines using statistical variable selection
        techniques. Final report, NASA grant NAG-1-223.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> si.SplineOLS(indy.speed, indy.x, knots=[7.5, 33.5]).fit_reduced_order().degree
        1
        """
        rule = Rule.parse("f_remove", f_remove, alpha, default=SMITHS_ORDER_F)
        cov, design = self._search_cov_type(cov_type, cov_kwds, use_t), self._spec.design
        # This raises an error if the model has no spline.
        design.spline_term(next(iter(design.spline_terms), None))
        return self._run(OrderReduction(rule, cov), cov)

    @recorded
    def fit_free_knots(
        self,
        *,
        term: str | list[str] | None = None,
        restarts: int = 20,
        criterion: str | None = None,
        seed: Any = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> _Results:
        """Move the knots to where they fit best, counting each as a parameter.

        Where two knots merge, they become one of lower continuity. Nodes, and the knots in a
        product of splines, stay.

        Parameters
        ----------
        term : str or list of str, optional
            Whose knots move, by the term's name or its variable. The other splines keep theirs, as
            one that only adjusts for a variable should. By default all move.
        restarts : int
            How many other starts to try. With 0 the knots go to the nearest optimum.
        criterion : {"bic", "aic", "aicc", "gcv"}, optional
            Also choose how many knots, from none up to the count given.
        seed : int or Generator, optional
            For those starts. The result repeats without one.
        cov_type, cov_kwds, use_t
            As in `fit`.

        Returns
        -------
        SplineResults
            With ``knot_conf_int()`` and ``converged``.

        Notes
        -----
        For given knots the coefficients are linear, so only the knots are searched. The residual
        sum of squares has many local minima, and no search is sure to find the global one. See
        :doc:`/docs/free-knots`.

        References
        ----------
        Golub, G. H. and Pereyra, V. (1973). The differentiation of pseudo-inverses and nonlinear
        least squares problems whose variables separate. SIAM Journal on Numerical Analysis 10,
        413-432.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> si.SplineOLS(indy.speed, indy.x, knots=1, degree=1).fit_free_knots().knots.round(1)
        array([46.])
        """
        name = str(criterion or "bic").lower()
        with Faults() as faults:
            faults.integer("restarts", restarts, 0)
            faults.choice("criterion", name, CRITERIA[:-1])  # All but SURE.
            faults.require(
                movable_terms(self._spec.design),
                "The model has no knots to move; give their count or their first places, as in "
                "knots=2, in a spline of one variable.",
            )
        cov = self._spec.cov_type(cov_type, cov_kwds, use_t)
        design = self._searched_terms(self._spec.design, term)
        procedure = CountedKnots(restarts, name) if criterion else FreeKnots(restarts)
        return self._run(procedure, cov, design, seed)

    def test_any_knot(
        self,
        *,
        term: str | list[str] | None = None,
        draws: int | None = None,
        seed: Any = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
    ) -> AnyKnotTest:
        """Test that there is no knot at all, allowing for the search over the pool.

        With no knots given, the pool is a grid of up to 50.

        Parameters
        ----------
        term : str or list of str, optional
            Whose knots are searched, as in `fit_free_knots`.
        draws : int, optional
            How many samples to simulate: by default 9,999, or 999 if robust or from a family.
        seed : int or Generator, optional
            The result repeats without one.
        cov_type, cov_kwds
            As in `fit`.

        Returns
        -------
        AnyKnotTest
            With ``statistic``, ``pvalue`` and the ``knot`` at which F is largest.

        Notes
        -----
        The statistic is the largest F for adding one knot to the model without any. Its null
        distribution is simulated: exactly for normal errors, from the family if there is one, and
        by a wild bootstrap for a robust covariance. Any model of the noise is estimated without the
        knots, as in a score test.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> test = si.SplineOLS(indy.speed, indy.x, degree=1).test_any_knot()
        >>> round(test.statistic, 1), test.pvalue < 0.01
        (22.4, True)
        """
        cov = self._search_cov_type(cov_type, cov_kwds, None)
        draws = usual_draws(self._draws_are_slow(cov)) if draws is None else draws
        with Faults() as faults:
            faults.integer("draws", draws, 19, 10**7)
        pool = self._searched_terms(self._spec.search_design(FINE_POOL, rows_each=2), term)
        problem = self._without_knots(pool)
        search = Stepwise(problem, pool, StepwiseSelection(NEVER, NEVER, cov))
        test = LargestF(search, problem).test(draws, generator(seed))
        if np.isnan(test.statistic):
            warn("The fit without knots is perfect, so the test is NaN.", PerfectFitWarning)
        return test


def _check_familywise(familywise: bool, **other_rules: Any) -> None:
    """Refuse ``familywise=True`` beside any of these other rules."""
    with Faults() as faults:
        for name, value in other_rules.items():
            faults.at_most_one(familywise=familywise or None, **{name: value})
