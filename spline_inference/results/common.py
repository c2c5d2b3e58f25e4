"""The results that every model shares, whatever its loss."""

from ..core.compat import unwrappable
from .display import DisplayResults
from .saving import SavingResults
from .spline_form import FormResults


@unwrappable
class FitResults(FormResults, DisplayResults, SavingResults):
    """Members that do not depend on the loss."""
