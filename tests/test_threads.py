"""Fits, loads and reports leave alone what belongs to the whole process."""

import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import dask.dataframe as dd
import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.core.errors import silenced, warn
from tests.samples import mixed

DATA = mixed()


def hinge(values):
    time.sleep(0.001)  # So that the threads overlap.
    return np.maximum(values - 4, 0)


def ignores_everything():
    return ("ignore", None, Warning, None, 0) in warnings.filters


def test_threads_give_the_same_fits_and_leave_the_process_as_it_was(tmp_path):
    def work(number):
        fit = si.SplineOLS.from_formula("y ~ x + hinge(x) + g", DATA).fit()
        loaded = si.load(fit.save(tmp_path / f"{number}.json"), trusted=True)
        smooth = si.SplineGAM.from_formula("y ~ s(x) + g", DATA).fit()
        return [loaded.predict(DATA), smooth.predict(DATA)]

    expected, limit, errors = work(0), sys.getrecursionlimit(), np.geterr()
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(work, range(8)):
            assert_allclose(found, expected)
    assert not ignores_everything()
    assert (sys.getrecursionlimit(), np.geterr()) == (limit, errors)


def test_partitions_in_threads_leave_warnings_on():
    with dask.config.set(scheduler="threads", num_workers=4):
        si.SplineOLS.from_formula("y ~ x + hinge(x)", dd.from_pandas(DATA, 8)).fit()
    assert not ignores_everything()


def test_only_the_command_line_sets_warning_filters():
    package = Path(si.__file__).parent
    for path in package.rglob("*.py"):
        if path.parent.name not in ("cli", "io"):
            text = path.read_text(encoding="utf-8")
            assert not any(
                call in text for call in ("catch_warnings", "simplefilter", "filterwarnings")
            ), path


def test_silence_holds_for_one_class_in_one_thread():
    other = threading.Thread(target=warn, args=("other thread", si.RankWarning))
    with pytest.warns(si.SplineWarning) as caught, silenced(si.RankWarning):
        warn("held back", si.RankWarning)
        warn("other class", si.BoundaryWarning)
        other.start()
        other.join()
    assert [str(warning.message) for warning in caught] == ["other class", "other thread"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Glyph")
def test_reports_in_threads_keep_the_users_style_and_take_any_script(tmp_path):
    data = DATA.assign(g=DATA.g + "群").rename(columns={"x": "用量"})
    fits = [si.SplineOLS.from_formula("y ~ rcs(用量, 3) + g", data).fit() for _ in range(2)]
    with matplotlib.rc_context({"lines.linewidth": 7}), ThreadPoolExecutor(2) as pool:
        pages = list(pool.map(lambda at: fits[at].report(tmp_path / f"{at}.html"), range(2)))
        assert matplotlib.rcParams["lines.linewidth"] == 7
    assert pages[0].read_bytes() == pages[1].read_bytes()
