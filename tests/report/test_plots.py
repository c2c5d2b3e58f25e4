import io
import itertools
import os
import re
import shutil
import subprocess

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import spline_inference as si
from tests.formula.test_terms import frame
from tests.samples import wave
from tests.storage.make_saved import fits

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def labelled(ax, label):
    return next(artist for artist in ax.get_children() if artist.get_label() == label)


@pytest.mark.slow
def test_every_fit_draws_and_reports_with_and_without_its_rows(tmp_path):
    for name, fit in fits():
        loaded = si.load(fit.save(tmp_path / "fit.json"))
        for result in (fit, loaded):
            assert result.plot().axes[0].lines and "<table" in result._repr_html_()
        if fit.selection is not None:
            ax = plt.figure().add_subplot()
            assert fit.selection.plot(ax=ax) is ax.figure and (ax.lines or ax.patches)
        if name in ("smooth", "formula", "parametric", "refits"):
            text = loaded.report(tmp_path / "page.html").read_text(encoding="utf-8")
            assert "How this was made" in text and ("after selection" in text) == (name == "refits")
        plt.close("all")


def test_the_curve_and_its_band_are_the_fits():
    fit = si.SplineOLS(*wave()[:2], knots=[3, 6]).fit()
    with matplotlib.rc_context({"axes.prop_cycle": plt.cycler(color=["green", "red"])}):
        ax = fit.plot(control_polygon=True).axes[0]
        assert matplotlib.colors.same_color(labelled(ax, "fit").get_color(), "green")
    x, y = labelled(ax, "fit").get_data()
    assert_allclose(y, fit.predict(x))
    assert_allclose(labelled(ax, "knots").get_xdata(), [3, 6])
    heights = labelled(ax, "95% interval").get_paths()[0].vertices[:, 1]
    assert_allclose(heights.max(), fit.get_prediction(x).conf_int().max())
    assert len(fit.plot_diagnostics().axes) == 6


@pytest.mark.slow
def test_the_slope_is_marked_where_it_is_surely_not_zero():
    ax = si.SmoothingSpline(*wave(size=400)[:2]).fit().plot(derivative=1).axes[0]
    for label, sign in (("significantly rising", 1), ("significantly falling", -1)):
        x = np.concatenate([path.vertices[:, 0] for path in labelled(ax, label).get_paths()])
        assert x.size > 50 and (sign * np.cos(x) > 0).all()


def test_a_panel_for_each_term():
    formula = "y ~ g + bspline(x, 3) + q + q:bs_plus(x, [5], degree=0) + "
    formula += "bs_nodes(z, w, [0], [1.5], degree=1)"
    fit = si.SplineOLS.from_formula(formula, frame()).fit()
    panels = {ax.get_title(): ax for ax in fit.plot().axes if ax.get_title()}
    assert set(panels) == {"f(x)", "q * f(x)", "f(z, w)", "g"}
    x, y = labelled(panels["q * f(x)"], "q").get_data()
    assert_allclose(y, fit.predict(frame()[:1].iloc[[0] * x.size].assign(x=x), {"q": 1}))
    assert len(labelled(panels["f(z, w)"], "nodes").get_xdata()) == 3
    with pytest.raises(si.InputError, match="4 panels"):
        fit.plot(ax=plt.gca())


def test_many_points_become_a_density():
    (mesh, _) = si.SplineOLS(*wave(size=50_000)[:2], knots=5).fit().plot().axes[0].collections
    assert mesh.get_array().sum() == 50_000


def hostile():
    y, x, _ = wave()
    names = pd.Series(y, name="<script>document.title='ran'</script>"), pd.Series(x, name="$x_1^{$")
    return si.SplineOLS(*names, knots=6).fit_backward()


@pytest.mark.slow
def test_names_stay_text_in_plots_and_pages(tmp_path):
    hostile().plot().savefig(io.BytesIO())
    text = hostile().report(tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script" not in text and "&lt;script&gt;" in text and "$x_1^{$" in text
    assert (
        set(re.findall(r'(?:src|href)="(\w+):', text)) == {"data"}
        and "http" not in text.replace("http-equiv", "").split("base64")[0]
    )
    assert "after selection" in text and ".fit_backward()" in text


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_the_page_in_a_browser(tmp_path):
    page = hostile().report(tmp_path / "page.html", post_selection=False)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync" + " --no-sandbox" * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )

    def browse(*more):
        command = [
            BROWSER,
            *flags.split(),
            f"--user-data-dir={tmp_path / 'profile'}",
            *more,
            page.as_uri(),
        ]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=120, check=True
        ).stdout

    document = browse("--dump-dom")
    assert "<title>&lt;script&gt;" in document and document.count("<img") == 3
    browse(f"--print-to-pdf={tmp_path / 'page.pdf'}")
    printed = (tmp_path / "page.pdf").read_bytes()
    assert (
        printed.count(b"/Subtype /Image") >= 3
        and 2 <= len(re.findall(rb"/Type /Page\b", printed)) <= 6
    )


def test_a_term_is_centred_over_its_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.lognormal(size=400), "z": rng.normal(size=400)})
    data["y"] = np.minimum(data.x, 1) + data.z + rng.normal(0, 0.1, 400)
    fit = si.SplineOLS.from_formula("y ~ bspline(x, [1], degree=1) + z", data).fit()
    line = fit.plot(term="x").axes[0].lines[0]
    assert np.interp(data.x, *line.get_data()).mean() == pytest.approx(0, abs=0.005)


def test_a_family_is_drawn_on_its_link_with_a_bar_for_each_row():
    x, trials = np.arange(20.0), np.arange(50, 250, 10)
    events = np.random.default_rng(0).binomial(trials, 0.2 + x / 40)
    fit = si.SplineGLM(np.c_[events, trials - events], x, "binomial", knots=1).fit()
    (ax,) = fit.plot(which="linear").axes
    grid, heights = ax.lines[0].get_data()
    assert_allclose(heights, fit.predict(grid, which="linear"))
    bars, points = ax.collections[:2]
    assert len(bars.get_segments()) == 20
    # A point is the empirical logit, or the working response where that is nearer the curve.
    either = [np.log(events / (trials - events)), fit.predict(which="linear") + fit.resid_working]
    assert np.abs(points.get_offsets()[:, 1] - np.array(either)).min(axis=0).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("days", [1, 45, 500, 5_800])
def test_dates_do_not_overlap_in_a_narrow_panel(days):
    y, x, _ = wave()
    fit = si.SplineOLS(y, pd.Timestamp("1969") + pd.to_timedelta(x * days / 10, "D")).fit()
    figure = fit.plot_diagnostics(fig=plt.figure(figsize=(10.5, 6.2), layout="constrained"))
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) > 1 and all(a.x1 < b.x0 for a, b in itertools.pairwise(boxes))
