"""Slow and obvious versions of what the package computes."""

import mpmath
import numpy as np
import statsmodels.api as sm
from scipy import stats
from scipy.interpolate import BSpline


def bspline_basis(knots, degree, continuity, bounds):
    inner = np.repeat(knots, degree - np.asarray(continuity, dtype=int))
    vector = np.r_[[bounds[0]] * (degree + 1), inner, [bounds[1]] * (degree + 1)]
    return BSpline(vector, np.eye(vector.size - degree - 1), degree)


def plus_design(x, columns, degree):
    """Return 1, x, ..., x^d, then (x - t)+^k for each (t, k) in `columns`."""
    powers = [x**k for k in range(degree + 1)]
    return np.column_stack(powers + [np.where(x >= t, (x - t) ** k, 0.0) for t, k in columns])


def dense_f(y, design, column, weights=1.0, **covariance):
    return sm.WLS(y, design, weights=weights).fit(**covariance).tvalues[column] ** 2


def basis_of(spline):
    """Return all the B-splines on the knots of a SciPy spline."""
    return BSpline(spline.t, np.eye(spline.t.size - spline.k - 1), spline.k)


def order_f(y, x, weights, spline):
    """Return F, p and df for a spline's degree against one less, at continuity d - 2 or lower."""
    degree, bounds = spline.k, spline.t[[0, -1]]
    knots, repeats = np.unique(spline.t[degree + 1 : -degree - 1], return_counts=True)
    continuity = np.minimum(degree - repeats, degree - 2)
    larger, smaller = (
        sm.WLS(y, bspline_basis(knots, basis_degree, continuity, bounds)(x), weights=weights).fit()
        for basis_degree in (degree, degree - 1)
    )
    return larger.compare_f_test(smaller)


def line_f(y, x, weights, ssr, hat):
    """Return Satterthwaite's F, p and df for a smoother against a line. `hat` is whitened."""
    line, rest = sm.WLS(y, np.vander(x, 2), weights=weights).fit(), np.eye(y.size) - hat
    basis, left = np.linalg.qr(line.model.wexog)[0], rest.T @ rest
    gain = np.eye(y.size) - basis @ basis.T - left
    statistic = (line.ssr - ssr) / np.trace(gain) / (ssr / np.trace(left))
    df = np.trace(gain) ** 2 / np.trace(gain @ gain)
    return statistic, stats.f.sf(statistic, df, np.trace(left)), df


class PreciseRegression:
    """Normal equations in the "+" basis, with enough digits to make them harmless."""

    def __init__(self, y, x, knots, degree):
        self.degree, self.nobs = degree, len(x)
        with mpmath.workdps(80):
            x = [mpmath.mpf(float(value)) for value in x]
            columns = [[value**k for value in x] for k in range(degree + 1)]
            columns += [[max(value - float(t), 0) ** degree for value in x] for t in knots]
            columns.append([mpmath.mpf(float(value)) for value in y])
            self.table = np.array([[mpmath.fdot(a, b) for a in columns] for b in columns])
        self.inside = set()
        for column in range(degree + 1):
            self.sweep(column - degree - 1)

    def sweep(self, knot):
        """Enter a knot, or remove it if it is in."""
        k, table = knot + self.degree + 1, self.table
        with mpmath.workdps(80):
            pivot, column, row = table[k, k], table[:, k].copy(), table[k].copy()
            table -= np.outer(column, row / pivot)
            table[k], table[:, k], table[k, k] = row / pivot, -column / pivot, 1 / pivot
        self.inside ^= {knot}

    def coefficient(self, knot):
        k = knot + self.degree + 1
        mse = self.table[-1, -1] / (self.nobs - len(self.inside))
        return float(self.table[k, -1]), float(mpmath.sqrt(mse * self.table[k, k]))

    def f(self, knot):
        k, df = knot + self.degree + 1, self.nobs - len(self.inside)
        gain, ssr = self.table[k, -1] ** 2 / self.table[k, k], self.table[-1, -1]
        return float(gain / ssr * df if knot in self.inside else gain / (ssr - gain) * (df - 1))
