import numpy as np
import pytest

import spline_inference as si
from spline_inference.engine import curves
from spline_inference.engine.fit import AdditiveFit
from spline_inference.engine.forms import CurveFitter
from tests.samples import visits

DATA = visits(size=120).assign(w=np.random.default_rng(1).uniform(0.5, 2, 120))


def started(formula, data=DATA, **options):
    spec = si.SplineGAM.from_formula(formula, data, weights="w", **options)._spec
    problem = spec.under_noise(spec.design) if "noise" in options else spec.problem
    return AdditiveFit.start(spec.design, problem)


def fitter_of(fit):
    """Return the fitter of a model's first smooth, given the rest."""
    term, *others = fit.terms
    (partial,) = fit.model_of(others).partial_fits(term.number, 1)
    return CurveFitter(term.levels[0], partial, fit.odds, *fit.chooser.response_variances, True)


@pytest.fixture(params=["dense", "banded"])
def factorisation(request, monkeypatch):
    monkeypatch.setattr(curves.PenalisedBasis, "prefers_band", request.param == "banded")
    return request.param
