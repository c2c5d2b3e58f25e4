"""Runs every benchmark, or those named, and prints each figure beside its target."""

import importlib
import sys

NAMES = (
    "regression",
    "formulas",
    "smoothers",
    "geds",
    "auto",
    "noise",
    "questions",
    "answers",
    "glm",
    "gam",
    "engine",
    "interactions",
    "survival",
    "likelihoods",
    "effects",
    "mixed",
    "term_tests",
    "shapes",
    "centiles",
    "scale",
    "reading",
    "storage",
    "flights",
    "after_selection",
)

if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
        module.main()
