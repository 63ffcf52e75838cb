import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import Normalizer, normalize

import gsmodel as gs
from gsmodel.estimators import (
    DictionaryOutlierPursuit,
    OutlierPursuit,
    StructuredDictionaryClassifier,
)


def with_outliers(samples, features, rank, outliers, noise=0.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(samples, rank)) @ rng.normal(size=(rank, features))
    labels = np.where(rng.permutation(samples) < outliers, -1, 1)
    X[labels < 0] = np.sqrt(rank) * rng.normal(size=(outliers, features))
    return X + noise * rng.normal(size=X.shape), labels


def subspaces(classes=4, each=30):
    rng = np.random.default_rng(0)
    y = rng.permutation(np.arange(classes).repeat(each))
    X = np.einsum("nr,nrd->nd", rng.normal(size=(len(y), 3)), rng.normal(size=(classes, 3, 20))[y])
    return X + 0.1 * rng.normal(size=X.shape), y


def test_planted_outliers_with_default_arguments():
    X, labels = with_outliers(400, 200, 5, 40)
    model = OutlierPursuit().fit(X)
    np.testing.assert_array_equal(model.labels_, labels)
    np.testing.assert_array_equal(model.sparse_.any(axis=1), labels < 0)
    assert model.components_.shape == (5, 200)


@pytest.mark.parametrize("penalty", ["group_lasso", "lpq", "mcp"])
@pytest.mark.parametrize(("shape", "unit"), [((80, 30), 1e-9), ((50, 90), 1e9)])
def test_noisy_outliers_in_any_units_and_new_samples(shape, unit, penalty):
    X, labels = with_outliers(shape[0] + 20, shape[1], 2, 8, noise=0.05)
    model = OutlierPursuit(penalty=penalty).fit(unit * X[20:])
    np.testing.assert_array_equal(model.predict(unit * X), labels)


def test_wide_outlier_pursuit_matches_cvxpy():
    X, _ = with_outliers(7, 10, 1, 1, noise=0.1)
    L, E = cp.Variable(X.shape), cp.Variable(X.shape)
    cost = cp.sum_squares(L + E - X) / 2 + cp.normNuc(L) + 0.7 * cp.sum(cp.norm(E, 2, axis=1))
    cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")
    model = OutlierPursuit(alpha=1, beta=0.7).fit(X)
    np.testing.assert_allclose(model.low_rank_, L.value, atol=2e-3)
    np.testing.assert_array_equal(model.labels_ < 0, np.linalg.norm(E.value, axis=1) > 1e-4)


def test_outlier_pursuit_in_a_grid_search():
    X, labels = with_outliers(60, 20, 2, 6, noise=0.01)
    pipeline = Pipeline([("scale", Normalizer()), ("find", OutlierPursuit())])
    grid = {"find__contamination": [0.5, "auto"]}
    search = GridSearchCV(pipeline, grid, scoring="accuracy", cv=2).fit(X, labels)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict(X), labels)


def test_alternation_from_zero_keeps_a_minimum_that_the_search_leaves():
    rng = np.random.default_rng(0)
    X = 2 * np.outer(rng.choice([-1, 1], 40), np.eye(20)[0])
    X[:4] = 2 * np.eye(20)[1:5]
    # Rank 1 with four outliers costs 50 + 4, and rank 0 with 40 outliers costs 40.
    model = OutlierPursuit(alpha=50, beta=1, penalty="group_l0", solver="ALTERNATING")
    assert np.flatnonzero(model.fit_predict(X) < 0).tolist() == [0, 1, 2, 3]
    with pytest.warns(gs.ModelWarning, match="rank 0"):
        model.set_params(solver=None).fit(X)


def with_atoms(samples, features, atoms, outliers, length, noise):
    rng = np.random.default_rng(1)
    D, codes = rng.normal(size=(atoms, features)), rng.normal(size=(outliers, atoms))
    X = rng.normal(size=(samples, 2)) @ rng.normal(size=(2, features))
    X[:outliers] += length * normalize(codes @ D)
    return X + noise * rng.normal(size=X.shape), D, np.where(np.arange(samples) < outliers, -1, 1)


@pytest.mark.parametrize(("samples", "features", "atoms"), [(9, 6, 3), (6, 12, 2), (9, 4, 7)])
def test_dictionary_pursuit_matches_cvxpy(samples, features, atoms):
    X, D, _ = with_atoms(samples, features, atoms, 2, length=4, noise=0.1)
    L, C = cp.Variable(X.shape), cp.Variable((samples, atoms))
    fit = cp.sum_squares(L + C @ normalize(D) - X) / 2
    cost = fit + cp.normNuc(L) + 0.7 * cp.sum(cp.norm(C, 2, axis=1))
    cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")
    model = DictionaryOutlierPursuit(D, alpha=1, beta=0.7).fit(X)
    np.testing.assert_allclose(model.low_rank_, L.value, atol=2e-3)
    np.testing.assert_allclose(model.codes_, C.value, atol=2e-3)
    np.testing.assert_allclose(model.sparse_, model.codes_ @ model.dictionary_, atol=1e-12)
    outlying = np.linalg.norm(C.value, axis=1) > 1e-4
    assert 0 < outlying.sum() < samples
    np.testing.assert_array_equal(model.labels_ < 0, outlying)


@pytest.mark.parametrize(("penalty", "unit"), [("group_lasso", 1e-9), ("lpq", 1e9), ("mcp", 1)])
def test_a_dictionary_finds_outliers_below_the_noise_in_any_units(penalty, unit):
    X, D, labels = with_atoms(100, 200, 3, 10, length=1, noise=0.1)
    model = DictionaryOutlierPursuit(D / unit, penalty=penalty).fit(unit * X[::2])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(unit * X), labels)
    assert (OutlierPursuit(penalty=penalty).fit_predict(X[::2]) == 1).all()


def test_without_a_dictionary_it_is_outlier_pursuit():
    X, _ = with_outliers(30, 12, 2, 3, noise=0.05)
    plain, general = OutlierPursuit().fit(X), DictionaryOutlierPursuit().fit(X)
    np.testing.assert_allclose(general.decision_function(X), plain.decision_function(X), atol=1e-4)


@pytest.mark.parametrize(
    ("dictionary", "message"),
    [
        (np.ones((3, 2)), r"dictionary\.T"),
        (np.ones(3), "atoms × features"),
        ([[1, np.nan, 0]], "finite"),
        ([[1, 0, 0], [0, 0, 0]], "Atom 1"),
        (pd.DataFrame(np.eye(3), columns=list("bac")), "same order"),
    ],
)
def test_a_bad_dictionary_is_refused_and_the_last_fit_kept(dictionary, message):
    X = pd.DataFrame(with_outliers(20, 3, 1, 1)[0], columns=list("abc"))
    model = DictionaryOutlierPursuit(np.eye(3)[:2]).fit(X)
    with pytest.raises(gs.ModelError, match=message):
        model.set_params(dictionary=dictionary).fit(X)
    np.testing.assert_allclose(model.score_samples(X), -model.scores_)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [("squared", "group_lasso"), ("squared", "mcp"), ("group_lasso", "lpq"), ("lpq", "lpq")],
)
def test_dictionary_descends_and_classifies(loss, penalty):
    X, y = subspaces()
    model = StructuredDictionaryClassifier(16, penalty=penalty, loss=loss, tol=1e-4)
    assert model.fit(X[:80], y[:80]).score(X[80:], y[80:]) >= 0.95
    history = model.objective_history_
    assert (np.diff(history) <= 1e-12 * history[0]).all() and history[-1] < history[0]
    np.testing.assert_allclose(np.linalg.norm(model.components_, axis=1), 1)


def test_each_class_keeps_atoms_of_its_own():
    X, y = subspaces()
    search = GridSearchCV(StructuredDictionaryClassifier(24), {"alpha": [0.2, 0.3]}, cv=2)
    used = search.fit(1e-20 * X, y).best_estimator_.class_atoms_
    assert (used.sum(axis=1) == 3).all() and used.sum(axis=0).max() == 1


@pytest.mark.parametrize("rank", [2, 14])
def test_default_size_finds_the_rank_of_the_classes(rank):
    rng = np.random.default_rng(0)
    y = np.arange(91) % 3
    y[-1] = 3  # a class of one sample
    bases = rng.normal(size=(4, rank, 40))
    X = np.einsum("nr,nrd->nd", rng.normal(size=(91, rank)), bases[y])
    model = StructuredDictionaryClassifier().fit(X + 0.01 * rng.normal(size=X.shape), y)
    assert abs(model.class_atoms_[:3].sum(axis=1) - rank).max() <= 1


def test_default_alpha_keeps_convex_classes_apart():
    X, y = load_digits(return_X_y=True)
    model = StructuredDictionaryClassifier(60, penalty="group_lasso", tol=1e-2)
    used = model.fit(X[:300], y[:300]).class_atoms_
    assert used.sum() <= 66 and used.any(axis=1).all()


def test_robust_loss_ignores_corrupted_samples():
    rng = np.random.default_rng(1)
    X = np.eye(6)[np.arange(40) % 2] + 0.01 * rng.normal(size=(40, 6))
    X[[0, 2]] = [2, 0, 0, 3, 0, 0]
    leaks = [
        np.abs(model.fit(X, np.arange(40) % 2).components_[0, 3])
        for loss in ("squared", "lpq")
        for model in [StructuredDictionaryClassifier(2, loss=loss, normalize=False)]
    ]
    assert leaks[0] > 0.5 and leaks[1] < 0.02


@pytest.mark.parametrize("coding_alpha", [0.0, 0.01, 0.2])
def test_reconstruction_errors_match_cvxpy(coding_alpha):
    X, y = subspaces()
    model = StructuredDictionaryClassifier(16, coding_alpha=coding_alpha, normalize=False).fit(X, y)
    for used, error in zip(model.class_atoms_, model.reconstruction_errors(X[:1])[0], strict=True):
        z = cp.Variable(int(used.sum()))
        misfit = cp.norm(X[0] - z @ model.components_[used])
        cp.Problem(cp.Minimize(misfit + coding_alpha * cp.norm1(z))).solve(solver="CLARABEL")
        assert error == pytest.approx(misfit.value, rel=1e-3)


def test_a_class_without_atoms_is_reported():
    with pytest.warns(UserWarning, match="kept no atom"):
        StructuredDictionaryClassifier(alpha=1e3).fit(*subspaces())


def test_classes_that_share_all_atoms_are_reported():
    with pytest.warns(UserWarning, match="told apart"):
        StructuredDictionaryClassifier(8, alpha=1e-9, penalty="group_lasso").fit(*subspaces())


def test_a_product_of_variables_points_here():
    with pytest.raises(gs.ModelError, match="StructuredDictionaryClassifier"):
        gs.Variable((3, 2)) @ gs.Variable((2, 4))
