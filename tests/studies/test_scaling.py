"""Many workers give the serial results. The cluster is made of processes, on loopback only."""

import os
import signal
from functools import partial

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import gsmodel as gs
from gsmodel import datasets
from gsmodel.linear.distributed import DaskMatrix
from gsmodel.studies.running import run_tasks

DATA = datasets.group_sparse(100, 1600, 4, 3, noise=0.01, normalize="columns")
PENALTIES = {"convex": gs.group_lasso, "nonconvex": gs.lpq}


@pytest.fixture(scope="module")
def cluster():
    # Two tests kill a worker each, and neither counts on its coming back.
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=3,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
        ) as local,
        Client(local, timeout=120, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(cluster):
    def expire(*_):
        raise TimeoutError("The cluster did not finish in time.")

    previous = signal.signal(signal.SIGALRM, expire)
    signal.alarm(240)
    with cluster.as_current(), dask.config.set(scheduler=cluster):
        yield cluster
    signal.alarm(0)
    signal.signal(signal.SIGALRM, previous)


def model(A, penalty=gs.group_lasso):
    x, lam = gs.GroupVariable(1600, 4), gs.Parameter(nonneg=True, value=0.3)
    return gs.Problem(gs.Minimize(gs.sum_squares(A @ x - DATA.b) + lam * penalty(x))), x, lam


def studies(n_jobs, **options):
    def planted(active, seed):
        data = datasets.group_sparse(20, 40, 2, active, seed=seed)
        x = gs.GroupVariable(40, 2)
        cost = gs.sum_squares(data.A @ x - data.b) + 0.01 * gs.group_lasso(x)
        return gs.Problem(gs.Minimize(cost)), data.x

    problem, x, lam = model(DATA.A)
    validated = gs.cross_validate(problem, lam, [1, 0.3], folds=3, n_jobs=n_jobs, **options)
    table = gs.compare({"a": problem, "b": problem}, n_jobs=n_jobs)
    curve = gs.recovery_curve(planted, [1, 3], trials=2, n_jobs=n_jobs)
    return validated.errors, validated.path[x], table["b"].values[x], curve.errors["problem"]


def assert_serial(results, **options):
    with threadpool_limits(1):
        for parallel, serial in zip(results, studies(1, **options), strict=True):
            np.testing.assert_allclose(parallel, serial, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_joblib_matches_serial(backend):
    with joblib.parallel_config(backend=backend), threadpool_limits(1):
        assert_serial(studies(2))


def test_threads_do_not_oversubscribe_blas():
    def threads():
        return max(pool["num_threads"] for pool in threadpool_info())

    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        before = threads()
        assert run_tasks([threads] * 4, 2, "", False) == [1] * 4
        assert threads() == before


def test_studies_survive_a_killed_worker(client, tmp_path):
    workers = set(client.run(os.getpid).values())

    def kill_once(marker, _):
        assert os.getpid() in workers or marker.exists()
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)

    with joblib.parallel_config(backend="dask"):
        results = studies(-1, callback=partial(kill_once, tmp_path / "killed"))
        assert_serial(results, callback=lambda _: None)
    assert len(workers - set(client.run(os.getpid).values())) == 1


@pytest.mark.parametrize("kind", PENALTIES)
def test_a_dask_matrix_stays_on_the_workers(client, kind, monkeypatch):
    gathered, columns = [], DaskMatrix.columns
    monkeypatch.setattr(DaskMatrix, "columns", lambda A, at: gathered.extend(at) or columns(A, at))
    array = client.persist(da.from_array(DATA.A, chunks=(50, 800)))
    problem, x, _ = model(gs.operator(array), PENALTIES[kind])
    local, expected, _ = model(DATA.A, PENALTIES[kind])
    assert problem.solve(tol=1e-9) == pytest.approx(local.solve(tol=1e-9), rel=1e-8)
    np.testing.assert_allclose(x.value, expected.value, atol=1e-6)
    assert 0 < len(set(gathered)) <= 200


def test_folds_of_a_dask_matrix_run_beside_their_client(client):
    problem, _, lam = model(gs.operator(client.persist(da.from_array(DATA.A, chunks=(100, 1600)))))
    found = gs.cross_validate(problem, lam, [100], folds=2, n_jobs=2)
    assert found.mean == pytest.approx([np.mean(DATA.b**2)])


def test_a_dask_matrix_survives_a_killed_worker(client):
    array = client.persist(da.from_array(DATA.A, chunks=(50, 800)))
    problem, x, _ = model(gs.operator(array))
    address = next(iter(client.who_has(array).values()))[0]
    victims = [client.run(os.getpid)[address]]

    def kill_once(progress):
        if victims:
            assert progress.residual > 1e-9
            os.kill(victims.pop(), signal.SIGKILL)

    problem.solve(tol=1e-9, callback=kill_once)
    survived = x.value
    problem.solve(tol=1e-9, warm_start=False)
    assert not victims
    np.testing.assert_array_equal(survived, x.value)


@pytest.mark.parametrize("dtype", [np.float32, int, complex])
def test_the_leaf_is_its_matrix(dtype):
    rng = np.random.default_rng(0)
    A = (9 * rng.standard_normal((7, 9))).astype(dtype) * (1 + 2j if dtype is complex else 1)
    X, y = rng.standard_normal((9, 2)), rng.standard_normal(7)
    with dask.config.set(scheduler="synchronous"):
        leaf = DaskMatrix(da.from_array(A, chunks=(3, 4)))
        np.testing.assert_allclose(leaf.matvec(X), A @ X)
        np.testing.assert_allclose(leaf.rmatvec(y), A.conj().T @ y)
        np.testing.assert_array_equal(leaf.columns(np.array([8, 0, 8])), A[:, [8, 0, 8]])
        np.testing.assert_allclose(leaf.column_squares(), (abs(A) ** 2).sum(axis=0), rtol=1e-6)
        for bad in (da.ones(3), da.full((2, 2), np.nan), da.ones((2, 2))[da.ones(2) > 0]):
            with pytest.raises(gs.ModelError, match="Dask array"):
                gs.operator(bad)


def test_a_hard_search_leaves_a_dask_matrix_where_it_is(monkeypatch):
    gathered, columns = [], DaskMatrix.columns
    monkeypatch.setattr(DaskMatrix, "columns", lambda A, at: gathered.extend(at) or columns(A, at))
    data = datasets.group_sparse(100, 1600, 4, 12, noise=0.01, normalize="columns")
    A, x = gs.operator(da.from_array(data.A, chunks=(100, 800))), gs.GroupVariable(1600, 4)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - data.b) + 0.02 * gs.lpq(x)))
    with dask.config.set(scheduler="synchronous"):
        problem.solve()
    assert problem.solver_stats.extra_stats["best_start"] == "message passing"
    assert len(set(gathered)) <= 200
