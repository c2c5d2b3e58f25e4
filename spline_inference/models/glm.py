"""Regression splines for counts, rates, yes/no outcomes and other exponential families."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..basis.placement import SpaceOptions
from ..core.checks import Faults, show
from ..core.errors import InputError
from ..core.provenance import recorded, spell_call
from ..core.response import success_note
from ..core.types import Array
from ..fitting import sources
from ..fitting.family_options import by_row_options, read_family, spelt, with_scale
from ..fitting.likelihood_options import read_likelihood
from ..fitting.specification import Specification
from ..formula.builder import FormulaBuilder
from ..formula.from_arrays import quoted, with_response
from ..formula.one_spline import scope_with, with_spline
from ..formula.scope import scope_of
from ..inference.links import Link
from ..resampling.null import AnyKnotTest
from ..results.glm import GLMResults
from ..solve.families import Family
from ..solve.reweighting import Reweighted
from ..solve.scoring import MOST_ITERATIONS
from .knots import KnotModel
from .likelihoods import likelihood_spec

__all__ = ["SplineGLM"]

_CHUNK_OPTIONS = (
    "knots",
    "bounds",
    "degree",
    "continuity",
    "placement",
    "natural",
    "periodic",
    "flat",
)


class SplineGLM(KnotModel[GLMResults]):
    """A spline on the scale of a family's link, with the tests and searches of `SplineOLS`.

    Parameters
    ----------
    endog : array_like
        The response y. For the binomial family: 0 and 1, booleans, two categories of which the
        last is a success, shares, or the successes and the failures as two columns.
    exog : array_like
        x: numbers, dates or durations, in any order.
    family : str or statsmodels family
        "gaussian", "binomial" (logit), or with a log link "poisson", "negative_binomial", "gamma",
        "inverse_gaussian" or "tweedie" (power 1.5). By its name the negative binomial has its
        dispersion estimated. statsmodels' objects bring their own link, alpha and power.
        "ordinal", "multinomial" and "beta" are for grades, choices and shares: see
        :doc:`/docs/distributions`.
    knots, degree, continuity, bounds, placement, natural, periodic, flat, through, missing
        As in `SplineOLS`. The points of `through` are on the scale of the response.
    offset : array_like, optional
        A known part of the linear predictor.
    exposure : array_like, optional
        Time or population at risk, under a log link. Its logarithm adds to the offset.
    freq_weights : array_like, optional
        How many observations each row stands for.
    var_weights, weights : array_like, optional
        Inverse variances, such as the trials behind a share. They are two names for one thing.
    dispersion : str, optional
        The terms of the log of the spread, as the right side of a formula. It goes with
        "gaussian", "gamma", "beta" and "negative_binomial".
    link : str, optional
        That of an ordinal or a beta model, such as "probit", or of the mean beside `dispersion`.
    levels : list, optional
        The levels of an ordinal response from the lowest up, or of a multinomial one from the
        baseline on. An ordered categorical column and numbers bring their own order.

    Notes
    -----
    Each iteration is weighted least squares on the working response, and a step that raises the
    deviance is halved. Searches compare deviances. See :doc:`/docs/glm`.

    Examples
    --------
    >>> import spline_inference as si
    >>> import statsmodels.api as sm
    >>> voters = sm.datasets.anes96.load().data
    >>> fit = si.SplineGLM(voters.vote, voters.selfLR, family="binomial", knots=[4], degree=1).fit()
    >>> fit.slopes().slope.round(2).tolist()
    [1.36, 1.13]
    """

    _results = GLMResults

    def __init__(
        self,
        endog: Any,
        exog: Any,
        family: Any = "gaussian",
        *,
        knots: Any = None,
        degree: int = 3,
        continuity: Any = None,
        bounds: Any = None,
        placement: str = "quantile",
        natural: bool = False,
        periodic: bool = False,
        flat: str | None = None,
        through: Any = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        weights: Any = None,
        missing: str = "raise",
        dispersion: str | None = None,
        link: Any = None,
        levels: Any = None,
    ) -> None:
        likelihood_options = {"link": link, "dispersion": dispersion, "levels": levels}
        options = SpaceOptions(
            knots, degree, continuity, bounds, placement, natural, periodic, flat, through
        )
        by_row = {
            "offset": offset,
            "exposure": exposure,
            "weights": weights,
            "var_weights": var_weights,
            "freq_weights": freq_weights,
        }
        if read_likelihood(family, **likelihood_options):
            # A model of several predictors is always read from a formula.
            table = with_response(endog, exog)
            if table.shape[1] != 2:
                raise InputError(
                    f"exog has {table.shape[1] - 1} columns; give one, or use from_formula."
                )
            spline = {"knots": knots, **options.given(type(self))}
            formula = " ~ ".join(map(quoted, table.columns))
            given = {"family": family, "missing": missing, **by_row, **likelihood_options, **spline}
            self._spec = self.from_formula(formula, table, **given)._spec
            return
        loss = read_family(family)
        weights, extras = by_row_options(loss, **by_row)
        linear = replace(options, through=_on_link_scale(loss, through))
        spec = sources.from_arrays(
            type(self), endog, exog, weights, missing, linear, loss=loss, extras=extras
        )
        given = options.given(type(self)) | {"var_weights": weights, **extras}
        call = spell_call(
            type(self).__name__, spec.response, *spec.design.keys, family=spelt(family), **given
        )
        self._spec = _with_call_and_link(spec, call, endog)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        family: Any = "gaussian",
        dispersion: str | None = None,
        link: Any = None,
        levels: Any = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        weights: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
        **options: Any,
    ) -> Self:
        """Build the model from a formula, as `SplineOLS.from_formula` does.

        Parameters
        ----------
        formula : str
            Successes and failures are written ``"s + f ~ terms"``.
        data, subset, missing, eval_env
            As in `SplineOLS.from_formula`. A Dask DataFrame takes a pass for each iteration.
        family, dispersion, link, levels
            As in the constructor.
        offset, exposure, freq_weights, var_weights, weights : str or array_like, optional
            As in the constructor, or the name of a column.
        **options
            The constructor's other options, for ``y ~ x``.

        Returns
        -------
        SplineGLM

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> formula = "vote ~ rcs(age, 3) + selfLR"
        >>> round(si.SplineGLM.from_formula(formula, voters, family="binomial").fit().deviance, 1)
        900.1
        """
        scope = scope_of(eval_env)
        likelihood_options = {"link": link, "dispersion": dispersion, "levels": levels}
        by_row = {
            "offset": offset,
            "exposure": exposure,
            "weights": weights,
            "var_weights": var_weights,
            "freq_weights": freq_weights,
        }
        if likelihood := read_likelihood(family, **likelihood_options):
            if options:
                response, _, x = (side.strip() for side in formula.partition("~"))
                formula, scope = with_spline(response, x, options), scope_with(scope, options)
            given_rows = formula, data, subset, scope, missing, by_row
            return cls._of(
                likelihood_spec(cls, likelihood, *given_rows, family=family, **likelihood_options)
            )
        loss = read_family(family)
        weights, extras = by_row_options(loss, **by_row)
        if options:
            builder = FormulaBuilder(formula, data, scope, subset, extras=extras)
            spec = cls._from_pair(builder, weights, missing, options | {"family": family})._spec
        else:
            spec = sources.from_terms(
                cls, formula, data, subset, weights, missing, scope, loss, extras
            )
        given = {
            "subset": subset,
            "family": spelt(family),
            "var_weights": weights,
            **extras,
            **options,
        }
        call = spell_call(f"{cls.__name__}.from_formula", repr(formula), "data", **given)
        return cls._of(_with_call_and_link(spec, call))

    @classmethod
    def from_chunks(
        cls, chunks: Any, *, family: Any = "gaussian", missing: str = "raise", **options: Any
    ) -> Self:
        """Build the model from rows that come in chunks, which take a pass for each iteration.

        Parameters
        ----------
        chunks : list or callable
            As in `SplineOLS.from_chunks`, but no iterator. A third part is the ``var_weights``, or
            a dict with any of ``offset``, ``exposure``, ``freq_weights`` and ``var_weights``.
        family, missing
            As in the constructor.
        **options
            The spline's, as in `SplineOLS.from_chunks`. ``bounds`` is required.

        Returns
        -------
        SplineGLM

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> chunks = [(part.vote, part.age) for part in (voters[:500], voters[500:])]
        >>> model = si.SplineGLM.from_chunks(chunks, family="binomial", knots=2, bounds=(18, 92))
        >>> model.fit().nobs
        944.0
        """
        with Faults() as faults:
            for name in options:
                faults.choice("an option", name, _CHUNK_OPTIONS)
        space = SpaceOptions(**{"placement": "uniform", **options})
        spec = sources.from_chunks(cls, chunks, missing, space, read_family(family))
        call = spell_call(f"{cls.__name__}.from_chunks", "chunks", family=spelt(family), **options)
        return cls._of(_with_call_and_link(spec, call))

    @property
    def _problem(self) -> Reweighted:
        assert isinstance(self._spec.problem, Reweighted)
        return self._spec.problem

    @property
    def family(self) -> Any:
        """The family, as statsmodels' object. That of a fit has any alpha that was estimated."""
        return self._problem.loss.to_statsmodels()

    @property
    def offset(self) -> Array:
        """The offset of each row used, with the logarithm of any exposure."""
        return np.asarray(self._spec.observed.offset + np.zeros(self._spec.nobs))

    def _with_scale(self, scale: Any, maxiter: int = MOST_ITERATIONS) -> Self:
        problem = self._problem
        if scale is None and maxiter == problem.most_iterations:
            return self
        problem = replace(problem, loss=with_scale(problem.loss, scale), most_iterations=maxiter)
        return self._with(replace(self._spec, problem=problem))

    @recorded
    def fit(
        self,
        *,
        scale: Any = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
        maxiter: int = MOST_ITERATIONS,
    ) -> GLMResults:
        """Fit with the knots as given, by reweighted least squares with step halving.

        Parameters
        ----------
        scale : {"X2", "dev"} or float, optional
            The dispersion: from Pearson's chi-square or the deviance, which for counts and shares
            is quasi-likelihood, or a known one. By default 1 for those families, and else "X2".
        cov_type, cov_kwds
            As in `SplineOLS.fit`. As in statsmodels' GLM, HC1 to HC3 are the same as HC0.
        use_t : bool, optional
            Student's distribution, in place of the normal.
        maxiter : int
            The most iterations. A fit that has not converged by then warns.

        Returns
        -------
        GLMResults

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> model = si.SplineGLM(voters.TVnews, voters.age, "poisson", knots=2)
        >>> round(model.fit(scale="X2").scale, 2)
        1.74
        """
        with Faults() as faults:
            faults.integer("maxiter", maxiter, 1)
        return KnotModel.fit(
            self._with_scale(scale, maxiter), cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t
        )

    @recorded
    def fit_backward(self, *, scale: Any = None, **options: Any) -> GLMResults:
        """Remove the weakest knot, one at a time, by deviance.

        Parameters
        ----------
        scale
            As in `fit`.
        **options
            As in `SplineOLS.fit_backward`.

        Returns
        -------
        GLMResults

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> model = si.SplineGLM(voters.vote, voters.income, "binomial", knots=3, degree=1)
        >>> model.fit_backward().knots.size
        0
        """
        return KnotModel.fit_backward(self._with_scale(scale), **options)

    @recorded
    def fit_stepwise(self, *, scale: Any = None, **options: Any) -> GLMResults:
        """Add the strongest candidate and drop any that have become weak, by deviance.

        Parameters
        ----------
        scale
            As in `fit`.
        **options
            As in `SplineOLS.fit_stepwise`.

        Returns
        -------
        GLMResults

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> model = si.SplineGLM(voters.vote, voters.income, "binomial", knots=3, degree=1)
        >>> model.fit_stepwise(criterion="bic").knots.size
        0
        """
        return KnotModel.fit_stepwise(self._with_scale(scale), **options)

    @recorded
    def fit_reduced_order(self, *, scale: Any = None, **options: Any) -> GLMResults:
        """Lower the degree, with the knots fixed, by deviance.

        Parameters
        ----------
        scale
            As in `fit`.
        **options
            As in `SplineOLS.fit_reduced_order`.

        Returns
        -------
        GLMResults

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> si.SplineGLM(voters.vote, voters.income, "binomial").fit_reduced_order().degree
        1
        """
        return KnotModel.fit_reduced_order(self._with_scale(scale), **options)

    @recorded
    def fit_free_knots(self, *, scale: Any = None, **options: Any) -> GLMResults:
        """Move the knots to where the deviance is least.

        Parameters
        ----------
        scale
            As in `fit`.
        **options
            As in `SplineOLS.fit_free_knots`.

        Returns
        -------
        GLMResults

        Notes
        -----
        With a log link, degree 1 and ``criterion="bic"`` this is a joinpoint analysis.

        References
        ----------
        Kim, H.-J., Fay, M. P., Feuer, E. J. and Midthune, D. N. (2000). Permutation tests for
        joinpoint regression with applications to cancer rates. Statistics in Medicine 19, 335-351.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> model = si.SplineGLM(voters.TVnews, voters.age, "poisson", knots=1, degree=1)
        >>> model.fit_free_knots(scale="X2", restarts=2).slopes().percent_change.round(1).tolist()
        [2.0, -0.1]
        """
        return KnotModel.fit_free_knots(self._with_scale(scale), **options)

    def test_any_knot(self, *, scale: Any = None, **options: Any) -> AnyKnotTest:
        """Test that there is no knot at all, by deviance and by drawing from the family.

        Parameters
        ----------
        scale
            As in `fit`.
        **options
            As in `SplineOLS.test_any_knot`.

        Returns
        -------
        AnyKnotTest

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> model = si.SplineGLM(voters.vote, voters.income, "binomial", knots=3, degree=1)
        >>> model.test_any_knot(draws=199).pvalue < 0.05
        False
        """
        return KnotModel.test_any_knot(self._with_scale(scale), **options)


def _on_link_scale(family: Family, through: Any) -> Any:
    """Return the points (x, mean) as (x, link(mean)). Malformed points are refused later."""
    try:
        x, y = np.array(through, dtype=object).reshape(-1, 2).T
        means = y.astype(float)
    except (TypeError, ValueError):
        return through
    if not family.is_signed and not ((means > 0) & (family.variance(means) > 0)).all():
        raise InputError(
            f"through is {show(through)}, a mean that the curve only nears; give a possible one."
        )
    return list(zip(x, family.link(means).tolist(), strict=True))


def _with_call_and_link(spec: Specification, call: str, endog: Any = None) -> Specification:
    family = spec.problem.loss
    assert isinstance(family, Family)
    notes = spec.notes + (() if endog is None else success_note(endog, spec.response))
    return replace(spec, call=call, notes=notes, link=Link(family.link, known_noise=False))
