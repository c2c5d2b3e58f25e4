"""Simulated additive models, with the best error of R's mgcv or Python's gamfit on each.

The best of several settings was picked afterwards (mgcv 1.8-41, gamfit 0.1.274). An error is the
mean of (fit - truth)^2 on the scale of the link, as a median over seeds 0 to 19.
"""

import numpy as np
import pandas as pd
from scipy import special

BEST_PEER = {
    "gaussian": 0.1449,
    "concurvity": 0.1485,
    "binomial": 0.08284,
    "poisson": 0.01161,
    "negative_binomial": 0.02368,
    "gamma": 0.01967,
    "mostly_null": 0.02166,
    "fine_detail": 0.004307,
    "kink_and_step": 0.03351,
    "count_spike": 0.007384,
    "surface": 0.001556,
    "groups": 0.007026,
    "subjects": 0.04799,
}
FOUR = "y ~ s(x0) + s(x1) + s(x2) + s(x3)"


def gu_wahba(u):
    """The four-term test function of Gu and Wahba (1991); the fourth has no effect."""
    peaks = 0.2 * u[2] ** 11 * (10 * (1 - u[2])) ** 6 + 10 * (10 * u[2]) ** 3 * (1 - u[2]) ** 10
    return 2 * np.sin(np.pi * u[0]) + np.exp(2 * u[1]) + peaks


def columns(u, y, **others):
    return pd.DataFrame({"y": y, **{f"x{j}": values for j, values in enumerate(u)}, **others})


def respond(rng, family, eta, sigma=1.0):
    if family == "binomial":
        return rng.binomial(1, special.expit(eta)).astype(float)
    if family == "poisson":
        return rng.poisson(np.exp(eta)).astype(float)
    if family == "negative_binomial":
        return rng.negative_binomial(3, 3 / (3 + np.exp(eta))).astype(float)
    if family == "gamma":
        return rng.gamma(2, np.exp(eta) / 2)
    return eta + sigma * rng.normal(size=eta.size)


def four_terms(family, rows, scale=1.0, shift=0.0, correlation=0.0):
    def draw(rng):
        normal = np.sqrt(correlation) * rng.normal(size=rows) + np.sqrt(
            1 - correlation
        ) * rng.normal(size=(4, rows))
        u = special.ndtr(normal)
        eta = scale * (gu_wahba(u) - shift)
        return columns(u, respond(rng, family, eta, 2.0)), eta

    return FOUR, family, draw


def additive(formula, family, rows, count, truth, sigma=1.0):
    def draw(rng):
        u = rng.uniform(size=(count, rows))
        return columns(u, respond(rng, family, truth(u), sigma)), truth(u)

    return formula, family, draw


def _groups(rng):
    u, group = rng.uniform(size=(1, 600)), rng.integers(3, size=600)
    eta = np.choose(
        group, [np.sin(2 * np.pi * u[0]), 1 + u[0], 2 * np.exp(-60 * (u[0] - 0.6) ** 2)]
    )
    return columns(u, respond(rng, "gaussian", eta, 0.5), g=np.array(list("abc"))[group]), eta


def _subjects(rng):
    u, subject = rng.uniform(size=(1, 600)), np.repeat(np.arange(60), 10)
    eta = 3 * u[0] * np.sin(6 * u[0]) + rng.normal(size=60)[subject]
    return columns(u, respond(rng, "gaussian", eta, 0.7), g=[f"s{i}" for i in subject]), eta


def _hills(u):
    first = 1.2 * np.exp(-((u[0] - 0.2) ** 2) / 0.09 - (u[1] - 0.3) ** 2 / 0.16)
    return first + 0.8 * np.exp(-((u[0] - 0.7) ** 2) / 0.09 - (u[1] - 0.8) ** 2 / 0.16)


# name: (formula, family, draw). The links are identity, logit, and log for the rest.
ADDITIVE = {
    "gaussian": four_terms("gaussian", 400),
    "concurvity": four_terms("gaussian", 400, correlation=0.9),
    "binomial": four_terms("binomial", 1000, 0.4, 7.5),
    "poisson": four_terms("poisson", 400, 0.15),
    "negative_binomial": four_terms("negative_binomial", 400, 0.2),
    "gamma": four_terms("gamma", 400, 0.2),
    "mostly_null": additive(
        "y ~ " + " + ".join(f"s(x{j})" for j in range(10)),
        "gaussian",
        500,
        10,
        lambda u: np.sin(2 * np.pi * u[0]) + 2 * u[1] + 6 * (u[2] - 0.5) ** 2,
    ),
    "fine_detail": additive(
        "y ~ s(x0) + s(x1)",
        "gaussian",
        2000,
        2,
        lambda u: np.sin(40 * u[0] ** 2) + np.cos(3 * u[1]),
        0.5,
    ),
    "kink_and_step": additive(
        "y ~ s(x0) + s(x1) + s(x2)",
        "gaussian",
        1000,
        3,
        lambda u: 8 * np.maximum(u[0] - 0.6, 0) + 2 * (u[1] > 0.35) + np.sin(5 * u[2]),
        0.7,
    ),
    "count_spike": additive(
        "y ~ s(x0) + s(x1)",
        "poisson",
        1000,
        2,
        lambda u: 0.5 + 1.5 * np.exp(-800 * (u[0] - 0.4) ** 2) + 0.8 * u[1],
    ),
    "surface": additive("y ~ s(x0, x1)", "gaussian", 500, 2, _hills, 0.2),
    "groups": ("y ~ g + s(x0, by=g)", "gaussian", _groups),
    "subjects": ("y ~ s(x0) + random_effect(g)", "gaussian", _subjects),
}
