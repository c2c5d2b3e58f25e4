from types import SimpleNamespace

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.inference.uncertainty import (
    AfterSelection,
    CurveSet,
    Refits,
    simultaneous_multiplier,
)
from tests.samples import wave
from tests.twins import bspline_basis

NEW = np.array([1.0, 4.5, 9])


def design_with(knots):
    return si.SplineOLS(*wave()[:2], knots=knots, degree=1, bounds=(0, 10))._spec.design


def at(**inputs):
    return lambda design: design.rows_at(inputs, NEW.size)


def test_refits_saved_with_one_pilot_give_mean_squares_about_it():
    rng, curves, values = np.random.default_rng(0), [], []
    for knots, count in (([5], 1), ([2, 7], 4), ([3], 2)):
        coefficients = rng.normal(size=(len(knots) + 2, count))  # simulated
        curves.append(CurveSet(design_with(knots), coefficients))
        values.append(bspline_basis(knots, 1, 0, (0, 10))(NEW) @ coefficients)
    expected = np.mean((np.hstack(values[1:]) - values[0]) ** 2, axis=1)
    estimate = SimpleNamespace(design=curves[0].design)
    se, shift = AfterSelection(estimate, Refits(curves[0], curves[1:])).errors(at(x=NEW))
    assert_allclose([se**2, shift], [expected, 0 * NEW])


def test_an_input_that_is_not_given_is_averaged_over_the_rows():
    y, x, z = wave()
    data = pd.DataFrame({"y": y, "x": x, "z": z})
    design = si.SplineOLS.from_formula("y ~ bspline(z, 2) + bspline(x, 3)", data)._spec.design
    rng = np.random.default_rng(0)  # simulated coefficients
    pilot, group = (CurveSet(design, rng.normal(size=(design.size, count))) for count in (1, 5))
    refits = Refits(pilot, [group], design.rows_at({"x": x, "z": z}, x.size).toarray().mean(axis=0))
    expected = np.mean([refits.values(at(x=NEW, z=np.full(3, value)))[1] for value in z], axis=0)
    assert_allclose(refits.given(["x"]).values(at(x=NEW))[1], expected)
    assert refits.given(["x", "z"]) is refits


def test_a_band_widens_to_the_heavy_tails_of_the_refits():
    design, misses = design_with([5]), np.random.default_rng(0).normal(size=(3, 60))  # simulated
    misses[:, :6] *= 8
    refits = AfterSelection(
        SimpleNamespace(design=design),
        Refits(CurveSet(design, np.zeros((3, 1))), [CurveSet(design, misses)]),
    )
    errors = bspline_basis([5], 1, 0, (0, 10))(NEW) @ misses
    largest = [
        np.max(np.abs(errors[:, one]) / np.sqrt(np.mean(np.delete(errors, one, 1) ** 2, axis=1)))
        for one in range(60)
    ]
    found = simultaneous_multiplier(refits, at(x=NEW), 0.05, None, np.random.default_rng(0))
    # Bonferroni's multiplier for three normal errors is 2.39.
    assert found > 2.5
    assert_allclose(found, np.quantile(largest, 0.95))
