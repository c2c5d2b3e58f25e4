"""Quantile curves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from ..core.checks import show
from ..core.errors import InputError
from ..core.limits import MAX_COEFFICIENTS
from ..core.progress import report_size
from ..core.provenance import recorded, spell_call
from ..fitting import sources
from ..fitting.quantile_fits import quantile_fits, read_levels
from ..formula.from_arrays import smooth_formula, with_response
from ..formula.scope import scope_of
from ..formula.smooths import check_dialect
from ..formula.syntax import describe
from ..inference.links import Link
from ..questions.shape_tests import with_shapes_checked
from ..results.centiles import QuantileResults, QuantRegResults
from ..storage.designs import expect
from ..storage.fits import read_fit
from .base import SplineModel

__all__ = ["SplineQuantReg"]
# A quantile says nothing of where a single new row will lie.
_LINK = Link(known_noise=False)


class SplineQuantReg(SplineModel[QuantileResults]):
    """Quantile curves that do not cross, on given knots or with nothing to tune.

    With no penalised term, each level minimises the check loss. With `s`, the levels share a centre
    and a scale, and each level's departure from those is penalised.

    Parameters
    ----------
    endog, exog
        As in `SplineGAM`: numbers and dates get a curve each.
    missing : {"raise", "drop"}
        What to do about incomplete rows.

    Notes
    -----
    The check loss of a residual r at the level q is ``r * (q - (r < 0))``. Standard errors are for
    large samples. See :doc:`/docs/centiles`.

    References
    ----------
    Koenker, R. and Bassett, G. (1978). Regression quantiles. Econometrica 46, 33-50.

    Portnoy, S. and Koenker, R. (1997). The Gaussian hare and the Laplacian tortoise. Statistical
    Science 12, 279-300.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import spline_inference as si
    >>> engel = sm.datasets.engel.load().data
    >>> fit = si.SplineQuantReg.from_formula("foodexp ~ s(income)", engel).fit(q=[0.1, 0.5, 0.9])
    >>> fit.predict({"income": [1000]}).round(-2).values.tolist()
    [[500.0, 700.0, 800.0]]
    """

    _results = QuantileResults
    _commands: ClassVar = {"quantile": "fit"}
    _renamed_flags: ClassVar = {"q": ("quantiles", [0.5])}  # The flag --q is that of GeDS.
    _refused_flags: ClassVar = ("cov_type", "maxlags", "groups", "weights", "reference")
    _takes_terms = _takes_smooths = _takes_random_effects = _reads_response = True

    def __init__(self, endog: Any, exog: Any, *, missing: str = "raise") -> None:
        table = with_response(endog, exog)
        self._spec = self.from_formula(smooth_formula(table), table, missing=missing)._spec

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

        Parameters
        ----------
        formula : str
            With any of the terms of `SplineGAM`.
        data, subset, missing, eval_env
            As in `SplineOLS.from_formula`. The rows are held in memory.
        weights, **options
            Refused: the spread is found from the data.

        Returns
        -------
        SplineQuantReg

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> engel = sm.datasets.engel.load().data
        >>> si.SplineQuantReg.from_formula("foodexp ~ rcs(income, 3)", engel).exog_names
        ['Intercept', 'income', "income'"]
        """
        given = sorted(options)
        if weights is not None:
            given.append("weights")
        if given:
            raise InputError(f"Quantiles have no option {show(given[0])}; drop it.")
        check_dialect(describe(formula).rhs_termlist)
        spec = sources.from_terms(cls, formula, data, subset, None, missing, scope_of(eval_env))
        for term in spec.design.terms:
            # The covariance of a quantile fit is dense in the groups too.
            if term.is_random and term.size > MAX_COEFFICIENTS:
                raise InputError(
                    f"{term.name} has {term.size:,} groups, and the limit for quantiles is "
                    f"{MAX_COEFFICIENTS:,}; merge groups, or drop the term and ask each level "
                    'for get_robustcov_results("cluster").'
                )
        problem = spec.problem.with_rows(spec.problem.sample)
        call = spell_call(f"{cls.__name__}.from_formula", repr(formula), "data", subset=subset)
        return cls._of(replace(spec, problem=problem, link=_LINK, call=call))

    @classmethod
    def _restore(cls, record: dict[str, Any], scope: Mapping[str, Any] | None) -> Any:
        levels = []
        for fit in (read_fit(entry, scope) for entry in record.get("levels", [record])):
            fit.spec = replace(fit.spec, link=_LINK)
            levels.append(QuantileResults(cls._of(fit.spec), fit))
        quantiles = [level.q for level in levels]
        expect(read_levels(quantiles) == quantiles, "a level")
        return QuantRegResults(levels) if "levels" in record else levels[0]

    @recorded
    def fit(self, q: Any = 0.5) -> Any:
        """Fit one level, or several at once.

        Parameters
        ----------
        q : float or sequence of float
            Between 0 and 1.

        Returns
        -------
        QuantileResults or QuantRegResults
            The first for a number, and the second for a sequence.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> engel = sm.datasets.engel.load().data
        >>> model = si.SplineQuantReg.from_formula("foodexp ~ income", engel)
        >>> model.fit(0.5).params.round(2).tolist()
        [81.48, 0.56]
        """
        report_size(self._spec.nobs, self._spec.design.size)
        fits = quantile_fits(self._spec, read_levels(q))
        cautions = with_shapes_checked(fits[len(fits) // 2]).outcome.details.cautions
        for fit in fits:
            fit.outcome = fit.outcome.with_details(cautions=cautions)
        levels = [QuantileResults(self._with(fit.spec), fit) for fit in fits]
        return QuantRegResults(levels) if hasattr(q, "__len__") else levels[0]
