import os
import subprocess
import sys
import tracemalloc

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import spline_inference as si
from tests.formula.test_terms import frame
from tests.samples import wave

Y, X, WEIGHTS = wave(size=3000)
OPTIONS = {"knots": 12, "bounds": (0, 10), "placement": "uniform"}
CUTS = [0, 1, 1, 700, 2999, 3000]


def chunks():
    order = np.argsort(X)
    return ((Y[rows], X[rows], WEIGHTS[rows]) for rows in np.split(order, CUTS))


def same(found, expected):
    for name in ("params", "bse", "s_e", "gcv", "llf", "rsquared", "nobs"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-9)
    assert_allclose(found.test_knots().F, expected.test_knots().F, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fit", "fit_backward", "fit_stepwise", "fit_reduced_order"])
def test_one_pass_gives_the_fit_in_memory(method, monkeypatch):
    found = getattr(si.SplineOLS.from_chunks(chunks(), **OPTIONS), method)()
    whole = getattr(si.SplineOLS(Y, X, weights=WEIGHTS, **OPTIONS), method)()
    same(found, whole)
    assert "cannot be read again" in " ".join(found.summary().notes)
    # Without its rows a fit has a ridge for its pilot, so the other gets one too.
    monkeypatch.setattr("spline_inference.resampling.pilot._is_one_curve", lambda *_: False)
    streamed, held = (
        fit.get_prediction(np.arange(1, 10), post_selection=True).se_mean for fit in (found, whole)
    )
    assert_allclose(streamed.mean(), held.mean(), rtol=1e-9 if method == "fit" else 0.1)
    for call in (lambda: found.resid, lambda: found.press, lambda: found.get_robustcov_results()):
        with pytest.raises(si.RowsUnavailableError, match="only once"):
            call()


@pytest.mark.parametrize("source", [chunks, list(chunks())])
def test_a_second_pass_where_the_source_allows(source):
    order = np.argsort(X)
    whole = si.SplineOLS(Y[order], X[order], weights=WEIGHTS[order], **OPTIONS)
    for cov_type in ("HC3", "HAC"):
        found, expected = (
            m.fit(cov_type=cov_type) for m in (si.SplineOLS.from_chunks(source, **OPTIONS), whole)
        )
        same(found, expected)
    assert_allclose([found.press, *found.resid], [expected.press, *expected.resid], atol=1e-10)


def test_memory_does_not_grow_and_buffers_may_be_reused():
    def stream(count):
        rng, x = np.random.default_rng(0), np.empty(50_000)
        for _ in range(count):
            rng.random(out=x)
            yield x + rng.normal(size=x.size), x

    peaks = []
    for count in (25, 100):
        tracemalloc.start()
        fit = si.SplineOLS.from_chunks(stream(count), knots=5, bounds=(0, 1)).fit()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0] and abs(fit.scale - 1) < 0.003


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ([(Y, X)], {}, "bounds is None"),
        ([(Y, X), (Y, X + 1)], {"bounds": (0, 10)}, "In chunk 1: x runs"),
        ([(Y, X[1:])], {"bounds": (0, 10)}, "lengths differ"),
        ([Y], {"bounds": (0, 10)}, r"give \(y, x\)"),
        ([], {"bounds": (0, 10)}, "no usable rows"),
        ([(Y, X)], {"bounds": (0, 10), "knots": 3, "placement": "quantile"}, "Quantiles"),
    ],
)
def test_bad_chunks_are_named(source, options, message):
    with pytest.raises(si.InputError, match=message):
        si.SplineOLS.from_chunks(source, **options)


def table():
    data = frame(size=2000).sort_values(["g", "x"], ignore_index=True)
    data.loc[100:330, "y"], data.loc[7, "g"], data.loc[8, "w"] = np.nan, "unused", 0
    data.loc[7, "x"] = np.nan
    return data


def partitioned(data):
    parts = dd.from_pandas(data.assign(row=data.index), npartitions=20)
    return parts[(parts.row < 500) | (parts.row >= 700)], data.drop(range(500, 700))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_dask_on_a_cluster_that_loses_a_worker(client, tmp_path):
    parts, data = partitioned(table())
    knots = [3, 6]
    for formula in (
        "y ~ g * bspline(x, 4) + np.log(w)",
        "y ~ bs_nodes(x, z, knots, 1, degree=1) + bspline(day, 2):q + q",
    ):
        found, expected = (
            si.SplineOLS.from_formula(formula, source, weights="w", eval_env={"knots": knots})
            for source in (parts, data)
        )
        same(found.fit_backward(), expected.fit_backward())
    same(found.fit(cov_type="HC1"), expected.fit(cov_type="HC1"))

    def die_in_the_second_pass(part):
        if len(part) and part.index[0] == 1500:
            with open(tmp_path / "visits", "a") as visits:
                visits.write(f"{os.getpid()}\n")
            if len((tmp_path / "visits").read_text().split()) == 2:
                os._exit(1)
        return part

    risky = parts.map_partitions(die_in_the_second_pass, meta=parts._meta)
    same(
        *(
            si.SplineOLS.from_formula("y ~ g + bspline(x, 4)", source).fit()
            for source in (risky, data)
        )
    )
    _, died, again = (tmp_path / "visits").read_text().split()
    assert died != again


def test_knots_from_a_count_lie_near_the_quantiles():
    x = np.random.default_rng(0).exponential(size=200_000)
    parts = dd.from_pandas(pd.DataFrame({"x": x, "y": np.sin(x)}), npartitions=7)
    with dask.config.set(scheduler="synchronous"):
        fit = si.SplineOLS.from_formula("y ~ bspline(x, 3)", parts).fit()
        with pytest.raises(si.InputError, match="whole column"):
            si.SplineOLS.from_formula("y ~ center(x)", parts)
    assert_allclose(1 - np.exp(-fit.knots), [0.25, 0.5, 0.75], atol=0.015)
    assert fit.bounds == (x.min(), x.max())


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.slow
def test_limits_refuse_before_memory_is_taken(tmp_path):
    (tmp_path / "deep.json").write_text("[" * 10**7)
    script = """
import resource, numpy as np, spline_inference as si
x = np.linspace(0, 1, 50); data = {"x": x, "y": x, "z": x**2}; S = si.SplineOLS; si.load
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
for call in (
    lambda: S(x, x, knots=10**9),
    lambda: S(x, x, knots=range(10**9)),
    lambda: S(x, x, knots=4000, continuity=-1),
    lambda: S.from_formula("y ~ bs_nodes(x, z, 10000, 10000)", data),
    lambda: S.from_formula("y ~ bspline(x, 3000):bspline(z, 3000)", data),
    lambda: S.from_formula("y ~ " + " + ".join(["x"] * 10**5), data),
    lambda: S.from_chunks([(x, x)], knots=10**9, bounds=(0, 1)),
    lambda: si.IchidaSpline(x, x).fit(intervals=10**9),
    lambda: si.load("deep.json"),
):
    try:
        call()
    except si.SplineError as error:
        print("refused", any(word in str(error) for word in ("limit", "5,000", "4,997")))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path, timeout=120
    )
    assert done.stdout.splitlines() == ["refused True"] * 9, done.stderr
