"""Small data sets that several test files share."""

import numpy as np
import pandas as pd

_i = np.arange(40)
A_X = _i / 39
A_Y = np.sin(2 * np.pi * A_X) + ((_i**3 + 7 * _i) % 41 - 20) / 100
B_X = np.arange(12.0)
B_Y = np.array([1.0, 3, 2, 5, 4, 7, 9, 8, 12, 11, 15, 14])
D_X = np.array([0.0, 1, 2, 2, 3, 4, 5, 6])
D_Y = np.array([0.0, 1, 1, 3, 2, 5, 4, 6])


def wave(seed=0, size=120, noise=0.2):
    """Return y, unsorted x and weights, simulated."""
    rng = np.random.default_rng(seed)
    x, weights = rng.uniform(0, 10, size), rng.uniform(0.5, 2, size)
    return np.sin(x) + noise * rng.normal(size=size) / np.sqrt(weights), x, weights


def mixed(size=120):
    """Return a simulated table of numbers, words and small counts."""
    rng = np.random.default_rng(0)
    x, z, g = rng.uniform(0, 10, size), rng.normal(size=size), rng.choice(list("abc"), size)
    y = np.abs(x - 4) + z + (g == "b") + rng.normal(size=size)
    return pd.DataFrame({"x": x, "z": z, "g": g, "c": rng.integers(0, 6, size), "y": y})


def outcomes(size=240, seed=5):
    """Return a table with a response for each family, all simulated round one predictor."""
    rng = np.random.default_rng(seed)
    x, z, g = rng.uniform(0, 10, size), rng.normal(size=size), rng.choice(["a", "b"], size)
    eta = 0.8 * np.sin(0.7 * x) + 0.25 * z + 0.3 * (g == "b")
    mu, share, trials = np.exp(1 + eta), 1 / (1 + np.exp(-eta)), rng.integers(1, 9, size)
    data = pd.DataFrame({"x": x, "z": z, "g": g, "w": rng.uniform(0.5, 2, size)})
    return data.assign(
        copies=rng.integers(1, 4, size),
        event=rng.binomial(1, share),
        s=(successes := rng.binomial(trials, share)),
        f=trials - successes,
        count=rng.poisson(mu),
        spread=rng.poisson(mu * rng.gamma(2.5, 0.4, size)),
        size=rng.gamma(6, mu / 6),
        claim=rng.gamma(1.5 * rng.poisson(mu**0.6 / 1.2), 0.8 * mu**0.4),
    )


def visits(seed=0, size=400):
    """Simulated: a wave in x, a line in z, nothing in v or g, and a level for each of 20 sites."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(size, 3)), columns=list("xzv"))
    data = data.assign(g=rng.choice(list("abc"), size), site=rng.integers(20, size=size))
    eta = np.sin(2 * np.pi * data.x) + data.z + rng.normal(0, 0.5, 20)[data.site]
    noise = rng.normal(0, 0.3, size)
    return data.assign(noise=noise, y=eta + noise, count=rng.poisson(np.exp(eta)))


def batches(seed, spread):
    """Return a wave in 80 batches, each with one x and a shared error of this spread."""
    rng = np.random.default_rng(seed)
    batch = np.repeat(np.arange(80), rng.integers(1, 12, 80))
    x, errors = rng.uniform(size=80)[batch], spread * rng.normal(size=80)[batch]
    y = np.sin(3 * x) + errors + 0.3 * rng.normal(size=batch.size)
    return pd.DataFrame({"x": x, "y": y, "batch": batch})
