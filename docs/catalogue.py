"""What the API reference lists. The tests check its docstrings."""

import importlib
import inspect
from types import FunctionType

import spline_inference as si

# What calls return besides each model's own results, by module.
FITS = {
    "results.gam": "GeneralisedGAMResults",
    "results.likelihood": "LikelihoodResults",
    "results.predictor": "PredictorResults",
    "results.centiles": "QuantRegResults",
    "results.parametric": "ParametricResults",
    "results.stock": "StockResults",
}
ANSWERS = {
    "inference.prediction": "Prediction Integral",
    "questions.derived": "DerivedPrediction",
    "questions.differences": "Contrast",
    "questions.totals": "Total",
    "questions.slopes": "AverageSlope",
    "questions.effects": "MarginalEffects",
    "inference.contrasts": "HypothesisTest",
    "resampling.null": "AnyKnotTest",
    "inference.influence": "Influence",
    "results.noise": "NoiseResults",
    "results.selection": "Selection",
    "report.tables": "Summary",
    "results.quantiles": "SmoothQuantiles",
    "solve.ties": "Pooled",
}


def _named(homes):
    return {
        f"{module.__name__}::{name}": getattr(module, name)
        for home, names in homes.items()
        for module in [importlib.import_module(f"{si.__name__}.{home}")]
        for name in names.split()
    }


def sections():
    """Return each page's objects, by the paths under which autodoc finds them."""
    found = {name: {} for name in ("models", "functions", "results", "errors")}
    for name in si.__all__:
        value = getattr(si, name)
        if value is si.datasets:
            name, value = "datasets.load", value.load
        if not inspect.isclass(value) or value is si.Correlated:
            section = "functions"
        elif issubclass(value, Exception):
            section = "errors"
        else:
            section = "results" if issubclass(value, si.SplineResults) else "models"
        found[section][f"{si.__name__}::{name}"] = value
    kinds = {getattr(model, "_results", si.SplineResults) for model in found["models"].values()}
    for kind in sorted(kinds - {si.SplineResults}, key=str):
        found["results"][f"{kind.__module__}::{kind.__name__}"] = kind
    found["results"] |= _named(FITS)
    estimators = _named({"sklearn": "SplineRegressor SplineClassifier"})
    return found | {"answers": _named(ANSWERS), "sklearn": estimators}


def members(kind):
    """Return the public members that this package defines and documents.

    Other results list only those that they add to SplineResults, or change.
    """
    shared = () if kind is si.SplineResults else si.SplineResults.__mro__
    names = {
        name
        for base in kind.__mro__
        if base.__module__.startswith(si.__name__) and base not in shared
        for name, member in vars(base).items()
        if isinstance(member, FunctionType | classmethod | property) and member.__doc__
    }
    return sorted(name for name in names if not name.startswith("_"))
