"""The line of progress, and the error for a lack of memory."""

import io
import sys
import threading
import time
import types

import numpy as np
import pytest

import spline_inference as si
from spline_inference.core import progress
from spline_inference.core.progress import fitting, progress_bar, report
from spline_inference.fitting import quantile_fits
from spline_inference.fitting.fit import Fit
from spline_inference.selection.procedure import GivenKnots
from tests.samples import wave

Y, X = wave()[:2]


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal = is_terminal

    def isatty(self):
        return self.is_terminal

    def wait_for(self, text):
        deadline = time.monotonic() + 10
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.002)


@pytest.fixture
def screen(monkeypatch):
    """A function that replaces standard error, and by default makes all work count as long."""

    def attach(is_terminal=True, short=0.0):
        monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
        monkeypatch.setattr(sys, "stderr", Screen(is_terminal))
        for name, seconds in ("_SHORT", short), ("_DELAY", 0.0), ("_INTERVAL", 0.002):
            monkeypatch.setattr(progress, name, seconds)
        return sys.stderr

    return attach


@pytest.fixture
def threads(monkeypatch):
    """The threads that were started."""
    started, start = [], threading.Thread.start

    def counted(thread):
        started.append(thread)
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", counted)
    return started


def during_the_fit(monkeypatch, action):
    run = GivenKnots.run

    def slow(*arguments, **options):
        action()
        return run(*arguments, **options)

    monkeypatch.setattr(GivenKnots, "run", slow)


@pytest.mark.parametrize("notebook", [False, True])
def test_a_long_fit_shows_its_stage_and_erases_it(notebook, screen, monkeypatch):
    model, shown = si.SplineOLS(Y, X), screen(is_terminal=not notebook)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))

    def search():
        report("searching s(x)", 0.25)
        shown.wait_for("Fitting SplineOLS: searching s(x)  25% |#####               | 0:")

    during_the_fit(monkeypatch, search)
    model.fit()
    assert "\n" not in shown.getvalue() and shown.getvalue().split("\r")[-2].isspace()


def test_a_large_fit_shows_though_it_never_reports(screen, monkeypatch):
    x = np.linspace(0, 1, 100_000)
    model, shown = si.SplineOLS(np.sin(99 * x), x), screen(short=1e9)
    during_the_fit(monkeypatch, lambda: shown.wait_for("Fitting SplineOLS 0:"))
    model.fit()


@pytest.mark.parametrize(("is_terminal", "short"), [(False, 0.0), (True, 1e9)])
def test_a_pipe_or_a_short_fit_has_no_output_and_no_thread(is_terminal, short, screen, threads):
    shown = screen(is_terminal, short)
    si.SplineOLS(Y, X, knots=5).fit_backward()
    report("outside any fit", 0.5)
    assert not shown.getvalue() and not threads


def test_nested_work_shares_one_line(screen, threads):
    shown = screen()
    with fitting("Outer"):
        si.SplineOLS(Y, X, knots=5).fit_backward().resample(20)
        with progress_bar("Repeating") as advance:
            advance(0.5)
            report("inside a refit", 0.9)
            shown.wait_for("Repeating  50%")
        report("finishing")
        shown.wait_for("Outer: finishing 0:")
    assert len(threads) == 1 and not threads[0].is_alive()
    assert "inside a refit" not in shown.getvalue()


def test_the_users_choice_overrides_the_terminal(screen, threads):
    shown = screen()
    with progress_bar("Hidden", False), fitting("Inner"), progress_bar("Innermost"):
        report("stage")
    assert not shown.getvalue() and not threads
    shown = screen(is_terminal=False)
    with progress_bar("Wanted", True):
        shown.wait_for("Wanted")


def test_a_long_stage_and_a_wild_share_stay_on_the_line(screen):
    shown = screen()
    with fitting("Fitting"):
        report("long\nname " * 30, 7.0)
        shown.wait_for("100%")
        report("unknown", np.nan)
        shown.wait_for("unknown 0:")
    assert max(map(len, shown.getvalue().split("\r"))) < 80 and "\n" not in shown.getvalue()


def test_an_interrupt_closes_the_line(screen, threads):
    shown = screen()
    with pytest.raises(KeyboardInterrupt), fitting("First"):
        report()
        shown.wait_for("First")
        raise KeyboardInterrupt
    assert not threads[0].is_alive()
    with fitting("Second"):
        report()
        shown.wait_for("Second")


@pytest.mark.parametrize(
    "fit",
    [
        lambda: si.SplineOLS(Y, X, knots=3).fit_stepwise(),
        lambda: si.SplineGLM(np.exp(Y), X, "gamma").fit(),
        lambda: si.SplineGAM.from_formula("y ~ s(x)", {"x": X, "y": Y}).fit(),
        lambda: si.SplineQuantReg.from_formula("y ~ x", {"x": X, "y": Y}).fit(),
        lambda: si.AutoSpline(Y, X).fit(),
        lambda: si.SmoothingSpline(Y, X).fit(),
        lambda: si.DierckxSpline(Y, X).fit(),
        lambda: si.GeDS(Y, X).fit(),
        lambda: si.ParametricSpline(np.c_[X, Y], knots=3).fit(),
    ],
)
def test_running_out_of_memory_gives_our_error(fit, monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr(Fit, "of", exhausted)
    monkeypatch.setattr(quantile_fits, "fit_levels", exhausted)
    with pytest.raises(si.NotApplicableError, match="needs more memory than is free; use fewer"):
        fit()
