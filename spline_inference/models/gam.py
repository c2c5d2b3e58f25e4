"""Several smooth curves at once, with nothing to tune."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import pandas as pd

from ..core.checks import show
from ..core.errors import InputError
from ..core.provenance import recorded, spell_call
from ..fitting import sources
from ..fitting.family_options import by_row_options, read_family, spelt, with_scale
from ..fitting.fit import Fit
from ..fitting.interactions import check_variables, most_interactions
from ..fitting.likelihood_options import read_likelihood
from ..fitting.specification import Specification
from ..fitting.stacked import StackedFit
from ..formula.from_arrays import smooth_formula, with_response
from ..formula.scope import scope_of
from ..formula.smooths import check_dialect
from ..formula.syntax import describe
from ..inference.cov_type import CovType
from ..inference.links import Link
from ..results.absent import absent
from ..results.gam import AdditiveResults, GAMResults, GeneralisedGAMResults
from ..results.likelihood import LikelihoodResults
from ..selection.additive import Additivity
from ..selection.procedure import GivenKnots, Procedure
from ..solve.families import Family, Gaussian
from ..solve.loss import GAUSSIAN, KnownVariance, Loss
from ..solve.reweighting import Reweighted
from .base import SplineModel
from .glm import SplineGLM
from .knots import KnotModel
from .likelihoods import likelihood_spec
from .ols import SplineOLS

__all__ = ["SplineGAM"]


class SplineGAM(SplineModel[AdditiveResults]):
    """A sum of penalised curves, surfaces and random effects, beside any other terms.

    Each curve is a weighted average of candidate forms: no effect, a line, splines with a constant
    or an adaptive penalty, and splines with kinks or jumps. Each basis grows until it is large
    enough. The result does not depend on units or signs, or on the order of the terms or the rows.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like or DataFrame
        A column for each variable. Numbers and dates get a curve each, and the rest are categories.
    family, noise, **options
        As in `from_formula`.

    Notes
    -----
    Each penalty is a normal prior, so the whole is a mixed model. Intervals are Bayesian, allow for
    the choice of the forms and the penalties, and hold on average along a curve. Ordinary
    coefficients are protected from the shrinkage of the smooths. See :doc:`/docs/gam`,
    :doc:`/docs/prior`, :doc:`/docs/confounders` and :doc:`/docs/longitudinal`.

    References
    ----------
    Wood, S. N. (2011). Fast stable restricted maximum likelihood and marginal likelihood estimation
    of semiparametric generalized linear models. Journal of the Royal Statistical Society B 73,
    3-36.

    Kass, R. E. and Steffey, D. (1989). Approximate Bayesian inference in conditionally independent
    hierarchical models. Journal of the American Statistical Association 84, 717-726.

    Li, Z. and Wood, S. N. (2020). Faster model matrix crossproducts for large generalized linear
    models with discretized covariates. Statistics and Computing 30, 19-25.

    Examples
    --------
    >>> import numpy as np
    >>> import spline_inference as si
    >>> rng = np.random.default_rng(0)
    >>> data = dict(zip("xzw", rng.uniform(size=(3, 500))))  # simulated
    >>> data["y"] = np.sin(6 * data["x"]) + (data["z"] > 0.4) + rng.normal(0, 0.3, 500)
    >>> fit = si.SplineGAM.from_formula("y ~ s(x) + s(z) + s(w)", data).fit()
    >>> fit.features[["term", "kind", "x"]].round(2).values.tolist()
    [['s(z)', 'jump', 0.4]]
    >>> (fit.test_terms().pvalue < 0.05).to_dict()
    {'s(x)': True, 's(z)': True, 's(w)': False}
    """

    _results = GAMResults
    _commands: ClassVar = {"gam": "fit"}
    _takes_terms = _takes_smooths = _takes_random_effects = _keeps_missing = True

    def __init__(
        self,
        endog: Any,
        exog: Any,
        family: Any = "gaussian",
        *,
        noise: Any = "independent",
        **options: Any,
    ) -> None:
        table, options = with_response(endog, exog), {"missing": "raise", "noise": noise, **options}
        self._spec = self.from_formula(smooth_formula(table), table, family=family, **options)._spec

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
        noise: Any = "independent",
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        weights: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
        **options: Any,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            With `s` and `random_effect` among any of the terms of `SplineOLS`.
        data : DataFrame, dict, Dask DataFrame, list of DataFrames, or callable
            The last three are read again for each pass. A callable starts its tables afresh.
        subset, eval_env
            As in `SplineOLS.from_formula`.
        missing : {"drop", "raise", "indicator"}
            The last keeps the rows that lack a predictor, and gives them a shrunk level of their
            own. See :doc:`/docs/missing`.
        family, dispersion, link, levels, offset, exposure, freq_weights, var_weights, weights
            As in `SplineGLM.from_formula`. The family may also be "box_cox": see
            :doc:`/docs/reference-ranges`.
        noise
            As in `SplineOLS`, for the family "gaussian" with no offset or frequencies.
        **options
            Refused: a term's options go inside `s`.

        Returns
        -------
        SplineGAM

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> model = si.SplineGAM.from_formula("vote ~ s(age) + selfLR", voters, family="binomial")
        >>> model.nobs
        944.0
        """
        if "interactions" in options:
            raise InputError("interactions is an option of fit(); pass it there.")
        if options:
            raise InputError(f"There is no option {show(min(options))}; write a term's inside s().")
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
            if str(noise) != "independent":
                raise InputError(
                    f"noise is {show(noise)}, and this family has its own distribution; drop "
                    "noise, and for related rows use random_effect or a robust cov_type."
                )
            given_rows = formula, data, subset, scope, missing, by_row
            return cls._of(
                likelihood_spec(cls, likelihood, *given_rows, family=family, **likelihood_options)
            )
        loss = read_family(family)
        weights, extras = by_row_options(loss, **by_row)
        has_noise = str(noise) != "independent"
        is_least_squares = _is_normal(loss) and not extras
        if has_noise and not is_least_squares:
            raise InputError(
                f'noise is {show(noise)}, which goes with family="gaussian" and no offset or '
                "frequencies; for groups use random_effect, and else a robust cov_type."
            )
        check_dialect(describe(formula, not is_least_squares).rhs_termlist)
        read = partial(sources.from_terms, cls, formula, data, subset, weights, missing, scope)
        if is_least_squares:
            spec = read(GAUSSIAN, None).with_noise(noise)
        else:
            spec = replace(read(loss, extras), link=Link(loss.link, known_noise=False))
        given = {"subset": subset, "family": spelt(family), "weights": weights, **extras}
        if missing == "indicator":
            given["missing"] = missing
        if has_noise:
            given["noise"] = noise
        call = spell_call(f"{cls.__name__}.from_formula", repr(formula), "data", **given)
        return cls._of(replace(spec, call=call))

    @classmethod
    def from_chunks(cls, chunks: Any, *, family: Any = "gaussian", **options: Any) -> Self:
        """Build the constructor's model from rows that come in chunks.

        Parameters
        ----------
        chunks : list or callable
            Pairs ``(endog, exog)``, or a function that starts them afresh.
        family, **options
            As in `from_formula`, which takes any formula on tables in chunks.

        Returns
        -------
        SplineGAM

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> chunks = [(part.speed, part[["x"]]) for part in (indy[:30], indy[30:])]
        >>> si.SplineGAM.from_chunks(chunks).formula
        'speed ~ s(x)'
        """
        if isinstance(chunks, Iterator) or not (callable(chunks) or isinstance(chunks, Iterable)):
            raise InputError(
                f"chunks is {show(chunks)}, and the fit takes several passes; give a list, or a "
                "function that starts the chunks afresh."
            )
        tables = partial(_tables, chunks)
        if (first := next(tables(), None)) is None:
            raise InputError("There are no chunks; give at least one.")
        return cls.from_formula(smooth_formula(first), tables, family=family, **options)

    @classmethod
    def _results_of(cls, model: Any, fit: Fit) -> AdditiveResults:
        if isinstance(fit, StackedFit):
            return LikelihoodResults(model, fit)
        return (GeneralisedGAMResults if fit.family else cls._results)(model, fit)

    def __getattr__(self, name: str) -> Any:
        """With no smooth, the model is also a regression spline, and has its searches."""
        spec = vars(self).get("_spec")
        is_search = name.startswith(("fit_", "test_")) and hasattr(KnotModel, name)
        is_plain = spec and (spec.design.groups or spec.problem.loss.is_coupled)
        if is_search and spec and is_plain and not spec.design.fixed.penalised:
            return getattr((SplineOLS if spec.problem.linear else SplineGLM)._of(spec), name)
        remedy = "SplineOLS and SplineGLM search for knots, beside random_effect but not beside s()"
        raise absent(name, KnotModel, "SplineGAM", remedy)

    @property
    def family(self) -> Any:
        """The family, as statsmodels' object. One of several predictors gives its name."""
        loss = self._spec.problem.loss
        return (loss if isinstance(loss, Family) else Gaussian()).to_statsmodels()

    @recorded
    def fit(
        self,
        *,
        interactions: int | str | None = None,
        scale: Any = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> AdditiveResults:
        """Fit all the terms, and choose their smoothness.

        Parameters
        ----------
        interactions : "auto" or int, optional
            Add the interactions that the data show among the model's variables, of two or of three
            at a time. A number allows at most so many. See :doc:`/docs/interactions`.
        scale : {"X2", "dev"} or float, optional
            The dispersion, which serves the smoothness, the intervals and the tests alike. A
            number is taken as known: for a Gaussian response, it is the variance at weight one.
            "X2" and "dev" estimate it from Pearson's chi-square and from the deviance. By default
            counts have a scale of 1, unless they are clearly overdispersed.
        cov_type, cov_kwds, use_t
            As in `SmoothingSpline.fit`. They change the standard errors, and not the curves.

        Returns
        -------
        GAMResults or GeneralisedGAMResults
            The second with a family.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineGAM.from_formula("speed ~ s(x)", indy).fit()
        >>> fit.predict({"x": [40]}).round().tolist()
        [124.0]
        """
        spec = _with_scale(self._spec, scale)
        most = most_interactions(interactions)
        if most:
            check_variables(spec.design)
        procedure: Procedure = GivenKnots()
        if spec.design.penalised or most:
            procedure = Additivity(scale is not None, most, spec.columns_by_key)
        covariance = partial(_covariance, spec, cov_type, cov_kwds, use_t)
        results = self._with(spec)._run(procedure, covariance(bool(most)))
        if most and not results._fit.estimate.design.penalised:
            # No interaction was admitted, so the covariance is that of an unpenalised fit.
            return self._results_of(results.model, results._fit.with_cov_type(covariance(False)))
        return results


def _covariance(
    spec: Specification, name: Any, keywords: Any, use_t: bool | None, penalised: bool
) -> CovType:
    covariance, loss = spec.cov_type(name, keywords, use_t, penalised), spec.problem.loss
    if use_t is None and not covariance.robust and _is_normal(loss):
        # An offset or frequencies change nothing here: only a known variance gives z.
        return replace(covariance, use_t=loss.fixed_scale is None)
    return covariance


def _is_normal(loss: Loss) -> bool:
    return not isinstance(loss, Family) or (isinstance(loss, Gaussian) and loss.is_normal)


def _with_scale(spec: Specification, scale: Any) -> Specification:
    problem = spec.problem
    if isinstance(problem, Reweighted):
        return replace(spec, problem=problem.with_loss(with_scale(problem.loss, scale)))
    # For normal errors, "X2" and "dev" are both the usual estimate.
    variance = with_scale(Gaussian(), scale).fixed_scale
    if variance is None:
        return spec
    if spec.noise:
        raise InputError(
            f"scale is {show(scale)}, but a model of the noise estimates its own variance; drop "
            "scale or noise."
        )
    return replace(spec, problem=replace(problem, loss=KnownVariance(variance)))


def _tables(chunks: Any) -> Iterator[pd.DataFrame]:
    for chunk in chunks() if callable(chunks) else chunks:
        if not isinstance(chunk, tuple | list) or len(chunk) != 2:
            raise InputError(f"A chunk is {show(chunk)}; give (endog, exog).")
        yield with_response(*chunk)
