"""`SplineGAM` as estimators of scikit-learn, which the extra ``sklearn`` installs."""

from ..core.extras import require

require("sklearn", "spline_inference.sklearn", "sklearn")

from .classifier import SplineClassifier
from .regressor import SplineRegressor

__all__ = ["SplineClassifier", "SplineRegressor"]

# Pickles then name this public module, and not the files that define the classes.
SplineClassifier.__module__ = SplineRegressor.__module__ = __name__
