import numpy as np
import pytest
from numpy.testing import assert_allclose

from spline_inference.engine.breaks import BreakScan, Steps
from spline_inference.engine.forms import EVEN, EVEN_THIRD, Stiffness
from spline_inference.engine.smoothness import first_knot_positions

from .conftest import fitter_of, started


@pytest.mark.parametrize("kind", [EVEN, EVEN_THIRD])
@pytest.mark.parametrize("rest", ["1", "g + s(z)", "random_effect(site)"])
def test_the_gains_of_breaks_are_those_of_refitting(kind, rest, factorisation):
    fitter = fitter_of(started(f"y ~ s(x) + {rest}"))
    form = fitter.fit(kind, (), Stiffness.even(fitter.level, first_knot_positions(), 5), held=True)
    assert form.is_banded == (factorisation == "banded")
    ranks = np.array([10.5, 30.25, 30.75, 100.5])
    x, partial = fitter.level.layout.x, fitter.partial

    def deviance(rank, powers):
        place = fitter.level.present.place(rank)
        added = [(x > place) * (x - place) ** power for power in powers]
        columns = np.column_stack([form.free.values, form.bends.values, *added])
        lams = np.delete(form.posterior.lams, slice(form.free_size, form.first_bend))
        precision = partial.between(columns, columns) + np.diag(
            np.append(lams, 0.0 * np.array(powers))
        )
        scores = partial.scores @ columns
        return -scores @ np.linalg.solve(precision, scores)

    twin = [[deviance(0, []) - deviance(r, powers) for r in ranks] for powers in ([0], [1], [0, 1])]
    assert_allclose(
        BreakScan(form, Steps(fitter.level, partial), 0.1).gains(ranks), twin, rtol=1e-5
    )
