"""Smith's analysis of the Indy 500 data, which the command runs when it is given none."""

from .. import datasets
from ..models.ols import SplineOLS
from ..results.spline import SplineResults


def _result(fit: SplineResults) -> str:
    lines = ["Result: a broken line fits. The winning speed rose each year by"]
    for segment in fit.slopes().itertuples():
        lines.append(
            f"  {segment.slope:.2f} mph (95% interval {segment.lower:.2f} to {segment.upper:.2f}) "
            f"from x = {segment.start:g} to {segment.end:g}"
        )
    return "\n".join(lines)


def analyse() -> tuple[str, SplineResults]:
    """Return the story of the searches, and the final fit."""
    indy = datasets.load("indy")
    cubic, linear = (
        SplineOLS(indy.speed, indy.x, knots=[7.5, 33.5], degree=degree, bounds=(0, 62))
        for degree in (3, 1)
    )
    final = linear.fit_backward(f_remove=8)
    parts = [indy.attrs["description"], _result(final)]
    parts.append("The searches behind that follow. Their knots 7.5 and 33.5 lie in the two wars.")
    for question, results in (
        ("Does a cubic need the knots?", cubic.fit_backward(f_remove=8)),
        ("With both knots, how low can the degree go?", cubic.fit_reduced_order(f_remove=4)),
        ("Does a broken line need the knots?", final),
    ):
        assert results.selection is not None
        parts += [question, results.selection.summary().as_text()]
    return "\n\n".join(parts), final
