"""The results that every model shares, whatever its loss."""

from ..core.compat import unwrappable
from .display import DisplayResults
from .form import FormResults
from .keeping import KeepingResults


@unwrappable
class FitResults(FormResults, DisplayResults, KeepingResults):
    """Members that do not depend on the loss."""
