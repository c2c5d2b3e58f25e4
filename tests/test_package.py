"""The shape of the package: its public names, and what a new model has to do."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import spline_inference as si
from spline_inference.cli.methods import METHODS

NEW_MODEL = """
from ..basis.placement import SpaceOptions
from ..fitting import sources
from ..results.spline import SplineResults
from ..selection.procedure import GivenKnots
from .base import SplineModel

__all__ = ["Parabola"]

class Parabola(SplineModel):
    _results, _commands = SplineResults, {"parabola": "fit"}

    def __init__(self, endog, exog, *, weights=None, missing="raise"):
        options = SpaceOptions(degree=2)
        self._spec = sources.from_arrays(type(self), endog, exog, weights, missing, options)

    def fit(self, *, cov_type="nonrobust", cov_kwds=None, use_t=None):
        return self._run(GivenKnots(), self._spec.cov_type(cov_type, cov_kwds, use_t))
"""


@pytest.mark.slow
def test_a_new_model_needs_only_its_file(tmp_path):
    shutil.copytree(Path(si.__file__).parent, tmp_path / "spline_inference")
    (tmp_path / "spline_inference/models/parabola.py").write_text(NEW_MODEL)
    script = (
        "import spline_inference as si; from spline_inference.cli import main\n"
        "main(['indy', 'speed ~ x', '--method', 'parabola', '--save', 'fit.json'])\n"
        "fit = si.load('fit.json')\n"
        "print('Parabola' in si.__all__, type(fit.model) is si.Parabola, fit.degree)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=tmp_path)
    assert done.stdout.splitlines()[-1:] == [b"True True 2"], done.stderr


def test_the_released_names_remain():
    released = """AssumptionWarning AutoSpline BoundaryWarning ConvergenceWarning DierckxSpline
    ExtrapolationWarning GeDS IchidaSpline InputError MissingExtraError NotApplicableError
    NotNestedError ParametricSpline PerfectFitWarning RankWarning RowsUnavailableError SavedFitError
    SmoothingSpline SplineError SplineOLS SplineResults SplineWarning bs_nodes bs_plus bspline
    datasets load pool_ties smooth_quantiles test_knots"""
    assert set(released.split()) <= set(si.__all__) <= set(dir(si))
    assert all(getattr(si, name).__doc__ for name in si.__all__)


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_every_public_member_is_documented(method):
    for kind in (method.model, method.model._results):
        assert [
            name for name in dir(kind) if name[0] != "_" and not getattr(kind, name).__doc__
        ] == []
