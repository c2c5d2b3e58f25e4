"""The variance that a curve gains beyond its bounds."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import spline_inference as si
from spline_inference.basis.points import Points
from spline_inference.inference.prediction import at
from spline_inference.selection.details import Drift
from spline_inference.storage.document import read_document, write_document

pytestmark = pytest.mark.filterwarnings("ignore::spline_inference.ExtrapolationWarning")

LOW, HIGH = 2.0, 5.0
# The data's x runs from 1 to 2.
X = np.array([0.5, 0.9, 1.0, 1.5, 2.0, 2.25, 4.0])
DISTANCES = np.array([0.5, 0.1, 0, 0, 0, 0.25, 2])
RATES = np.where(X < 1, LOW, HIGH)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = np.linspace(1, 2, 200)
    table = pd.DataFrame({"x": x, "g": np.resize(["a", "b"], 200), "w": rng.normal(1, 1, 200)})
    return table.assign(
        z=rng.permutation(x),
        y=np.sin(5 * x) + rng.normal(0, 0.2, 200),
        hit=rng.binomial(1, special.expit(np.sin(5 * x))),
    )


def with_drift(results, *drifts):
    changed = copy(results)
    changed._fit = replace(results._fit, outcome=results._fit.outcome.with_details(drift=drifts))
    return changed


def pair(results, *drifts):
    """Return a fit with these drifts alone, and with none."""
    return with_drift(results, *drifts), with_drift(results)


def gain(fits, ask):
    """Return the variance that the drifts add to an answer."""
    found = [ask(fit) for fit in fits]
    wide, narrow = (answer.se if hasattr(answer, "se") else answer.se_mean for answer in found)
    return wide**2 - narrow**2


def covariance(a, b):
    """That of an integrated standard Brownian motion."""
    near, far = np.minimum(a, b), np.maximum(a, b)
    return near**2 * (3 * far - near) / 6


@pytest.fixture(scope="module")
def curve(data):
    return pair(si.AutoSpline(data.y, data.x).fit(), Drift("x", 0, LOW, HIGH))


@pytest.fixture(scope="module")
def additive(data):
    fit = si.SplineGAM.from_formula("y ~ s(x, by=g) + s(z, by=w)", data).fit()
    return pair(
        fit,
        Drift("s(x, by=g)", 0, LOW, HIGH),
        Drift("s(x, by=g)", 1, 1.0, 7.0),
        Drift("s(z, by=w)", 0, 3.0, 4.0),
    )


@pytest.mark.parametrize("extrapolate", ["extend", "linear"])
def test_values_and_slopes(curve, extrapolate):
    values = gain(curve, lambda fit: fit.get_prediction(X, extrapolate=extrapolate))
    slopes = gain(curve, lambda fit: fit.get_prediction(X, 1, extrapolate=extrapolate))
    assert_allclose(values, RATES * DISTANCES**3 / 3, rtol=1e-7)
    assert_allclose(slopes, RATES * DISTANCES, rtol=1e-7)


def test_what_has_no_drift(curve):
    assert not gain(curve, lambda fit: fit.get_prediction(X, extrapolate="constant")).any()
    assert not gain(curve, lambda fit: fit.get_prediction(X, 2)).any()
    assert_array_equal(*(fit.predict(X) for fit in curve))
    found = curve[0].get_prediction([np.nan, 3.0, 1.5], extrapolate="nan").se_mean
    assert np.isnan(found).tolist() == [True, True, False]
    assert curve[0].get_prediction([]).summary_frame().empty


def test_intervals_for_new_rows(curve):
    wide, narrow = (np.diff(fit.get_prediction(X).conf_int(obs=True))[:, 0] for fit in curve)
    found = curve[0].get_prediction(X)
    multiplier = np.diff(found.conf_int())[:, 0] / found.se_mean
    assert_allclose((wide**2 - narrow**2) / multiplier**2, RATES * DISTANCES**3 / 3, rtol=1e-7)


def test_levels_multipliers_and_terms(additive):
    new = pd.DataFrame({"x": [3, 3, 0.5], "g": ["a", "b", "b"], "z": [1.5, 4, 0], "w": [1, 3, -2]})
    of_x = np.array([HIGH, 7, 0.5**3]) / 3
    of_z = np.array([0, 9 * 4 * 2**3, 4 * 3]) / 3
    for term, expected in (None, of_x + of_z), ("s(x", of_x), ("s(z", of_z), ("g", np.zeros(3)):
        found = gain(additive, lambda fit, term=term: fit.get_prediction(new, term=term))
        assert_allclose(found, expected, atol=1e-9)
    for by, expected in [
        ({"z": 1}, [0, 9 * 4 * 2, 4 * 3]),
        ({"w": 1}, [0, 4 * 2**3 / 3, 1]),
        ({"w": 1, "z": 1}, [0, 4 * 2, 3]),
    ]:
        found = gain(additive, lambda fit, by=by: fit.get_prediction(new, by))
        assert_allclose(found, expected, atol=1e-9)


def test_a_transformed_variable(data):
    fit = si.SplineGAM.from_formula("y ~ s(np.log(x))", data).fit()
    fits, distance = pair(fit, Drift("s(np.log(x))", 0, LOW, HIGH)), np.log(4 / 2)
    assert_allclose(gain(fits, lambda fit: fit.get_prediction({"x": [4]})), HIGH * distance**3 / 3)
    slope = gain(fits, lambda fit: fit.get_prediction({"x": [4]}, {"x": 1}))
    assert_allclose(slope, HIGH * distance / 4**2)
    x = 2 + (np.arange(2000) + 0.5) / 1000
    area = HIGH * covariance(np.log(x / 2), np.log(x / 2)[:, None]).sum() / 1000**2
    assert_allclose(gain(fits, lambda fit: fit.integral(1.5, 4)), area, rtol=1e-3)


def test_a_link(data):
    fit = si.SplineGAM.from_formula("hit ~ s(x)", data, family="binomial").fit()
    fits, new = pair(fit, Drift("s(x)", 0, LOW, HIGH)), {"x": X}
    linear = gain(fits, lambda fit: fit.get_prediction(new, which="linear"))
    assert_allclose(linear, RATES * DISTANCES**3 / 3, rtol=1e-7)
    limits = fits[0].get_prediction(new, which="linear").conf_int()
    assert_allclose(fits[0].get_prediction(new).conf_int(), special.expit(limits), atol=1e-12)


def test_quantiles(data):
    fit = si.SplineQuantReg.from_formula("y ~ s(x)", data).fit(0.7)
    fits = pair(fit, Drift("s(x)", 0, LOW, HIGH))
    found = gain(fits, lambda fit: fit.get_prediction({"x": X}))
    assert_allclose(found, RATES * DISTANCES**3 / 3, rtol=1e-7)


def test_contrasts(curve):
    found = gain(curve, lambda fit: fit.get_contrast([4.0, 3.0, 1.5, 0.5], 3.0))
    same_side = covariance(2, 2) + covariance(1, 1) - 2 * covariance(1, 2)
    expected = [HIGH * same_side, 0, HIGH / 3, HIGH / 3 + LOW * 0.5**3 / 3]
    assert_allclose(found, expected, rtol=1e-7)


def test_contrasts_of_groups_and_of_multipliers(additive):
    groups = gain(additive, lambda fit: fit.get_contrast({"x": [3], "g": "b"}, {"g": "a"}))
    assert_allclose(groups, (HIGH + 7) / 3)
    doses = gain(additive, lambda fit: fit.get_contrast({"z": [3], "w": 5}, {"w": 2}))
    assert_allclose(doses, 3**2 * 4 / 3)


def test_integrals_and_average_slopes(curve, additive):
    area = gain(curve, lambda fit: fit.integral(0.5, 4))
    assert_allclose(area, (LOW * 0.5**5 + HIGH * 2**5) / 20, rtol=1e-5)
    assert_allclose(gain(additive, lambda fit: fit.integral(1, 3, term="s(z")), 4 / 20, rtol=1e-5)
    held = gain(additive, lambda fit: fit.integral(1, 3, term="s(x", at={"g": "b"}))
    assert_allclose(held, 7 / 20, rtol=1e-5)
    assert_allclose(gain(curve, lambda fit: fit.average_slope(1, 3)), HIGH / 3 / 2**2)


@pytest.mark.parametrize("derivative", [0, 1])
def test_the_root_has_the_brownian_covariance(curve, derivative):
    functional = at(Points.along("x", X, derivative), None)
    wide, narrow = (fit._fit.uncertainty(False).root(functional) for fit in curve)
    kernel = (covariance, np.minimum)[derivative](DISTANCES, DISTANCES[:, None])
    expected = RATES * kernel * (RATES[:, None] == RATES)
    assert_allclose(wide @ wide.T - narrow @ narrow.T, expected, atol=1e-8)


def test_a_simultaneous_band_holds_simulated_paths(curve):
    """With so large a drift, the error of the fit itself is negligible."""
    rng, x = np.random.default_rng(0), np.linspace(2, 3, 101)[1:]
    fit = with_drift(curve[0], Drift("x", 0, 0.0, 1e10))
    band = fit.get_prediction(x, 1).summary_frame(simultaneous=True)
    paths = np.cumsum(rng.normal(0, np.sqrt(1e10 * 0.01), (4000, x.size)), axis=1)
    half = (band.mean_ci_upper - band["mean"]).to_numpy()
    assert 0.935 < (np.abs(paths) < half).all(axis=1).mean() < 0.97


def test_after_selection(data):
    fit = si.SplineOLS(data.y, data.x, knots=4).fit_backward()
    fit.resample(20)
    fits = pair(fit, Drift("x", 0, LOW, HIGH))
    found = gain(fits, lambda fit: fit.get_prediction(X, post_selection=True))
    assert_allclose(found, RATES * DISTANCES**3 / 3, rtol=1e-6)
    band = fits[0].get_prediction(X, post_selection=True).summary_frame(simultaneous=True)
    assert ((band.mean_ci_upper - band.mean_ci_lower) / band.mean_se).between(4, 12).all()


def test_a_plot_against_a_distant_reference(curve):
    pytest.importorskip("matplotlib")
    fit = with_drift(curve[0], Drift("x", 0, 0.0, 1e4))
    (ax,) = fit.plot(reference=3.0).axes
    outline = ax.collections[0].get_paths()[0].vertices
    limits = fit.get_contrast([1.0], 3.0).conf_int()[0]
    assert_allclose(np.unique(outline[outline[:, 0] == 1, 1]), limits)


def test_a_saved_fit_keeps_its_drifts(additive, tmp_path):
    fit, new = additive[0], {"x": [3.0], "g": ["b"], "z": [0.0], "w": [2.0]}
    path = fit.save(tmp_path / "fit.json")
    assert si.load(path)._fit.outcome.details.drift == fit._fit.outcome.details.drift
    assert_allclose(si.load(path).get_prediction(new).se_mean, fit.get_prediction(new).se_mean)
    for damaged in ["g", 0, 1.0, 1.0], ["s(x, by=g)", 2, 1.0, 1.0], ["s(x, by=g)", 0, -1.0, 1.0]:
        record = read_document(path)
        record["details"]["drift"] = [damaged]
        with pytest.raises(si.SavedFitError, match="a drift"):
            si.load(write_document(tmp_path / "damaged.json", record))
