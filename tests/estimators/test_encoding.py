"""Text, category and boolean columns, against indicators made by pandas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gsmodel as gs
from gsmodel.estimators import GroupFeatureSelector, GroupSparseRegressor, GroupSparseRegressorCV

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": rng.normal(size=90),
        "_city $a^$": rng.choice(["Oslo", "Lima", "Pune"], 90),
        "smoker": rng.random(90) < 0.4,
        "ward": pd.Categorical(rng.choice([3, 1, 2], 90), categories=[3, 2, 1, 9]),
    }
)
CITY = TABLE.columns[1]
y = (TABLE["age"] + 2 * (TABLE[CITY] == "Lima") + 0.1 * rng.normal(size=90)).to_numpy()


@pytest.mark.parametrize("standardize", [False, True, "orthonormal"])
def test_each_column_is_one_group(standardize):
    before = TABLE.copy()
    model = GroupSparseRegressor(alpha=0.05, standardize=standardize).fit(TABLE, y)
    dummies = pd.get_dummies(TABLE, prefix_sep="=")[model.coef_names_].to_numpy(float)
    plain = GroupSparseRegressor([0, 1, 1, 1, 2, 3, 3, 3], alpha=0.05, standardize=standardize)
    np.testing.assert_allclose(model.coef_, plain.fit(dummies, y).coef_, atol=1e-8)
    assert model.active_groups_ == ["age", CITY] and model.n_features_in_ == 4
    assert model.coef_names_[4:] == ["smoker", "ward=3", "ward=2", "ward=1"]
    stored = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(stored.predict(TABLE[5:7]), plain.predict(dummies[5:7]))
    pd.testing.assert_frame_equal(TABLE, before)


def test_groups_join_columns_and_the_other_categories_stand_alone():
    model = GroupSparseRegressor({"person": ["age", "ward", "smoker"]}, alpha=0.05).fit(TABLE, y)
    assert model.active_groups_ == ["person", CITY] and model.coef_[-3:].all()
    assert model.set_params(group_weights=[np.inf]).fit(TABLE, y).active_groups_ == [CITY]


def test_the_selector_keeps_whole_columns():
    selector = GroupFeatureSelector(2).fit(TABLE, y)
    assert list(selector.get_feature_names_out()) == ["age", CITY]
    assert GroupFeatureSelector(3).fit_transform(TABLE, y).shape == (90, 3)


def test_many_levels_are_encoded_sparsely(monkeypatch):
    dense = GroupSparseRegressor(alpha=0.05).fit(TABLE, y).predict(TABLE)
    monkeypatch.setattr("gsmodel.estimators._table._MAX_DENSE", 0)
    sparse = GroupSparseRegressor(alpha=0.05).fit(TABLE, y).predict(TABLE)
    np.testing.assert_allclose(sparse, dense, atol=1e-6)


@pytest.mark.parametrize(
    ("column", "value"), [(CITY, None), ("age", np.nan), ("age", np.inf), ("ward", np.nan)]
)
def test_a_missing_value_names_its_column(column, value):
    model, table = GroupSparseRegressor().fit(TABLE, y), TABLE.copy()
    table.loc[7, column] = value
    for call in (lambda: model.fit(table, y), lambda: model.predict(table)):
        with pytest.raises(gs.ModelError) as caught:
            call()
        assert repr(column) in str(caught.value)
    with pytest.raises(gs.ModelError, match="'age'"):
        model.fit(TABLE[["age"]].where(TABLE["age"] < 1), y)


def test_an_unseen_category_names_its_column():
    model = GroupSparseRegressor().fit(TABLE, y)
    with pytest.raises(gs.ModelError, match=r"_city .* 'Kyiv'"):
        model.predict(TABLE.assign(**{CITY: "Kyiv"}))
    with pytest.warns(gs.ModelWarning, match="9 in column 'ward'"):
        model.predict(TABLE.assign(ward=9))
    with pytest.raises(gs.ModelError, match="DataFrame"):
        model.predict(np.zeros((2, 4)))


@pytest.mark.parametrize(
    ("values", "message"),
    [([1.5, "n/a"] * 45, "mixes text"), (pd.date_range("2020", periods=90), "times")],
)
def test_columns_that_are_neither_numbers_nor_labels(values, message):
    with pytest.raises(gs.ModelError, match=f"'odd'.*{message}"):
        GroupSparseRegressor().fit(TABLE.assign(odd=values), y)


def test_the_path_plots_with_names_as_text():
    model = GroupSparseRegressorCV(alphas=10, scoring="r2").fit(TABLE, y)
    figure = Figure()
    ax = gs.plot.path(model, ax=figure.subplots())
    figure.draw_without_rendering()
    assert model.coef_path_.shape == (10, 8)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.abs(model.coef_path_[:, 0]))
    assert ax.get_legend().get_texts()[1].get_text().endswith(r"_city \$a^\$")
