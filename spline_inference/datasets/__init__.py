"""Small data sets for examples."""

from importlib import resources

import pandas as pd

from ..core.checks import Faults, show, suggest
from ..core.errors import InputError

__all__ = ["NAMES", "load"]

_ABOUT = {
    "indy": (
        "Winning speeds (mph) at the Indianapolis 500, 1911 to 1971; x is year - 1910.",
        "P. L. Smith (1982), Fitting multidimensional splines using statistical variable "
        "selection techniques, report on NASA grant NAG-1-223.",
    ),
    "titanium": (
        "A thermal property of titanium against temperature.",
        "C. de Boor and J. R. Rice (1968).",
    ),
    "diabetes": (
        "Age and log C-peptide concentration of 43 children with diabetes.",
        "T. J. Hastie and R. J. Tibshirani (1990), Generalized Additive Models.",
    ),
    "naca0012": (
        "Lift (cl) and drag (cd) of the NACA 0012 aerofoil against the angle of attack in "
        "degrees (alpha), through the stall, in three wind-tunnel runs (grit).",
        "C. L. Ladson (1988), NASA TM 4074.",
    ),
    "flight": (
        "A simulated flight test: the vertical force (cz) and yawing moment (cn) coefficients "
        "against angles and control deflections in degrees and dimensionless rates (p, q, r). "
        "The noise is autoregressive; cz_true and cn_true are without it.",
        "Simulated by this package, after the models in sections 5 and 7 of Smith (1982).",
    ),
}
NAMES = tuple(_ABOUT)


def load(name: str, *, seed: int = 0) -> pd.DataFrame:
    """Return a built-in data set.

    Parameters
    ----------
    name : {"indy", "titanium", "diabetes", "naca0012", "flight"}
    seed : int
        Which flight to simulate. The other data sets are fixed.

    Returns
    -------
    DataFrame
        Its ``attrs`` hold a ``description`` and the ``source``, and for the simulated
        flight the coefficients of its ``true_model``.

    Examples
    --------
    >>> import spline_inference as si
    >>> si.datasets.load("indy").head(2)
       year  x  speed
    0  1911  1  74.59
    1  1912  2  78.72
    """
    if not isinstance(name, str) or name not in _ABOUT:
        raise InputError(f"There is no data set {show(name)}. {suggest(name, NAMES)}")
    if name == "flight":
        from .flight import simulate

        with Faults() as faults:
            faults.integer("seed", seed, 0)
        frame = simulate(seed)
    else:
        with resources.files(__name__).joinpath(f"{name}.csv").open() as file:
            frame = pd.read_csv(file)
    frame.attrs["description"], frame.attrs["source"] = _ABOUT[name]
    return frame
