"""Limits are checked before memory is taken, and what is within them works."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import spline_inference as si

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2_048_000_000,) * 2)
import numpy as np, pandas as pd, spline_inference as si
rng, ols = np.random.default_rng(0), si.SplineOLS.from_formula
x, y = rng.uniform(size=(2, 30_000))
try:
    print({})
except si.SplineError as error:
    print(error)
"""
LEVELS = "dict(y=y[:{0} + 9], g=np.arange({0} + 9) % {0})"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Needs a cap on the address space")
@pytest.mark.parametrize(
    ("call", "printed"),
    [
        ("ols('y ~ C(g, levels=range(10**8))', dict(y=y[:3], g=[0, 1, 2]))", "5,000"),
        (f"ols('y ~ C(g)', {LEVELS.format(20_000)})", "5,000"),
        (f"ols('y ~ C(g)', {LEVELS.format(5_000)}).fit().bse.size", "5000"),
        ("si.load(si.SplineOLS(y, x, knots=4996).fit().save(sys.argv[1])).bse.size", "5000"),
        ("si.SplineOLS(y, x, knots=1996).fit().get_influence().dfbetas.shape", "(30000, 2000)"),
    ],
    ids=["given levels", "found levels", "most levels", "saving", "dfbetas"],
)
def test_within_two_gigabytes(call, printed, tmp_path):
    settings = {"OMP_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    command = [sys.executable, "-c", CAPPED.format(call), tmp_path / "fit.json"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | settings)
    assert printed in done.stdout, done.stderr


def test_the_last_term_allowed_fits():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 502))).add_prefix("v")
    assert si.SplineOLS.from_formula("v0 ~ " + "+".join(data.columns[1:500]), data).fit().edf == 500
    with pytest.raises(si.InputError, match="500"):
        si.SplineOLS.from_formula("v0 ~ " + "+".join(data.columns[1:]), data)
