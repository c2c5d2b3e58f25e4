"""Opening a saved fit."""

import importlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from ..core.checks import Faults
from ..core.errors import SavedFitError
from ..core.sample import NoRows
from ..formula.builder import caller_names
from ..inference.sandwich import ErrorModel
from ..results.parametric import ParametricResults
from ..results.quantiles import SmoothQuantiles
from ..results.selection import Selection
from ..results.spline import SplineResults
from ..solve.problem import Problem
from ..storage.document import read_document
from ..storage.estimates import read_estimate, read_refits
from ..storage.paths import read_path
from ..storage.readers import read_reader
from ..storage.values import read_array, read_value

# For each model's name in a file: its module and class, and those of its results.
_KINDS = {
    "SplineOLS": ("ols", "SplineOLS", "spline", "SplineResults"),
    "IchidaSpline": ("ichida", "IchidaSpline", "spline", "SplineResults"),
    "ParametricSpline": ("parametric", "Coordinate", "spline", "SplineResults"),
    "SmoothingSpline": ("smoothing", "SmoothingSpline", "penalised", "SmoothingResults"),
    "DierckxSpline": ("dierckx", "DierckxSpline", "penalised", "DierckxResults"),
    "AutoSpline": ("auto", "AutoSpline", "auto", "AutoResults"),
    "GeDS": ("geds", "GeDS", "geds", "GeDSResults"),
}


def load(path: Any, trusted: bool = False) -> Any:
    """Open a fit that ``save`` wrote.

    It gives the same summary, tests of coefficients and knots, predictions and intervals. What
    needs the rows raises `RowsUnavailableError`.

    Parameters
    ----------
    path : str or Path
        The file.
    trusted : bool
        Allow a formula with more than columns, arithmetic, ``C``, ``I`` and common NumPy
        functions. Prediction then runs that code, and finds your own functions where this is
        called.

    Raises
    ------
    SavedFitError
        If the file is damaged, foreign, from a newer release, or needs trust.
    """
    with Faults() as faults:
        faults.flag("trusted", trusted)
    record, scope = read_document(path), caller_names(1) if trusted else None
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = _read(record, scope)
            # Whatever is wrong should show now, under this name, and not at some later call.
            fit.summary()
            if fit.selection is not None:
                fit.selection.summary()
    except SavedFitError:
        raise
    except Exception as error:
        raise SavedFitError(
            f"{path} is damaged ({type(error).__name__}: {str(error)[:200]}). Save the fit again."
        ) from error
    return fit


def _read(record: dict[str, Any], scope: Mapping[str, Any] | None) -> Any:
    if record["model"] == "smooth_quantiles":
        knots, coefficients = (read_array(record[name], None) for name in ("knots", "coefficients"))
        spline = BSpline(knots, coefficients, int(np.clip(record["degree"], 1, 19)))
        return SmoothQuantiles(
            spline, int(record["nobs"]), Selection(read_path(record["selection"]))
        )
    if "coordinates" in record:
        fits = [_read_results(own, scope) for own in record["coordinates"]]
        return ParametricResults(fits, fits[0].selection)
    return _read_results(record, scope)


def _read_results(record: dict[str, Any], scope: Mapping[str, Any] | None) -> SplineResults:
    model_module, model_name, results_module, results_name = _KINDS[record["model"]]
    model_class = getattr(
        importlib.import_module(f"..models.{model_module}", __package__), model_name
    )
    kind = getattr(
        importlib.import_module(f"..results.{results_module}", __package__), results_name
    )
    estimate, model = read_estimate(record["estimate"]), object.__new__(model_class)
    model.design, model.reader = estimate.design, read_reader(record["reader"], scope)
    model.endog_names, model.labelled = str(record["response"]), bool(record["labelled"])
    model.formula = record["formula"] and str(record["formula"])
    model.problem = Problem(NoRows("a saved fit holds none; fit the model again."), estimate.totals)
    selection = record["selection"] and Selection(read_path(record["selection"]))
    facts = {name: read_value(value) for name, value in record["facts"].items()}
    errors = ErrorModel(estimate.cov_type, estimate.use_t)
    results: SplineResults = kind(model, estimate, errors, selection, facts)
    results.refits = record["refits"] and read_refits(record["refits"])
    return results
