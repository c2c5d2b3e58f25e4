"""Build the API reference with ``sphinx-build -W -q docs/api build/api``."""

import importlib
import inspect
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

import spline_inference as si

project, release = "spline_inference", si.__version__
extensions = ["sphinx.ext.autodoc", "numpydoc"]
default_role = "literal"
add_module_names = False
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_show_copyright = False
html_theme_options = {"page_width": "1150px", "sidebar_width": "260px"}

# What calls return besides each model's own results, by module.
RESULTS = {
    "results.centiles": "QuantRegResults",
    "results.gam": "GeneralisedGAMResults",
    "results.parametric": "ParametricResults",
    "results.quantiles": "SmoothQuantiles",
    "results.stock": "StockResults",
    "questions.differences": "Contrast",
    "questions.slopes": "AverageSlope",
    "questions.effects": "MarginalEffects",
    "results.noise": "NoiseResults",
    "results.selection": "Selection",
    "report.tables": "Summary",
    "inference.prediction": "Prediction Integral",
    "inference.influence": "Influence",
    "inference.contrasts": "HypothesisTest",
    "resampling.null": "AnyKnotTest",
    "solve.ties": "Pooled",
}


def members(kind):
    """Return the public members that this package defines and documents.

    A subclass of SplineResults lists only those that it adds or changes.
    """
    shared = si.SplineResults.__mro__ if si.SplineResults in kind.__mro__[1:] else ()
    names = {
        name
        for base in kind.__mro__
        if base.__module__.startswith(si.__name__) and base not in shared
        for name, member in vars(base).items()
        if (inspect.isroutine(member) or isinstance(member, property)) and member.__doc__
    }
    return sorted(name for name in names if not name.startswith("_"))


def constructor(kind):
    """Return the signature of __init__, without self and the annotations."""
    _, *parameters = inspect.signature(kind.__init__).parameters.values()
    return str(inspect.Signature([own.replace(annotation=own.empty) for own in parameters]))


def entry(path, value):
    if not inspect.isclass(value):
        return f".. autofunction:: {path}\n"
    if issubclass(value, Exception):
        return f".. autoexception:: {path}\n   :show-inheritance:\n"
    # Users build models, and never results.
    signature = constructor(value) if ".model" in value.__module__ else "()"
    text = f".. autoclass:: {path}{signature}\n"
    if names := members(value):
        text += f"   :members: {', '.join(names)}\n"
    return text


def sections():
    found = {name: [] for name in ("models", "functions", "results", "errors")}
    for name in si.__all__:
        value = getattr(si, name)
        if value is si.datasets:
            name, value = "datasets.load", value.load
        if not inspect.isclass(value):
            section = "functions"
        elif issubclass(value, Exception):
            section = "errors"
        else:
            section = "results" if issubclass(value, si.SplineResults) else "models"
        found[section].append(entry(f"{si.__name__}::{name}", value))
    kinds = {getattr(getattr(si, name), "_results", si.SplineResults) for name in si.__all__}
    for kind in sorted(kinds - {si.SplineResults}, key=str):
        found["results"].append(entry(f"{kind.__module__}::{kind.__name__}", kind))
    for home, names in RESULTS.items():
        home = f"{si.__name__}.{home}"
        module = importlib.import_module(home)
        found["results"] += [entry(f"{home}::{n}", getattr(module, n)) for n in names.split()]
    return found


def fill(app, page, source):
    """Replace each comment such as ``.. models`` with the entries of that section."""
    for name, entries in sections().items():
        source[0] = source[0].replace(f"\n.. {name}\n", "\n" + "\n".join(entries))


def setup(app):
    app.connect("source-read", fill)
