"""What stepwise selection keeps over simulated flights, and how its derivatives cover."""

import numpy as np
import pandas as pd

import spline_inference as si

FLIGHTS = 200
POOL = list(range(4, 22, 2))
FORMULA = (
    f"cz ~ bs_plus(alpha, {POOL}, degree=1) + (q + elevator) * bs_plus(alpha, {POOL}, degree=0)"
)
ERRORS = {"plain": {}, "HAC": {"cov_type": "HAC", "cov_kwds": {"maxlags": 20}}}
GRID = pd.DataFrame({"alpha": np.arange(3.0, 22, 2), "q": 0.0, "elevator": 0.0})


def true_derivative(model, variable):
    steps = (
        value * (GRID.alpha >= float(name.split("[")[1].split("]")[0]))
        for name, value in model.items()
        if name.startswith(f"{variable}:alpha[" if variable != "alpha" else "alpha[")
    )
    return model[variable] + sum(steps)


def main():
    records = []
    for seed in range(FLIGHTS):
        flight = si.datasets.load("flight", seed=seed)
        model, truth = si.SplineOLS.from_formula(FORMULA, flight), flight.attrs["true_model"]["cz"]
        for errors, options in ERRORS.items():
            fit = model.fit_stepwise(**options)
            kept = {name: name in fit.params for name in model.exog_names if "[" in name}
            record = {
                f"{'true' if name in truth else 'false'} {name}": k for name, k in kept.items()
            }
            record["false terms a flight"] = sum(k for name, k in kept.items() if name not in truth)
            for variable in ("alpha", "q", "elevator"):
                low, high = fit.get_prediction(GRID, {variable: 1}).conf_int().T
                slope = true_derivative(truth, variable)
                record[f"coverage of Cz_{variable}"] = np.mean((low <= slope) & (slope <= high))
            records.append({"errors": errors, **record})
    table = pd.DataFrame(records).groupby("errors", sort=False).mean().T
    print(table.sort_index(ascending=False).round(3).to_string())


if __name__ == "__main__":
    main()
