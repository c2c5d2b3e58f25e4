"""The ``spline-inference`` command."""

import argparse
from collections.abc import Sequence

import spline_inference as si


def main(arguments: Sequence[str] | None = None) -> int:
    """Print Smith's analysis of the Indy 500 data."""
    argparse.ArgumentParser("spline-inference", description=main.__doc__).parse_args(arguments)
    indy = si.datasets.load("indy")
    print(indy.attrs["description"], "The knots 7.5 and 33.5 lie in the two wars.", sep="\n")
    cubic, linear = (
        si.SplineOLS(indy.speed, indy.x, knots=[7.5, 33.5], degree=degree, bounds=(0, 62))
        for degree in (3, 1)
    )
    final = linear.fit_backward(f_remove=8)
    for question, results in (
        ("Does a cubic need the knots?", cubic.fit_backward(f_remove=8)),
        ("With both knots, how low can the degree go?", cubic.fit_reduced_order(f_remove=4)),
        ("Does a broken line need the knots?", final),
    ):
        assert results.selection is not None
        print(f"\n{question}\n\n{results.selection.summary()}")
    print(f"\n{final.summary()}")
    return 0
