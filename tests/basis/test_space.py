import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from spline_inference.basis import functionals
from spline_inference.basis.plus import plus_columns, plus_in_bsplines, plus_rows
from spline_inference.basis.space import SplineSpace
from tests.twins import bspline_basis


@st.composite
def spaces(draw, periodic=False):
    degree = draw(st.integers(0, 5))
    breaks = np.cumsum(
        [draw(st.floats(-2, 2)), *draw(st.lists(st.floats(0.2, 2), min_size=1, max_size=6))]
    )
    continuity = np.array([draw(st.integers(-1, degree - 1)) for _ in breaks[2:]], dtype=int)
    return SplineSpace(breaks, degree, continuity, seam=degree - 1 if periodic else None)


@given(spaces(), st.integers(0, 6))
def test_rows_match_scipy(space, derivative):
    x = np.r_[np.linspace(space.bounds[0] - 0.5, space.bounds[1] + 0.5, 23), space.breaks]
    twin = bspline_basis(space.knots, space.degree, space.continuity, space.bounds)
    # Older SciPy writes out of bounds when asked for a derivative beyond the degree.
    right = twin(x, derivative) if derivative <= space.degree else 0 * twin(x)
    assert_allclose(space.rows(x, derivative).toarray(), right, atol=1e-7)


@given(spaces())
def test_plus_columns_and_contrasts_are_inverse(space):
    x, primal = np.linspace(*space.bounds, 31), plus_in_bsplines(space)
    assert_allclose(space.rows(x) @ primal, plus_columns(space, x), atol=1e-8)
    assert_allclose(plus_rows(space) @ primal, np.eye(space.size), atol=1e-4)


@given(spaces(periodic=True))
def test_periodic_splines_join_smoothly_and_sum_to_one(space):
    assert_allclose(space.rows(np.linspace(*space.bounds, 17)).sum(axis=1), 1)
    for derivative in range(space.degree):
        start, end = space.rows(np.array(space.bounds), derivative).toarray()
        assert_allclose(start, end, atol=1e-7)


@pytest.mark.parametrize("breaks", [[0, 1], [0, 0.3, 1], [0, 0.1, 0.5, 0.6, 1]])
def test_natural_splines_are_straight_at_the_ends(breaks):
    space = SplineSpace.smoothest(breaks, 3, natural=True)
    basis = space.recombination.toarray()
    assert np.linalg.matrix_rank(basis) == len(breaks)
    assert_allclose(space.rows(np.array(space.bounds), 2) @ basis, 0, atol=1e-10)
    assert_allclose(basis.sum(axis=1), 1)


@given(spaces(), st.floats(-3, 9), st.floats(-3, 9))
def test_integrals_match_scipy(space, start, stop):
    twin = bspline_basis(space.knots, space.degree, space.continuity, space.bounds)
    row = functionals.integral(space, start, stop, "extend").toarray()[0]
    assert_allclose(row, twin.integrate(start, stop), atol=1e-9 * (1 + np.abs(row).max()))
