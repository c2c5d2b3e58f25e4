"""The accuracy of GeDS on its paper's signals, and its speed against SciPy's bare fits."""

import numpy as np
from scipy.interpolate import make_lsq_spline

import spline_inference as si

from .measure import ratio, seconds, show
from .signals import sample

# The median error of an independent run of the paper's steps, and the paper's alpha_exit.
PUBLISHED = {
    "f1": (0.00014, 0.9),
    "f2": (0.0127, 0.95),
    "f3": (0.0104, 0.95),
    "heavisine": (0.068, 0.99),
    "doppler": (0.103, 0.999),
    "bumps": (0.230, 0.999),
    "blocks": (0.148, 0.999),
}


def median_error(name, seeds=31):
    """Return the median squared error at the degree where that is least."""
    errors = []
    for seed in range(seeds):
        x, y, truth = sample(name, seed)
        fits = si.GeDS(y, x).fit(alpha_exit=PUBLISHED[name][1]).by_degree.values()
        errors.append([np.mean((fit.fittedvalues - truth) ** 2) for fit in fits])
    return np.median(errors, axis=0).min()


def on_doppler(size):
    x = np.linspace(0, 1, size)
    truth = np.sqrt(x * (1 - x)) * np.sin(2.1 * np.pi / (x + 0.05))
    y = 7 * truth / truth.std() + np.random.default_rng(0).normal(size=size)
    knots = si.GeDS(y, x).fit(alpha_exit=0.999).selection.steps.knot[1:].to_numpy()
    return y, x, knots, seconds(lambda: si.GeDS(y, x).fit(alpha_exit=0.999), 3)


def main():
    y, x, knots, ours = on_doppler(100_000)
    vectors = [np.r_[0, 0, np.sort(knots[:count]), 1, 1] for count in range(knots.size + 1)]
    scipy = seconds(lambda: [make_lsq_spline(x, y, t, k=1, method="norm-eq") for t in vectors], 3)
    ratio(f"GeDS / SciPy's fits of its {len(vectors)} knot sets, 1e5 rows", ours, scipy, high=1)
    _, _, more, larger = on_doppler(1_000_000)
    ratio("GeDS for each knot, 1e6 rows / 1e5 rows", larger / more.size, ours / knots.size, high=12)
    for name, (published, _) in PUBLISHED.items():
        show(f"GeDS error / published, {name}", median_error(name) / published, 0.85, 1.15)


if __name__ == "__main__":
    main()
