"""Timing, and the printing of a figure beside its target."""

import argparse
import time
import warnings

import numpy as np

import spline_inference as si


def seconds(call, repeats=5, clock=time.perf_counter):
    """Return the best time of a few calls."""
    times = []
    for _ in range(repeats):
        start = clock()
        call()
        times.append(clock() - start)
    return min(times)


def show(name, value, low=None, high=None, detail=""):
    target = f"{low:g} to {high:g}" if None not in (low, high) else ""
    target = target or (
        f">= {low:g}" if low is not None else f"<= {high:g}" if high is not None else ""
    )
    met = (low is None or value >= low) and (high is None or value <= high)
    verdict = "" if not target else "ok" if met else "MISSED"
    print(f"{name:<62}{value:>9.4g}  {target:<15}{verdict:<7}{detail}", flush=True)


def ratio(name, first, second, **target):
    show(name, first / second, detail=f"{first:.3g} s / {second:.3g} s", **target)


def noisy_wave(size, seed=0):
    """Return y and sorted x, simulated."""
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(size=size))
    return np.sin(12 * x) + 0.3 * rng.normal(size=size), x


def parts_and_folder(description):
    """Return the parts that the command line names, and its folder of real tables."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--data", metavar="FOLDER")
    options = parser.parse_args()
    return options.parts, options.data


def run_parts(parts, names, folder):
    """Run the parts with these names, or all if there are none."""
    warnings.simplefilter("ignore", si.SplineWarning)
    for part in parts:
        if part.__name__ in names or not names:
            part(folder)
