"""R's mgcv as a peer, and the data sets that come with R. Both need Rscript."""

import io
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

AVAILABLE = shutil.which("Rscript") is not None
FAMILIES = {"gamma": "Gamma(log)", "negative_binomial": "nb()"}


def run(code, data=None):
    """Return the table that some code ends in. It finds the data as d."""
    with tempfile.TemporaryDirectory() as folder:
        start = "suppressMessages(library(mgcv));"
        if data is not None:
            data.to_csv(Path(folder, "d.csv"), index=False)
            start += "d <- read.csv('d.csv', stringsAsFactors=TRUE);"
        script = f"{start} write.csv({{ {code} }}, row.names=FALSE)"
        done = subprocess.run(
            ["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=True
        )
    return pd.read_csv(io.StringIO(done.stdout))


def _model(formula, family):
    formula = re.sub(r"random_effect\((\w+)\)", r"s(\1, bs='re')", formula)
    return f"{formula}, family={FAMILIES.get(family, family)}"


def dataset(expression):
    return run(expression).rename(columns=lambda name: name.replace(".", "_"))


def held_out(formula, family, data):
    """Return each row's mean by the REML fit to the other values of the column fold."""
    fit = f"gam({_model(formula, family)}, data=d[!out, ], method='REML')"
    loop = f"out <- d$fold == k; m[out] <- predict({fit}, d[out, ], type='response')"
    return run(f"m <- d$fold * 0; for (k in unique(d$fold)) {{ {loop} }}; m", data).x.to_numpy()


def fitted_by_sample(formula, data):
    """Return the REML fit to each value of the column sample, for rows that are sorted by it."""
    fit = f"function(own) fitted(gam({formula}, data=own, method='REML'))"
    return run(f"unlist(lapply(split(d, d$sample), {fit}))", data).x.to_numpy()


def seconds(formula, family, data, large, repeats=3):
    """Return the best time of gam by REML, or for large data of bam with discrete=TRUE."""
    call = "bam({}, data=d, discrete=TRUE)" if large else "gam({}, data=d, method='REML')"
    timed = f"system.time({call.format(_model(formula, family))})[['elapsed']]"
    return run(f"min(replicate({repeats}, {timed}))", data).x[0]
