"""Least squares and elimination, against SciPy's fastest least-squares spline."""

import numpy as np
from scipy.interpolate import make_lsq_spline

import spline_inference as si

from .measure import noisy_wave, ratio, seconds


def main():
    y, x = noisy_wave(1_000_000)
    knots = np.linspace(0, 1, 102)[1:-1]
    vector = np.r_[[x[0]] * 4, knots, [x[-1]] * 4]
    shuffle = np.random.default_rng(1).permutation(x.size)
    mixed_y, mixed_x = y[shuffle], x[shuffle]

    def sort_and_fit():
        order = np.argsort(mixed_x)
        make_lsq_spline(mixed_x[order], mixed_y[order], vector, method="norm-eq")

    scipy = seconds(lambda: make_lsq_spline(x, y, vector, method="norm-eq"))
    ours = seconds(lambda: si.SplineOLS(y, x, knots=knots).fit().bse)
    ratio("Fit and bse / SciPy, 1e6 sorted rows, 100 knots", ours, scipy, high=0.5)
    ours = seconds(lambda: si.SplineOLS(mixed_y, mixed_x, knots=knots).fit().bse)
    ratio("The same unsorted / a sort and SciPy", ours, seconds(sort_and_fit), high=0.7)
    ours = seconds(lambda: si.SplineOLS(y, x, knots=200).fit_backward())
    ratio("Elimination from 200 knots / one SciPy fit", ours, scipy, high=3)


if __name__ == "__main__":
    main()
