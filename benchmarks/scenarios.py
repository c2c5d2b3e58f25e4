"""Simulated curves under awkward noise, with the best error of R's mgcv on each.

mgcv 1.8-41 was told what is wrong with the noise, and the best of several settings was picked
afterwards. An error is the mean of (fit - truth)^2, as a median over seeds 0 to 19.
"""

import numpy as np
from scipy import signal

BEST_PEER = {
    "blunders": 0.004121,
    "heavy_tails": 0.003803,
    "growing_noise": 0.004993,
    "correlated": 0.02698,
    "correlated_line": 0.01352,
    "correlated_step": 0.04839,
}


def autoregressive(rng, rows, rho):
    """Return stationary AR(1) noise of unit variance."""
    shocks = rng.normal(size=rows) * np.sqrt(1 - rho**2)
    shocks[0] /= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks)


def peak(x):
    return np.sin(8 * x - 4) + 2 * np.exp(-256 * (x - 0.5) ** 2)


def blunders(rng, x):
    bulk = 0.3 * rng.normal(size=x.size)
    return bulk + (rng.uniform(size=x.size) < 0.04) * rng.uniform(3, 10, x.size)


def heavy_tails(rng, x):
    return 0.25 * rng.standard_t(2.5, x.size)


def growing(rng, x):
    return 0.05 * 30**x * rng.normal(size=x.size)


def correlated(sd, rho):
    return lambda rng, x: sd * autoregressive(rng, x.size, rho)


# The rows, whether x is even, the curve and the noise.
SCENARIOS = {
    "blunders": (300, False, peak, blunders),
    "heavy_tails": (300, False, peak, heavy_tails),
    "growing_noise": (400, False, lambda x: np.sin(9 * x), growing),
    "correlated": (500, True, lambda x: 2 * np.sin(7 * x), correlated(0.6, 0.7)),
    "correlated_line": (200, True, lambda x: 2 * x, correlated(0.5, 0.8)),
    "correlated_step": (600, True, lambda x: x + 3 * (x > 0.55), correlated(0.5, 0.6)),
}
# For a straight line: whether x is even, and the noise.
UNDER_A_LINE = {
    "normal": (False, lambda rng, x: 0.3 * rng.normal(size=x.size)),
    "blunders": (False, blunders),
    "heavy tails": (False, heavy_tails),
    "growing": (False, growing),
    "correlated 0.4": (True, correlated(0.5, 0.4)),
    "correlated 0.8": (True, correlated(0.5, 0.8)),
    "exponential": (False, lambda rng, x: 0.5 * (rng.exponential(size=x.size) - 1)),
    "lognormal": (False, lambda rng, x: 0.3 * (rng.lognormal(size=x.size) - np.exp(0.5))),
    "skewed, growing": (False, lambda rng, x: 0.05 * 30**x * (rng.exponential(size=x.size) - 1)),
}


def draw(rows, even, curve, noise, seed):
    """Return x, the noisy y, and the true curve at x."""
    rng = np.random.default_rng(seed)
    x = np.linspace(0, 1, rows) if even else np.sort(rng.uniform(size=rows))
    return x, curve(x) + noise(rng, x), curve(x)


def sample(name, seed):
    return draw(*SCENARIOS[name], seed)
