"""The time to read a CSV file, as a multiple of pandas.read_csv's."""

import csv
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from spline_inference.io.reading import read_table

from .measure import ratio, seconds

cpu_seconds = partial(seconds, clock=time.process_time)


def tables():
    """Yield a description, a table, the columns to read, and how its cells are quoted."""
    rng = np.random.default_rng(0)
    long = pd.DataFrame(rng.normal(size=(500_000, 2)).round(5), columns=["x", "y"])
    wide = pd.DataFrame(rng.normal(size=(10_000, 200)).round(4)).add_prefix("v")
    mixed = long[:100_000].assign(
        time=pd.date_range("2020", periods=100_000, freq="h"),
        city=rng.choice(["Zürich", "São Paulo", "Portland, Maine"], 100_000),
    )
    yield "500,000 rows of 2 numbers", long, ["x", "y"], csv.QUOTE_MINIMAL
    yield "10,000 rows, 2 of 200 columns", wide, ["v0", "v1"], csv.QUOTE_MINIMAL
    yield "100,000 rows with quoted text and dates", mixed, list(mixed), csv.QUOTE_NONNUMERIC
    yield "20 rows of 2 numbers", long[:20], ["x", "y"], csv.QUOTE_MINIMAL


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "table.csv"))
        for name, table, wanted, quoting in tables():
            table.to_csv(path, index=False, quoting=quoting)
            dates = list(table.select_dtypes("datetime"))
            reader = partial(read_table, path, wanted)
            reference = partial(pd.read_csv, path, usecols=wanted, parse_dates=dates)
            ratio(name, cpu_seconds(reader), cpu_seconds(reference))
