"""Twelve more simulated signals. Those in HELD_OUT played no part in tuning AutoSpline."""

import numpy as np

# The curve, the rows, the noise over the spread of the curve, and the Beta law of x (None: even).
TUNING = {
    "logistic": (lambda x: 1 / (1 + np.exp(-25 * (x - 0.4))), 120, 0.2, (1, 1)),
    "slow wave": (lambda x: np.sin(2 * np.pi * x), 50, 0.4, None),
    "hinge": (lambda x: np.maximum(x - 0.35, 0), 200, 0.25, (1, 1)),
    "wave and step": (lambda x: np.sin(7 * x) + 1.2 * (x > 0.55), 500, 0.3, (2, 2)),
    "fast wave": (lambda x: np.sin(50 * x), 1000, 0.5, (1, 1)),
    "root": (np.sqrt, 400, 0.1, (1, 2)),
}
HELD_OUT = {
    "damped ring": (lambda x: np.exp(-4 * x) * np.cos(30 * x), 600, 0.3, (1, 1.5)),
    "three peaks": (
        lambda x: sum(
            np.exp(-(((x - c) / w) ** 2)) for c, w in ((0.2, 0.08), (0.5, 0.01), (0.8, 0.03))
        ),
        800,
        0.3,
        None,
    ),
    "sawtooth": (lambda x: (3.3 * x) % 1, 300, 0.3, (1, 1)),
    "cusp": (lambda x: np.abs(x - 0.6) ** 0.5, 5000, 0.5, (2, 1)),
    "decay": (lambda x: np.exp(-5 * x), 30, 0.15, (1, 1)),
    "faint bump": (lambda x: x + np.exp(-40 * (x - 0.5) ** 2), 250, 1.5, (0.6, 0.6)),
}


def sample(name, seed):
    """Return x, the noisy y, and the true curve at x."""
    curve, size, noise, law = (TUNING | HELD_OUT)[name]
    rng = np.random.default_rng(seed)
    x = np.linspace(0, 1, size) if law is None else np.sort(rng.beta(*law, size))
    truth = curve(x)
    return x, truth + noise * truth.std() * rng.normal(size=size), truth
