"""The scale of a fit: how its linear predictor makes a mean, and what its differences are."""

import re
from dataclasses import dataclass, field

import numpy as np
from statsmodels.genmod.families import links

_BASES = {"": np.e, "2": 2.0, "10": 10.0}


@dataclass(frozen=True)
class Link:
    """`function` is statsmodels' link. Only for least squares is the noise of new rows known.

    The rows can be shown beside the curve, unless it is a hazard or they have offsets.
    """

    function: links.Link = field(default_factory=links.Identity)
    known_noise: bool = True
    shows_rows: bool = True

    @property
    def is_identity(self) -> bool:
        return isinstance(self.function, links.Identity)

    @property
    def is_log(self) -> bool:
        return isinstance(self.function, links.Log)

    def ratio(self, response: str) -> str | None:
        """Return the name of an exponentiated difference, if that is a ratio."""
        # statsmodels derives the probit and others from the logit.
        if type(self.function).__name__.lower() == "logit":
            return "odds ratio"
        return f"{response} ratio" if self.is_log else None

    def label(self, response: str) -> str:
        """Return the name of the linear predictor."""
        name = type(self.function).__name__.lower()
        return response if self.is_identity else f"{name} {response}"

    def log_unit(self, response: str) -> float | None:
        """Return the natural log of the factor that one unit stands for, on a log scale."""
        logged = re.fullmatch(r"(?:\w+\.)?log(2|10|)\(((?:[^()]|\([^()]*\))*)\)", response)
        if logged and self.is_identity:
            return float(np.log(_BASES[logged[1]]))
        return 1.0 if self.is_log else None
