"""Real tables for cross-validation, read from a folder, and the best peer's loss on each.

The folder is laid out as the csv folder of the Rdatasets collection is: ISLR/Auto.csv and so on.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

MOST_ROWS, FOLDS = 3_000, 5


class Table(NamedTuple):
    """`best` is the least held-out deviance of mgcv, earth, boosting and an EBM, on these folds."""

    source: str
    response: str
    smooth: str
    plain: str
    family: str
    best: float
    event: str | None = None

    @property
    def formula(self):
        return "y ~ " + " + ".join([f"s({x})" for x in self.smooth.split()] + self.plain.split())

    def read(self, folder):
        """Return y and the predictors on up to 3,000 complete rows, with a fold for each."""
        frame = pd.read_csv(Path(folder) / f"{self.source}.csv")
        frame = frame.rename(columns=lambda name: name.replace(".", "_"))
        if "hour" in self.smooth:
            frame = frame.assign(hour=frame.rownames % 48 / 2, day=frame.rownames // 48)
        frame["y"] = frame.eval(self.response, engine="python").astype(float)
        events = {"event": frame.eval(self.event, engine="python") * 1} if self.event else {}
        frame = frame.assign(**events)[
            ["y", *events, *self.smooth.split(), *self.plain.split()]
        ].dropna()
        frame = frame.sample(min(len(frame), MOST_ROWS), random_state=0, ignore_index=True)
        return frame, np.arange(len(frame)) % FOLDS


_HOUSES = "Gr_Liv_Area Year_Built Lot_Area Total_Bsmt_SF Latitude Longitude"
_MIX = "cement blast_furnace_slag fly_ash water superplasticizer age"
_CARS = "weight horsepower displacement acceleration year"
# fmt: off
TABLES = {
    "auto": Table("ISLR/Auto", "mpg", _CARS, "", "gaussian", 2959.193),
    "wage": Table("ISLR/Wage", "logwage", "age", "year education maritl jobclass",
                  "gaussian", 250.1295),
    "ames": Table("modeldata/ames", "log(Sale_Price)", _HOUSES, "", "gaussian", 78.83393),
    "concrete": Table("modeldata/concrete", "compressive_strength", _MIX, "",
                      "gaussian", 18714.87),
    "nox": Table("robustbase/NOxEmissions", "LNOx", "LNOxEm sqrtWS julday", "",
                 "gaussian", 522.0149),
    "credit": Table("ISLR/Credit", "Balance", "Income Limit Age", "Student Cards",
                    "gaussian", 620360.3),
    "demand": Table("fpp2/elecdemand", "Demand", "Temperature hour day", "WorkDay",
                    "gaussian", 81.59492),
    "wells": Table("carData/Wells", "switch == 'yes'", "arsenic distance education", "association",
                   "binomial", 3815.173),
    "swiss": Table("AER/SwissLabor", "participation == 'yes'", "income age education",
                   "youngkids oldkids foreign", "binomial", 1033.731),
    "loans": Table("modeldata/credit_data", "Status == 'bad'",
                   "Seniority Age Income Assets Amount Price", "Records", "binomial", 2649.522),
    "visits": Table("AER/NMES1988", "visits", "age school income", "chronic health insurance",
                    "poisson", 15827.45),
    "diamonds": Table("ggplot2/diamonds", "price", "carat depth table", "color clarity",
                      "gamma", 39.02129),
}
# Here `best` is the less of mgcv's and a linear model's -2 log of Breslow's partial likelihood.
SURVIVAL_TABLES = {
    "gbsg": Table("survival/gbsg", "rfstime", "age nodes pgr size", "hormon grade", "cox",
                  2477.1, "status"),
    "pbc": Table("survival/pbc", "time", "age bili albumin protime", "edema", "cox",
                 1023.0, "status == 2"),
    "mgus": Table("survival/mgus2", "futime", "age hgb creat mspike", "sex", "cox",
                  8791.9, "death"),
}
# fmt: on
