import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from benchmarks.likelihoods import simulated
from spline_inference.cli import main

GRADES = ["poor", "fair", "good", "best"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_grades_are_ordered_by_a_flag(capsys):
    data = simulated("ordinal", 300, np.random.default_rng(0))[0]
    data["y"] = np.take(GRADES, data.y)
    data.to_csv("data.csv")
    call = ["data.csv", "y ~ s(x)", "--family", "ordinal"]
    assert main(call) == 1 and "--levels" in capsys.readouterr().err
    outputs = ["--predict", "data.csv", "--output", "new.csv"]
    assert main([*call, "--levels", ",".join(GRADES), *outputs]) == 0
    fit = si.SplineGAM.from_formula("y ~ s(x)", data, family="ordinal", levels=GRADES).fit()
    assert_allclose(pd.read_csv("new.csv")["P(good)"], fit.predict(data)["good"], 1e-5)


def test_a_spread_reads_its_own_columns():
    data = simulated("gaussian", 300, np.random.default_rng(0))[0]
    data.to_csv("data.csv")
    assert main(["data.csv", "y ~ s(x)", "--dispersion", "v", "--save", "fit.json"]) == 0
    fit = si.SplineGAM.from_formula("y ~ s(x)", data, dispersion="v").fit()
    assert si.load("fit.json").llf == pytest.approx(fit.llf)
