"""The kind of fit that each loss has."""

from ..solve.loss import Loss
from ..solve.stacked.loss import StackedLoss
from .fit import Fit
from .stacked import StackedFit
from .survival import SurvivalFit


def fit_kind(loss: Loss) -> type[Fit]:
    if isinstance(loss, StackedLoss):
        return StackedFit
    return SurvivalFit if loss.is_hazard else Fit
