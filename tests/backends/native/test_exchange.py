"""The search on nearly parallel columns, against the true support and against enumeration."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from deconvolutions import MODELS, Deconvolution
from gsmodel import datasets
from gsmodel_backends.native.design import Design
from gsmodel_backends.native.exchange.fidelity import Fidelity
from gsmodel_backends.native.exchange.gains import Gains
from gsmodel_backends.native.exchange.pool import Pool
from gsmodel_backends.native.exchange.refit import least_squares as refit
from gsmodel_backends.native.exchange.surrogate import Surrogate


def least_squares(A, B):
    return np.linalg.norm(A @ np.linalg.lstsq(A, B, rcond=None)[0] - B) ** 2


def best_subset(A, B, groups, k):
    X = gs.GroupVariable((A.shape[1], B.shape[1]), groups, complex=np.iscomplexobj(B))
    return gs.Problem(gs.Minimize(gs.sum_squares(A @ X - B)), [gs.group_l0(X) <= k]), X


@pytest.mark.parametrize("name", MODELS)
def test_every_class_of_model_is_as_good_as_on_the_true_spikes(name):
    case = Deconvolution(name, seed=0)
    assert case.problem.solve() <= case.value_on_the_true_support() * (1 + 1e-4)
    assert case.problem.status == "optimal"


@pytest.mark.parametrize(
    ("make", "rows"),
    [
        (lambda: datasets.brain_sources(active=4), 1),
        (lambda: datasets.brain_sources(orientation="free", normalize=None), 3),
        (lambda: datasets.directions_of_arrival(active=5), 1),
        (lambda: datasets.blurred_spikes(tasks=2, width=0.08), 1),
        (lambda: datasets.mixed_spectra(), 1),
    ],
)
def test_no_worse_than_least_squares_on_the_true_sources(make, rows):
    data = make()
    problem, _ = best_subset(data.A, data.b, gs.Groups.of_rows(rows), len(data.support))
    true = np.isin(np.arange(data.A.shape[1]) // rows, data.support)
    assert problem.solve() <= least_squares(data.A[:, true], data.b) * (1 + 1e-8)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([1, 3, 12]))
def test_three_close_spikes_are_the_best_three(seed, tasks):
    data = datasets.blurred_spikes(25, 30, tasks, 3, width=0.1, separation=0, snr=25, seed=seed)
    B = data.b.reshape(25, tasks)
    triples = itertools.combinations(range(30), 3)
    least = min(least_squares(data.A[:, triple], B) for triple in triples)
    assert best_subset(data.A, B, "rows", 3)[0].solve() == pytest.approx(least)


@pytest.mark.parametrize("kind", ["sparse", "operator"])
@pytest.mark.parametrize("model", ["price", "count", "ball"])
def test_more_spikes_than_one_pool_holds(kind, model):
    rng, n, count = np.random.default_rng(0), 2100 if kind == "operator" else 900, 28
    lags = np.arange(-20, 21)
    wavelet = (1 - (lags / 4) ** 2) * np.exp(-((lags / 4) ** 2) / 2)
    A = sp.diags_array(list(wavelet / np.linalg.norm(wavelet)), offsets=lags, shape=(n, n)).tocsr()
    spikes = 30 * np.arange(1, count + 1) + rng.integers(-11, 12, count)
    noise = 0.01 * rng.standard_normal(n)
    b = A[:, spikes] @ (rng.choice([-1, 1], count) * rng.uniform(1, 2, count)) + noise
    x = gs.GroupVariable(n, 1)
    r = (A if kind == "sparse" else gs.operator(aslinearoperator(A))) @ x - b
    cost, *constraints = {
        "price": [gs.sum_squares(r) + 0.02 * gs.lpq(x)],
        "count": [gs.sum_squares(r), gs.group_l0(x) <= count],
        "ball": [gs.group_l0(x), gs.norm(r) <= np.linalg.norm(noise)],
    }[model]
    gs.Problem(gs.Minimize(cost), constraints).solve()
    assert np.array_equal(x.support, spikes)


@pytest.mark.parametrize("seed", range(3))
def test_one_near_twin_among_independent_columns(seed):
    data = datasets.group_sparse(200, 1000, 1, 12, normalize="columns", noise=0, seed=seed)
    rng, A = np.random.default_rng(seed), data.A.copy()
    weakest = data.support[np.argmin(np.abs(data.x[data.support]))]
    twin = np.setdiff1d(np.arange(1000), data.support)[0]
    A[:, twin] = A[:, weakest] + 0.002 * rng.standard_normal(200)
    problem, X = best_subset(A, data.b[:, None], "rows", 12)
    problem.solve()
    assert np.array_equal(X.support, data.support)


@pytest.mark.parametrize(("of_A", "of_b"), [(1e9, 1e-9), (1e-9, 1e-9), (1.0, 1e12)])
def test_units_change_nothing(of_A, of_b):
    data = datasets.blurred_spikes()
    plain, X = best_subset(data.A, data.b, "rows", 4)
    scaled, Y = best_subset(of_A * data.A, of_b * data.b, "rows", 4)
    assert scaled.solve() == pytest.approx(of_b**2 * plain.solve(), rel=1e-7)
    assert np.array_equal(X.support, Y.support)


@pytest.mark.parametrize("sizes", [[1] * 9, [3] * 7, [1, 6, 2, 1, 3, 7, 2]])
def test_gains_are_those_of_refitting(sizes):
    rng, owners = np.random.default_rng(0), np.arange(len(sizes)).repeat(sizes)
    A = np.cumsum(rng.standard_normal((40, len(owners))), axis=1)
    B = rng.standard_normal((40, 3))
    form = best_subset(A, B, owners, 3)[0]._compiler.form()[0]
    fidelity = Fidelity.of(form)
    design = Design(fidelity.data, [form.constraints[0].count])
    groups, members = np.arange(len(sizes)), (1, 2, 5)
    model = Surrogate(form, fidelity, design)
    pool = Pool(model, np.zeros((len(owners), 3)), design.offset, groups, groups[:0])
    (fit,) = refit(pool, [members])
    costs, table = Gains(pool)(fit, priced=False)

    def error(support):
        return least_squares(A[:, np.isin(owners, list(support))], B)

    assert fit.value == pytest.approx(error(members))
    for place, leaving in enumerate([*members, None]):
        rest = set(members) - {leaving}
        assert np.r_[costs, 0][place] == pytest.approx(error(rest) - fit.value, abs=1e-8)
        for group in set(groups) - set(members):
            assert table[place, group] == pytest.approx(
                error(rest) - error(rest | {group}), rel=1e-5
            )


def test_a_count_of_groups_finer_than_the_penalty():
    data = datasets.group_sparse(12, 6, 1, 2, normalize="columns", noise=0.01)
    x = gs.Variable(6)
    cost = gs.sum_squares(data.A @ x - data.b) + 1e-3 * gs.capped_l1(gs.grouped(x, 6), 0.1)
    value = gs.Problem(gs.Minimize(cost), [gs.group_l0(gs.entries(x)) <= 2]).solve()
    assert value == pytest.approx(least_squares(data.A[:, data.support], data.b) + 1e-3)


def test_wide_groups_of_similar_columns_are_all_found():
    rng = np.random.default_rng(0)
    A = np.tile(rng.standard_normal((300, 50)), 8) + 0.4 * rng.standard_normal((300, 400))
    b = A[:, :250] @ rng.standard_normal(250)
    x = gs.GroupVariable(400, 50)
    gs.Problem(gs.Minimize(gs.sum(gs.huber(A @ x - b, 1)) + gs.lpq(x))).solve()
    assert list(x.support) == [0, 1, 2, 3, 4]
