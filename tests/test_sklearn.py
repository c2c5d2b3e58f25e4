import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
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
