import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_iris
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.estimator_checks import parametrize_with_checks

import spline_inference as si
from spline_inference.sklearn import SplineClassifier, SplineRegressor
from tests.samples import visits

DATA = visits(size=200)
# A weight is an inverse variance, and does not add to the rows that REML counts.
EXCEPT = {"check_sample_weight_equivalence_on_dense_data": "weights are not repeated rows"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.SplineWarning")
@parametrize_with_checks(
    [SplineRegressor(), SplineClassifier()], expected_failed_checks=lambda estimator: EXCEPT
)
def test_scikit_learn_s_own_checks(estimator, check):
    check(estimator)


def test_the_columns_become_the_terms_of_the_same_fit():
    table = DATA[["x", "g"]].assign(few=DATA.site % 3, same=1.0).rename(columns={"x": "in"})
    weights = 1 + DATA.z
    model = SplineRegressor().fit(table.set_axis(DATA.index[::-1]), DATA.y, weights)
    assert model.results_.model.formula == "y ~ s(Q('in')) + g + few"
    twin = si.SplineGAM.from_formula("y ~ s(x) + g + I(site % 3)", DATA, weights=weights).fit()
    assert_allclose(model.predict(table), twin.fittedvalues, atol=1e-8)


def test_a_formula_sees_the_caller_and_a_column_may_be_called_y():
    places = [0.3, 0.6]  # noqa: F841
    table = DATA[["x"]].assign(y=DATA.z)
    model = SplineRegressor("bspline(x, places) + y", family="poisson").fit(table, DATA["count"])
    twin = si.SplineGLM.from_formula("count ~ bspline(x, places) + z", DATA, family="poisson")
    assert_allclose(model.predict(table), twin.fit().fittedvalues)
    with pytest.raises(si.InputError, match="right side alone"):
        SplineRegressor("np.log(count) ~ s(x)").fit(table, DATA["count"])
    with pytest.raises(si.InputError, match=r"missing values.*in g"):
        SplineRegressor().fit(table.assign(g=DATA.g.mask(DATA.x > 0.9)), DATA.y)


def test_two_classes_give_the_logistic_fit():
    labels = np.where(DATA.y > 0.5, "high", "low")
    model = SplineClassifier().fit(DATA[["x"]].to_numpy(), labels)
    twin = si.SplineGAM(pd.Series(labels == "low"), DATA.x, "binomial").fit()
    assert_allclose(model.predict_proba(DATA[["x"]].to_numpy())[:, 1], twin.fittedvalues)
    assert list(model.predict([[0.25], [0.75]])) == ["high", "low"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.SeparationWarning")
def test_pipelines_searches_and_three_classes():
    pipeline = make_pipeline(StandardScaler(), SplineClassifier())
    assert cross_val_score(pipeline, *load_iris(return_X_y=True), cv=3).mean() > 0.9
    search = GridSearchCV(SplineRegressor(), {"formula": ["x + z", None]}, cv=3, n_jobs=2)
    assert search.fit(DATA[["x", "z"]], DATA.y).best_params_ == {"formula": None}


def test_a_formula_on_an_array_says_how_to_keep_the_names():
    table = np.random.default_rng(0).uniform(size=(30, 2))
    with pytest.raises(si.InputError, match="set_output"):
        SplineRegressor("s(age)").fit(table, table[:, 0])


@pytest.mark.parametrize(("labels", "named"), [(["ill", "well"], "'well'"), ([1, 2], "2")])
def test_the_summary_names_the_class_whose_chance_is_fitted(labels, named):
    results = SplineClassifier().fit(DATA[["x"]], np.where(DATA.y > 0.5, *labels)).results_
    assert f"y counts as 1 where it is {named}," in " ".join(results.summary().notes)


def test_text_in_an_array_is_a_category_as_in_a_table():
    table, array = DATA[["x", "g"]], DATA[["x", "g"]].to_numpy()
    expected = SplineRegressor().fit(table, DATA.y).predict(table)
    assert_allclose(SplineRegressor().fit(array, DATA.y).predict(array), expected)


def rare_events(seed=4, size=1500):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(size=(size, 2)), columns=["x", "idle"])
    return table, rng.binomial(1, expit(-5 + 3 * table.x))


X, HIGH = DATA[["x"]], (DATA.y > 0.5) * 1
UNEQUAL = (0.5 + DATA.z).to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1 / 200, 3.0, 1e4])
@pytest.mark.parametrize("weights", [1.0, UNEQUAL], ids=["equal", "unequal"])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (SplineClassifier(), HIGH),
        (SplineRegressor(), DATA.y),
        (SplineRegressor(family="poisson"), DATA["count"]),
        (SplineRegressor(family="binomial"), HIGH),
        (SplineRegressor(family="poisson"), DATA["count"] / (1 + DATA.v)),
    ],
)
def test_a_common_factor_of_relative_weights_changes_nothing(model, y, weights, factor):
    found, expected = (clone(model).fit(X, y, weights * size).results_ for size in (factor, 1))
    assert_allclose(found.fittedvalues, expected.fittedvalues, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("class_weight", ["balanced", {0: 1, 1: 20}])
def test_class_weights_add_no_information(class_weight):
    table, y = rare_events()
    plain = SplineClassifier().fit(table, y)
    weighted = SplineClassifier().fit(table, y, compute_sample_weight(class_weight, y))
    assert weighted.results_.edf < plain.results_.edf + 2
    assert weighted.predict_proba(table)[:, 1].mean() > 5 * y.mean()


def test_a_table_of_counts_keeps_its_trials():
    rows = X.round(1).assign(high=HIGH)
    counts = rows.value_counts().reset_index()
    model = SplineClassifier().fit(counts[["x"]], counts.high, counts["count"])
    twin = si.SplineGAM.from_formula("high ~ s(x)", counts, family="binomial", weights="count")
    assert_allclose(model.results_.bse, twin.fit().bse)


def test_rates_keep_their_exposures():
    data = DATA.assign(years=100 * UNEQUAL, rate=DATA["count"] / (100 * UNEQUAL))
    model = SplineRegressor(family="poisson").fit(X, data.rate, data.years)
    twin = si.SplineGAM.from_formula("rate ~ s(x)", data, family="poisson", weights="years")
    assert_allclose(model.results_.bse, twin.fit().bse)


def test_whole_weights_that_may_be_either_are_counts_with_a_warning():
    weights = 1 + DATA.site % 3
    with pytest.warns(si.AssumptionWarning, match='weighting="relative"'):
        unsure = SplineClassifier().fit(X, HIGH, weights)
    counts = SplineClassifier(weighting="counts").fit(X, HIGH, weights)
    relative = SplineClassifier(weighting="relative").fit(X, HIGH, weights)
    assert_allclose(unsure.predict_proba(X), counts.predict_proba(X))
    normalised = SplineClassifier().fit(X, HIGH, weights / weights.sum())
    assert_allclose(relative.predict_proba(X), normalised.predict_proba(X), atol=1e-4)
    with pytest.raises(si.InputError, match="weighting"):
        SplineClassifier(weighting="survey").fit(X, HIGH)


@pytest.mark.parametrize(
    "ensemble",
    [
        AdaBoostClassifier(SplineClassifier(), n_estimators=3),
        BaggingClassifier(SplineClassifier(), n_estimators=3, random_state=0),
        CalibratedClassifierCV(SplineClassifier(), cv=2),
    ],
)
def test_ensembles_do_as_well_as_one_fit(ensemble):
    alone = SplineClassifier().fit(X, HIGH).score(X, HIGH)
    assert pickle.loads(pickle.dumps(ensemble.fit(X, HIGH))).score(X, HIGH) > alone - 0.03


def one_hot(model, column):
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    columns = make_column_transformer((encoder, [column]), remainder="passthrough")
    return make_pipeline(columns, model)


@pytest.mark.slow
@pytest.mark.parametrize("encoded", [False, True])
@pytest.mark.parametrize("model", [SplineClassifier(), SplineRegressor(family="poisson")])
def test_rare_categories_are_shrunk(model, encoded):
    rng, shares = np.random.default_rng(0), np.repeat([0.16, 0.008], [5, 25])
    table = pd.DataFrame({"x": rng.uniform(size=600), "make": rng.choice(30, 600, p=shares)})
    table, truth = table.assign(make="m" + table.make.astype(str)), expit(np.sin(5 * table.x) - 1)
    model = one_hot(clone(model), "make") if encoded else clone(model)
    model.fit(table, rng.binomial(1, truth))
    found = model.predict_proba(table)[:, 1] if is_classifier(model) else model.predict(table)
    assert found.min() > 0.02
    assert np.std(found - truth) < np.std(truth) / 2


def test_a_column_that_labels_the_rows_is_left_out():
    table = X.assign(label=[f"row {number}" for number in X.index])
    assert SplineRegressor().fit(table, DATA.y).results_.model.formula == "y ~ s(x)"


def test_a_new_category_in_a_one_hot_code_gets_a_chance_among_the_others():
    with pytest.warns(si.RankWarning, match="collinear"):
        pipeline = one_hot(SplineClassifier(), "g").fit(DATA[["x", "g"]], HIGH)
    with pytest.warns(si.RankWarning, match="position 3 breaks a linear relation"):
        chances = pipeline.predict_proba(pd.DataFrame({"x": 0.5, "g": list("abcd")}))[:, 1]
    assert chances[:3].min() < chances[3] < chances[:3].max()


def test_a_row_with_no_prediction_is_refused():
    model = SplineClassifier("np.log(x)").fit(X, HIGH)
    with pytest.raises(si.InputError, match="no value for X at position 1"):
        model.predict(pd.DataFrame({"x": [0.5, -1]}))


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table.astype(object),
        lambda table: table.to_numpy().tolist(),
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.assign(x=table.x.map(Decimal)),
        pl.from_pandas,
    ],
)
def test_columns_keep_their_meaning_in_any_container(convert):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.index % 50, "D")
    table = DATA[["x", "g"]].assign(flag=DATA.z > 0.5, day=dates)
    expected = SplineRegressor().fit(table, DATA.y).predict(table)
    found = SplineRegressor().fit(convert(table), DATA.y).predict(convert(table))
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_booleans_are_groups(dtype):
    data = DATA.assign(flag=DATA.z > 0.5)
    table = data[["x", "flag"]].astype({"flag": dtype})
    twin = si.SplineGAM.from_formula("y ~ s(x, by=flag)", data).fit()
    model = SplineRegressor("s(x, by=flag)").fit(table, DATA.y)
    assert_allclose(model.predict(table), twin.fittedvalues)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *["dose_\u00b5g", "m\u00b2", "\u0906\u092f\u0941", "a~b", 'it\'s "x"', "a\\b", "a\nb"],
        *["", " x", "x (", "s", "C", "Q", "np", "None", "Intercept", "self", "y", "1"],
    ],
)
def test_a_column_may_have_any_name(name):
    expected = SplineRegressor().fit(X, DATA.y).predict(X)
    table = X.set_axis([name], axis=1)
    for formula in (None, f"s(Q({name!r}))"):
        assert_allclose(SplineRegressor(formula).fit(table, DATA.y).predict(table), expected)


def test_a_formula_never_sees_the_variables_of_scikit_learn():
    with pytest.raises(si.InputError, match="no column 'y'"):
        make_pipeline(SplineRegressor("x + y")).fit(X, DATA.y)
    y = DATA.v.to_numpy()  # noqa: F841
    pipeline = make_pipeline(SplineRegressor("x + y")).fit(X, DATA.y)
    twin = si.SplineOLS.from_formula("y ~ x + v", DATA).fit()
    assert_allclose(pipeline[-1].results_.params, twin.params)


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_users_variables_go_with_the_estimator(jobs):
    def make():
        inner = [0.3, 0.6]  # noqa: F841
        return SplineRegressor("bspline(x, np.array(inner))")

    expected = cross_val_score(SplineRegressor("bspline(x, [0.3, 0.6])"), X, DATA.y, cv=2)
    for model in (make(), pickle.loads(pickle.dumps(make()))):
        assert_allclose(cross_val_score(model, X, DATA.y, cv=2, n_jobs=jobs), expected)


def test_a_search_and_a_direct_fit_see_the_variables_where_they_are_called():
    model = SplineRegressor("bspline(x, inner)")
    inner = [0.3, 0.6]
    assert_allclose(model.fit(X, DATA.y).results_.knots, inner)
    search = GridSearchCV(SplineRegressor(), {"formula": ["x", "bspline(x, inner)"]}, cv=2)
    assert_allclose(search.fit(X, DATA.y).best_estimator_.results_.knots, inner)


def test_a_fit_pickles_without_the_variables_that_columns_hide():
    x = (value for value in X.x)  # noqa: F841
    model = SplineRegressor("s(x)").fit(X, DATA.y)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


@pytest.mark.parametrize(
    ("family", "positive"),
    [("gaussian", False), ("poisson", True), ("gamma", True), (sm.families.Tweedie(), True)],
)
def test_the_tags_say_which_families_need_a_positive_response(family, positive):
    assert get_tags(SplineRegressor(family=family)).target_tags.positive_only is positive


def test_numbers_held_as_text_are_named():
    X = pd.DataFrame({"size": (np.arange(60) % 12 / 2).astype(str)})
    with pytest.warns(si.AssumptionWarning, match="size holds numbers as text"):
        SplineRegressor().fit(X, np.sin(np.arange(60)))
