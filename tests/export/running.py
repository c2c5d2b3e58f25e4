"""Runs generated code on the rows of a table."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

STRICT = ["gcc", "-std=c99", "-Wall", "-Werror", "-pedantic", "-O1", "-shared", "-fPIC"]


def in_python(source, table):
    exec(source, names := {})
    return np.array([names["predict"](*row) for row in table.itertuples(index=False)])


def in_c(source, table):
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "fit.c").write_text(source, encoding="utf-8")
        subprocess.run([*STRICT, "fit.c", "-o", "fit.so", "-lm"], cwd=folder, check=True)
        predict = ctypes.CDLL(f"{folder}/fit.so").predict
    predict.restype = ctypes.c_double
    rows = (
        [x.encode() if isinstance(x, str) else ctypes.c_double(x) for x in row]
        for row in table.itertuples(index=False)
    )
    return np.array([predict(*row) for row in rows])


def in_octave(source, table):
    if not shutil.which("octave"):
        pytest.skip("Octave is not installed")

    def literal(x):
        return f"char({list(x.encode())})" if isinstance(x, str) else repr(float(x))

    calls = (", ".join(map(literal, row)) for row in table.itertuples(index=False))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "predict.m").write_text(source, encoding="utf-8")
        # Octave's own syntax is an error while it reads the function, as it would be in MATLAB.
        strict = "warning('{}', 'Octave:language-extension');"
        lines = [strict.format("error"), "nargin('predict');", strict.format("off")]
        lines += [f"fprintf('%.17g\\n', predict({call}));" for call in calls]
        Path(folder, "calls.m").write_text("\n".join(lines))
        done = subprocess.run(
            ["octave", "-qf", "calls.m"], cwd=folder, capture_output=True, text=True, check=False
        )
    assert not done.returncode, done.stderr
    return np.array(done.stdout.split(), dtype=float)


RUN = {"python": in_python, "c": in_c, "matlab": in_octave}
LANGUAGES = ["python", "c", pytest.param("matlab", marks=pytest.mark.slow)]
