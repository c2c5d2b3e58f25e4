"""Cox's model of survival times, with splines."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..basis.design import Design
from ..core.errors import InputError
from ..core.provenance import recorded, spell_call
from ..core.types import Array
from ..fitting.fit import Fit
from ..fitting.interactions import check_variables, most_interactions
from ..fitting.survival_rows import from_survival
from ..formula.from_arrays import quoted, smooth_formula, with_response
from ..formula.one_spline import scope_with, with_spline
from ..formula.scope import scope_of
from ..results.survival import PHRegResults
from ..selection.additive import Additivity
from ..selection.procedure import GivenKnots, Procedure
from ..solve.survival.problem import CoxProblem
from .knots import KnotModel

__all__ = ["SplinePHReg"]


class SplinePHReg(KnotModel[PHRegResults]):
    """Cox's proportional hazards model, with any of the package's terms and searches.

    Parameters
    ----------
    endog : array_like
        The time at which each row ends, as numbers or durations.
    exog : array_like or DataFrame
        One x, which gets the spline that the options describe, as in `SplineOLS`. With several
        columns, each number gets a smooth, as in `SplineGAM`.
    status, entry, strata, offset, ties, weights
        As in `from_formula`, as values.
    missing : {"raise", "drop", "indicator"}
        What to do about incomplete rows.
    **options
        For one x: ``knots``, ``degree``, ``continuity``, ``bounds``, ``placement``, ``natural``,
        ``periodic`` and ``flat``.

    Notes
    -----
    The hazard of a row is a baseline, which is left free in each stratum, times the exponential of
    the terms. So a fit gives hazard ratios against a reference, and risks at given times. See
    :doc:`/docs/survival`.

    References
    ----------
    Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal Statistical Society B
    34, 187-220.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import spline_inference as si
    >>> heart = sm.datasets.heart.load_pandas().data
    >>> model = si.SplinePHReg(heart.survival, heart.age, heart.censors, knots=1, natural=True)
    >>> ratio = model.fit().get_contrast(55, 45).summary_frame(exponentiate=True)
    >>> ratio.iloc[0, :4].round(2).tolist()
    [2.04, 0.52, 1.24, 3.37]
    """

    _results = PHRegResults
    _keeps_missing = True

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        ties: str = "efron",
        missing: str = "raise",
        *,
        weights: Any = None,
        **options: Any,
    ) -> None:
        table = with_response(endog, exog)
        if table.shape[1] > 2 and options:
            raise InputError(f"{min(options)} is for one x; with several, use from_formula.")
        time, x = map(quoted, table.columns[:2])
        formula = smooth_formula(table) if table.shape[1] > 2 else with_spline(time, x, options)
        columns = {"status": status, "entry": entry, "strata": strata, "offset": offset}
        scope = scope_with({}, options)
        spec = from_survival(
            type(self), formula, table, None, scope, weights, ties, missing, **columns
        )
        names = table.columns[0], x if table.shape[1] == 2 else "exog"
        call = spell_call(
            type(self).__name__, *names, **columns, ties=ties, weights=weights, **options
        )
        self._spec = replace(spec, call=call)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        ties: str = "efron",
        weights: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
        **options: Any,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            The time on the left. On the right, any terms of `SplineGAM`, and `time_varying`.
        data, subset, eval_env
            As in `SplineOLS.from_formula`. The rows must be in memory.
        status : str or array_like, optional
            1 or True where a row ends in an event, and 0 or False where it is censored. Text is a
            column's name, or a comparison such as ``"status == 2"``. By default all are events.
        entry : str or array_like, optional
            A row is at risk after this time. Use it for delayed entry, and for start-stop rows.
        strata : str, list of str or array_like, optional
            Groups that each have their own baseline hazard.
        offset : str or array_like, optional
            A known part of the log hazard.
        ties : {"efron", "breslow"}
            The approximation for events at one time.
        weights : str or array_like, optional
            How many rows each counts as. Sampling weights need a robust covariance.
        missing : {"drop", "raise", "indicator"}
            As in `SplineGAM.from_formula`.
        **options
            For ``time ~ x``, those of the spline in x, as in the constructor.

        Returns
        -------
        SplinePHReg

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> si.SplinePHReg.from_formula("survival ~ s(age)", heart, status="censors").fit().n_events
        45
        """
        scope, written = scope_of(eval_env), formula
        if options:
            time, _, x = (side.strip() for side in formula.partition("~"))
            formula = with_spline(time, x, options)
            scope = scope_with(scope, options)
        columns = {"status": status, "entry": entry, "strata": strata, "offset": offset}
        spec = from_survival(cls, formula, data, subset, scope, weights, ties, missing, **columns)
        given = {"subset": subset, **columns, "ties": ties, "weights": weights, **options}
        if missing == "indicator":
            given["missing"] = missing
        call = spell_call(f"{cls.__name__}.from_formula", repr(written), "data", **given)
        return cls._of(replace(spec, call=call))

    @classmethod
    def _results_of(cls, model: Any, fit: Fit) -> PHRegResults:
        return PHRegResults(model, fit)

    @property
    def _given(self) -> Any:
        assert isinstance(self._spec.problem, CoxProblem)
        return self._spec.problem.given_rows

    @property
    def endog(self) -> Array:
        """The time at which each row used ends."""
        return np.array(self._given.extras["time"])

    @property
    def status(self) -> Array:
        """1 for each row used that ends in an event, and 0 for the others."""
        return np.array(self._given.endog)

    @property
    def weights(self) -> Array:
        """The weights of the rows used."""
        return np.array(self._given.full_weights)

    def _searched_terms(self, design: Design, term: Any) -> Design:
        """Beside another kind of spline, an rcs term is an adjustment, whose knots stay fixed."""
        splines = design.spline_terms.items()
        others = [name for name, t in splines if t.splines[0].style != "rcs"]
        is_plain = all(t.is_curve and t.margins[0].space.knots.size for _, t in splines)
        if term is None and is_plain and 0 < len(others) < len(splines):
            term = others
        return super()._searched_terms(design, term)

    @recorded
    def fit(
        self,
        *,
        interactions: int | str | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> PHRegResults:
        """Fit with the knots as given, and choose the smoothness of any smooths.

        Parameters
        ----------
        interactions : "auto" or int, optional
            As in `SplineGAM.fit`.
        cov_type : {"nonrobust", "HC0", "cluster"}
            The last two are Lin and Wei's robust covariance.
        cov_kwds : dict, optional
            For clusters, ``{"groups": labels}``, or the name of a column for the labels.
        use_t : bool, optional
            Whether to use Student's t, and not the normal.

        Returns
        -------
        PHRegResults

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> model = si.SplinePHReg.from_formula("survival ~ age", heart, status="censors")
        >>> model.fit().params.round(4).to_dict()
        {'age': 0.0546}
        """
        spec = self._spec
        most = most_interactions(interactions)
        if most:
            check_variables(spec.design)
        procedure: Procedure = GivenKnots()
        if spec.design.penalised or most:
            procedure = Additivity(True, most, spec.columns_by_key)
        return self._run(procedure, spec.cov_type(cov_type, cov_kwds, use_t))
