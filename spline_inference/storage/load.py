"""Opening a saved fit."""

import importlib
from typing import Any

import numpy as np

from ..core.checks import Faults
from ..core.errors import silenced
from ..core.files import as_path
from ..formula.scope import caller_names
from .document import damage_named, read_document
from .later_releases import known_kind

__all__ = ["load"]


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

    Returns
    -------
    results
        Of the class that was saved.

    Raises
    ------
    SavedFitError
        If the file is damaged, foreign, from a newer release, or needs trust.

    Examples
    --------
    >>> import spline_inference as si
    >>> indy = si.datasets.load("indy")
    >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
    >>> si.load(fit.save("indy.json")).predict({"x": [40]}).round(1).tolist()
    [125.2]
    """
    with Faults() as faults:
        faults.flag("trusted", trusted)
    scope = caller_names(1) if trusted else None
    as_path(path)  # A bad argument must be reported as such, and not as a damaged file.
    with damage_named(path), silenced(), np.errstate(all="ignore"):
        record = read_document(path)
        # The file names a public model, which knows its own results.
        package = importlib.import_module(__name__.partition(".")[0])
        model = getattr(package, known_kind(record["model"], package.__all__, "model"))
        fit = model._restore(record, scope)
        del record  # Its text is as large as the file.
        # Whatever is wrong should show now, under this name, and not at some later call.
        fit.summary()
        if fit.selection is not None:
            fit.selection.summary()
    return fit
