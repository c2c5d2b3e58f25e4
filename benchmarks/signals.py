"""Nine simulated test signals, with the best known mean squared error on each.

f1 to f3 are from Kaishev, Dimitrova, Haberman and Verrall (2004), ww and sinx2 from Smith (1982),
and the last four from Donoho and Johnstone (1994). The best known errors of the first five are
those of mgcv's s(x, bs="ad", k=40), and of the last four the least that Kaishev and others cite.
"""

import numpy as np

BEST_KNOWN = {
    "f1": 0.000124,
    "f2": 0.0062,
    "f3": 0.0045,
    "ww": 0.0031,
    "sinx2": 0.0025,
    "heavisine": 0.04,
    "doppler": 0.089,
    "bumps": 0.22,
    "blocks": 0.08,
}

_PLACES = np.array([0.10, 0.13, 0.15, 0.23, 0.25, 0.40, 0.44, 0.65, 0.76, 0.78, 0.81])
_STEPS = np.array([4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2])
_HEIGHTS = np.array([4, 5, 3, 4, 5, 4.2, 2.1, 4.3, 3.1, 5.1, 4.2])
_WIDTHS = np.array([0.005, 0.005, 0.006, 0.01, 0.01, 0.03, 0.01, 0.01, 0.005, 0.008, 0.005])

_DONOHO_JOHNSTONE = {
    "heavisine": lambda x: 4 * np.sin(4 * np.pi * x) - np.sign(x - 0.3) - np.sign(0.72 - x),
    "doppler": lambda x: np.sqrt(x * (1 - x)) * np.sin(2.1 * np.pi / (x + 0.05)),
    "bumps": lambda x: (1 + np.abs(x[:, None] - _PLACES) / _WIDTHS) ** -4.0 @ _HEIGHTS,
    "blocks": lambda x: (1 + np.sign(x[:, None] - _PLACES)) / 2 @ _STEPS,
}


def sample(name: str, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return x, the noisy y, and the true curve at x."""
    rng = np.random.default_rng(seed)
    if name in _DONOHO_JOHNSTONE:
        x = np.linspace(0, 1, 2048)
        truth = _DONOHO_JOHNSTONE[name](x)
        truth, sigma = 7 * truth / truth.std(), 1.0
    elif name == "f1":
        x = np.linspace(-2, 2, 90)
        truth = 10 * x / (1 + 100 * x**2)
        return x, truth + rng.uniform(-0.05, 0.05, x.size), truth
    elif name in ("f2", "f3"):
        x = np.sort(rng.uniform(size=256))
        trend, sigma = (4 * x - 2, 0.4) if name == "f2" else (np.sin(8 * x - 4), 0.3)
        truth = trend + 2 * np.exp(-16 * (4 * x - 2) ** 2)
    elif name == "ww":
        x = np.arange(100) / 32
        truth, sigma = 4.26 * (np.exp(-x) - 4 * np.exp(-2 * x) + 3 * np.exp(-3 * x)), 0.2
    elif name == "sinx2":
        x = np.linspace(0, 4.5, 300)
        truth, sigma = np.sin(x**2), 0.2
    else:
        raise ValueError(f"unknown signal {name!r}; choose from {', '.join(BEST_KNOWN)}")
    return x, truth + sigma * rng.normal(size=x.size), truth
