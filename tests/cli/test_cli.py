import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.cli import main
from spline_inference.cli.methods import METHODS


@pytest.fixture
def call(capsys, tmp_path, monkeypatch, indy):
    monkeypatch.chdir(tmp_path)
    indy.to_csv("race.csv", index=False)

    def run(*arguments):
        try:
            status = main(arguments)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_with_no_arguments_it_tells_the_indy_story(call, tmp_path):
    status, out, _ = call("--report", "indy.html")
    assert status == 0 and str(tmp_path / "indy.html") in out
    assert all(text in out for text in ("385.2901", "285.4693", "115.82", "drop 33.5"))


@pytest.mark.parametrize("method", [name for name in METHODS if name != "quantile"])
def test_every_method_for_a_mean_prints_one_json_object(call, method):
    status, out, _ = call(
        "titanium",
        "heat ~ temperature",
        "--method",
        method,
        "--json",
        *["--edf", "9"] * (method == "smooth"),
    )
    found = json.loads(out)
    assert status == 0 and found["nobs"] == 49 and found["params"].keys() == found["bse"].keys()
    assert_allclose(found["s_e"], found["ssr"] / (49 - found["edf"]))
    assert len(found["knots"]) > 0 or method in ("fixed", "order")


def test_options_reach_the_fit(call):
    found = json.loads(
        call(
            "race.csv",
            "Speed ~ X",
            "--method",
            "backward",
            "--knots",
            "7.5,33.5",
            "--degree",
            "1",
            "--json",
        )[1]
    )
    assert found["knots"] == [33.5]
    assert_allclose(found["ssr"], 503.34322235)


def test_predictions_and_a_saved_fit(call):
    pd.DataFrame({"year": [1920, None, 1960], "other": "a"}).to_csv("new.csv", index=False)
    arguments = [
        "--predict",
        "new.csv",
        "--output",
        "out.csv",
        "--save",
        "fit.json",
        "--post-selection",
    ]
    assert (
        call("race.csv", "log(speed) ~ bspline(year, 3)", "--method", "backward", *arguments)[0]
        == 0
    )
    written = pd.read_csv("out.csv")
    assert_allclose(
        written.mean_se, si.load("fit.json").get_prediction(written, post_selection=True).se_mean
    )
    assert written["mean"].isna().tolist() == [False, True, False]


def test_a_reference_and_pins(call, indy):
    pd.DataFrame({"x": [20, 50]}).to_csv("new.csv", index=False)
    options = "--knots 2 --flat right --through 0,75 --predict new.csv --json --report r.html"
    status, out, _ = call("race.csv", "speed ~ x", "--reference", "20", *options.split())
    fit = si.SplineOLS(indy.speed, indy.x, knots=2, flat="right", through=[(0, 75)]).fit()
    found = [prediction["mean"] for prediction in json.loads(out)["predictions"]]
    assert status == 0 and found == pytest.approx(fit.get_contrast([20, 50], 20).estimate)
    assert "difference from the reference" in Path("r.html").read_text()
    assert call("race.csv", "speed ~ x", "--reference", "20")[0] == 2


def test_standard_input_and_dropped_rows(call, monkeypatch):
    text = "the x;y\n" + "".join(f"{x};{x * x % 7},5\n" for x in range(9)) + "9;NA\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    status, out, err = call("-", "y ~ bspline(`the x`, 1)", "--json")
    assert (
        (status, json.loads(out)["nobs"]) == (0, 9)
        and "dropped 1 of 10 rows" in err
        and "row 11" in err
    )


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["race.csv"], 2, "needs a formula"),
        (["--method", "geds"], 2, "needs DATA"),
        (["race.csv", "speed ~ x", "--method", "geds", "--lam", "1"], 2, "--method smooth"),
        (["race.csv", "speed ~ bspline(x, 2)", "--degree", "1"], 2, "inside the term"),
        (["race.csv", "speed ~ x", "--save", "./race.csv"], 2, "would overwrite"),
        (["race.csv", "speed ~ x", "--save", "a", "--report", "a"], 2, "would overwrite"),
        (["race.csv", "speed ~ x", "--report", "no/such.html"], 2, "folder that exists"),
        (["race.csv", "sped ~ x"], 1, "'speed'"),
        (["indy", "speed ~ bspline(x, [99])"], 1, "99"),
        (["indy", "speed ~ x +"], 1, "cannot be read"),
        (["absent.csv", "y ~ x"], 1, "absent.csv"),
        (["indy", "speed ~ x + year", "--method", "smooth"], 1, "y ~ x"),
    ],
)
def test_mistakes_get_a_message_and_a_status(call, arguments, status, message, tmp_path):
    found, out, err = call(*arguments)
    assert (found, out) == (status, "") and message in err
    assert [file.name for file in tmp_path.iterdir()] == ["race.csv"]


def test_a_missing_extra_names_the_install_command(call, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    status, _, err = call("--report", "page.html")
    assert status == 1 and 'pip install "spline-inference[report]"' in err


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "spline_inference", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "examples:" in done.stdout and "numpy" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["race.csv", "race.parquet"])
def test_a_streamed_file_gives_the_same_fit(call, indy, name):
    indy.to_parquet("race.parquet")
    arguments = [
        name,
        "speed ~ x",
        "--method",
        "backward",
        "--knots",
        "4",
        "--degree",
        "1",
        "--json",
    ]
    whole, streamed = (
        json.loads(call(*arguments, *more)[1])
        for more in ([], ["--stream", "--report", "page.html"])
    )
    assert_allclose([*streamed["knots"], streamed["ssr"]], [*whole["knots"], whole["ssr"]])
    assert call(name, "speed ~ x", "--stream")[0] == 2


def test_a_joinpoint_analysis_gives_its_changes_and_intervals(call, indy):
    options = "race.csv", "np.log(speed) ~ x", "--method=free", "--knots=1", "--degree=1"
    fit = si.SplineOLS.from_formula("np.log(speed) ~ x", indy, knots=1, degree=1).fit_free_knots()
    found = json.loads(call(*options, "--json")[1])
    assert [segment["percent_lower"] for segment in found["slopes"]] == pytest.approx(
        fit.slopes().percent_lower.tolist()
    )
    assert found["knot_conf_int"][0]["upper"] == pytest.approx(fit.knot_conf_int().upper[0])
    (average,) = (line for line in call(*options)[1].splitlines() if line.startswith("average"))
    assert float(average.split()[1]) == pytest.approx(fit.average_slope().percent_change, abs=0.01)
