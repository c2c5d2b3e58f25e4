"""What the command prints: its notes, and a fit and its predictions as JSON and as CSV."""

import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError, NotApplicableError
from ..report.family_notes import link_name
from ..report.tables import inert
from ..results.centiles import QuantRegResults
from ..results.likelihood import LikelihoodResults
from ..results.survival import PHRegResults


def note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)


def _plain(value: Any) -> Any:
    """Return a value in JSON's own types, with null for what is not finite."""
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list) or np.ndim(value):
        return [_plain(item) for item in value]
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return value.isoformat()
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) or value in (np.inf, -np.inf):
        return None
    return value if isinstance(value, int | float) else str(value)


@singledispatch
def _statistics(fit: Any) -> dict[str, Any]:
    family = fit._fit.family
    is_cox = isinstance(fit, PHRegResults)
    is_stacked = isinstance(fit, LikelihoodResults)
    if is_stacked:
        names = "family levels llf llnull converged edf df_resid aic bic"
    elif is_cox:
        names = "n_events llf llnull concordance converged edf df_resid aic bic"
    elif family:
        names = "deviance null_deviance pearson_chi2 scale converged edf df_resid aic bic"
    else:
        names = "ssr edf df_resid s_e gcv aic bic rsquared"
    names += " degree knots continuity bounds cov_type"
    record = {name: getattr(fit, name) for name in names.split()}
    record |= {
        name: getattr(fit, name) for name in ("lam", "rho", "s", "status") if hasattr(fit, name)
    }
    if is_cox:
        record |= {"ties": family.ties, "proportional": fit.test_proportional().to_dict("index")}
    elif is_stacked:
        with suppress(NotApplicableError):  # It is not ordinal.
            record["proportional"] = fit.test_proportional().to_dict("index")
    elif family:
        alpha = family.parameters.get("alpha", 0.0)
        record["family"] = {"name": family.name, "link": link_name(fit._fit), "alpha": alpha}
    else:
        record["noise"] = {name: getattr(fit.noise, name) for name in ("kinds", "rho", "tail_df")}
    if hasattr(fit, "features"):
        record["features"] = fit.features
    if hasattr(fit, "variance_components"):
        tables = {"terms": fit.test_terms(), "variance_components": fit.variance_components}
        record |= {name: table.to_dict("index") for name, table in tables.items()}
    record |= {"params": fit.params.to_dict(), "bse": fit.bse.to_dict()}
    for name in ("slopes", "knot_conf_int"):
        with suppress(NotApplicableError, InputError):  # It is not one broken line, or not free.
            record[name] = getattr(fit, name)()
    if fit.selection is not None:
        record["steps"] = fit.selection.steps
    return record


@_statistics.register
def _of_quantiles(fit: QuantRegResults) -> dict[str, Any]:
    losses = {q: level.check_loss for q, level in fit.by_quantile.items()}
    return {"check_loss": losses, "params": fit.params.to_dict(), "bse": fit.bse.to_dict()}


def as_json(fit: Any, method: str, predictions: pd.DataFrame | None) -> str:
    record = {"method": method, "formula": fit.model.formula, "nobs": int(fit.nobs)}
    record |= _statistics(fit)
    if predictions is not None:
        record["predictions"] = predictions
    return json.dumps(_plain(record), allow_nan=False)


def as_csv(table: pd.DataFrame) -> str:
    texts = {
        name: column.astype(object).map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
        for name, column in table.items()
        if column.dtype.kind == "O"
    }
    return str(table.assign(**texts).rename(columns=inert).to_csv(index=False, lineterminator="\n"))
