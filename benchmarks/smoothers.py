"""The smoothers, against SciPy's."""

from scipy.interpolate import make_smoothing_spline, make_splrep

import spline_inference as si

from .measure import noisy_wave, ratio, seconds


def by_gcv(size, repeats):
    y, x = noisy_wave(size)
    return seconds(lambda: si.SmoothingSpline(y, x).fit(), repeats)


def main():
    y, x = noisy_wave(1_000)
    scipy = seconds(lambda: make_smoothing_spline(x, y), 3)
    ratio("SciPy's GCV / ours, 1,000 rows", scipy, by_gcv(1_000, 9), low=20)
    y, x = noisy_wave(100_000)
    ours, scipy = by_gcv(100_000, 3), seconds(lambda: make_smoothing_spline(x, y, lam=0.01), 3)
    ratio("Our GCV fit / SciPy at a given lam, 1e5 rows", ours, scipy, high=1)
    ratio("Our GCV fit, 1e6 rows / 1e5 rows", by_gcv(1_000_000, 2), ours, high=12)
    s = 0.0905 * x.size
    ours, scipy = (
        seconds(lambda: si.DierckxSpline(y, x).fit(s=s)),
        seconds(lambda: make_splrep(x, y, s=s), 3),
    )
    ratio("Dierckx / make_splrep, 1e5 rows", ours, scipy, high=1)


if __name__ == "__main__":
    main()
