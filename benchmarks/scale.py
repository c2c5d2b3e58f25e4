"""Memory, growth with the rows, and the time to start."""

import subprocess
import sys
import tracemalloc
import warnings

import numpy as np

import spline_inference as si

from .measure import noisy_wave, ratio, seconds, show

MODELS = {
    "fit": lambda y, x: si.SplineOLS(y, x, knots=50).fit(),
    "fit_backward": lambda y, x: si.SplineOLS(y, x, knots=50).fit_backward(),
    "fit_stepwise": lambda y, x: si.SplineOLS(y, x, knots=50).fit_stepwise(),
    "fit_reduced_order": lambda y, x: si.SplineOLS(y, x, knots=50).fit_reduced_order(),
    "fit_free_knots": lambda y, x: si.SplineOLS(y, x, knots=3).fit_free_knots(restarts=1),
    "DierckxSpline": lambda y, x: si.DierckxSpline(y, x).fit(s=0.091 * x.size),
    "IchidaSpline": lambda y, x: si.IchidaSpline(y, x).fit(intervals=20),
    "ParametricSpline": lambda y, x: si.ParametricSpline(np.c_[x, y], knots=19).fit_backward(),
    "smooth_quantiles": lambda y, x: si.smooth_quantiles(y),
}
_STREAM = """
import time
import numpy as np
import spline_inference as si
rng = np.random.default_rng(0)
x = rng.uniform(size=1_000_000)
y = np.sin(12 * x) + rng.normal(size=x.size)
build, start = si.SplineOLS.from_chunks, time.perf_counter()
build(((y, x) for _ in range(100)), knots=200, bounds=(0, 1)).fit().bse
print(time.perf_counter() - start, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def python(*arguments):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=True
    ).stdout


def main():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=10_000_000)
    y = np.sin(12 * x) + rng.normal(size=x.size)
    build = si.SplineOLS
    tracemalloc.start()
    build(y, x, knots=200).fit().summary().as_text()
    show(
        "Extra peak memory / inputs, 1e7 rows, 200 knots",
        tracemalloc.get_traced_memory()[1] / (2 * x.nbytes),
        high=2,
    )
    tracemalloc.stop()
    whole = seconds(lambda: build(y, x, knots=200, bounds=(0, 1), placement="uniform").fit().bse, 3)
    streamed, kilobytes = map(float, python("-c", _STREAM).split())
    show("from_chunks, 1e8 rows: peak MB of the process", kilobytes / 1024, high=500)
    ratio("from_chunks / in memory, for each 1e7 rows", streamed / 10, whole, high=1.3)

    small, large = noisy_wave(100_000), noisy_wave(1_000_000)
    with warnings.catch_warnings(action="ignore", category=si.SplineWarning):
        for name, fit in MODELS.items():
            times = (seconds(lambda fit=fit, data=data: fit(*data), 2) for data in (large, small))
            ratio(f"{name}, 1e6 rows / 1e5 rows", *times, high=12)

    peer = seconds(lambda: python("-c", "import statsmodels.api"), 3)
    for name, arguments, target in (
        ("import spline_inference", ("-c", "import spline_inference"), 1.1),
        ("The same, and SplineOLS", ("-c", "from spline_inference import SplineOLS"), 1.1),
        ("spline-inference --help", ("-m", "spline_inference", "--help"), 0.2),
    ):
        ratio(
            f"{name} / import statsmodels.api",
            seconds(lambda a=arguments: python(*a), 3),
            peer,
            high=target,
        )


if __name__ == "__main__":
    main()
