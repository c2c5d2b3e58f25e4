"""A simulated flight test, whose true model is known."""

import numpy as np
import pandas as pd
from scipy import signal

_ROWS, _STEP = 2_000, 0.05
_CORRELATION = 0.8
# Coefficients by column, named as a fit names them. Angles are in degrees.
TRUE_MODEL = {
    "cz": {
        "Intercept": -0.1,
        "alpha": -0.075,
        "alpha[12]^1": 0.05,
        "alpha[18]^1": 0.035,
        "q": -18.0,
        "q:alpha[14]^0": -10.0,
        "elevator": -0.008,
        "elevator:alpha[16]^0": 0.004,
    },
    "cn": {
        "beta": 0.0016,
        "alpha[14]^0:beta": -0.001,
        "alpha[18]^0:beta[2]^1": -0.0015,
        "p": -0.04,
        "p:alpha[12]^0": -0.08,
        "r": -0.2,
        "aileron": 0.0002,
        "rudder": -0.0012,
        "rudder:alpha[16]^0": 0.0005,
    },
}
_NOISE = {"cz": 0.015, "cn": 0.0008}
_SWINGS = {"q": 0.004, "elevator": 4, "beta": 3, "p": 0.02, "r": 0.008, "aileron": 5, "rudder": 5}


def simulate(seed: int) -> pd.DataFrame:
    """Return slow sweeps of the angle of attack, with the other variables excited about them."""
    rng, time = np.random.default_rng(seed), np.arange(_ROWS) * _STEP

    def excitation() -> np.ndarray:
        phases = 2 * np.pi * (np.outer(time, rng.uniform(0.1, 0.6, 8)) + rng.uniform(size=8))
        return np.asarray(np.sin(phases).sum(axis=1) / 2)

    sweep = 12 + 11 * signal.sawtooth(2 * np.pi * time / 25, 0.5)
    frame = pd.DataFrame({"time": time, "alpha": sweep + 0.8 * excitation()})
    for name, swing in _SWINGS.items():
        frame[name] = swing * excitation()
    for name, coefficients in TRUE_MODEL.items():
        shocks = rng.normal(0, _NOISE[name], _ROWS)
        shocks[1:] *= np.sqrt(1 - _CORRELATION**2)
        truth = sum(value * _column(frame, label) for label, value in coefficients.items())
        frame[name] = truth + signal.lfilter([1], [1, -_CORRELATION], shocks)
        frame[f"{name}_true"] = truth
    frame.attrs["true_model"] = {name: dict(model) for name, model in TRUE_MODEL.items()}
    return frame


def _column(frame: pd.DataFrame, label: str) -> np.ndarray:
    column = np.ones(len(frame))
    for part in [] if label == "Intercept" else label.split(":"):
        name, _, rest = part.partition("[")
        values = frame[name].to_numpy()
        if rest:
            knot, power = map(float, rest.split("]^"))
            values = np.where(values >= knot, (values - knot) ** power, 0)
        column = column * values
    return column
