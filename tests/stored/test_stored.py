"""Files of every earlier format give what their release gave, and a newer format is refused."""

import copy
import io
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from sklearn.base import clone

import gsmodel as gs
from gsmodel import storage

FOLDERS = sorted(Path(__file__).parent.glob("format_*"))


def through_joblib(thing):
    joblib.dump(thing, stream := io.BytesIO())
    return joblib.load(io.BytesIO(stream.getvalue()))


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture(params=[lambda thing: thing, through_joblib], ids=["as_stored", "stored_again"])
def load(request, folder):
    return lambda name: request.param(joblib.load(folder / name))


def test_solved_problems_keep_their_results_and_solve_again(load):
    for then in load("problems.pickle")["solved"].values():
        for problem in then["problems"]:
            assert (problem.status, problem.value) == (then["status"], then["value"])
            assert_equal([variable.value for variable in problem.variables()], then["values"])
            assert_equal([c.dual_value for c in problem.constraints], then["duals"])
            stats, certificate = problem.solver_stats, problem.certificate
            assert (stats.solver_name, stats.num_iters) == then["solver"]
            level, *bounds = then["certificate"]
            assert certificate.level == level
            found = np.array([certificate.lower_bound, certificate.upper_bound], float)
            assert_allclose(found, np.array(bounds, float), rtol=1e-4)
            assert str(problem) and str(certificate) and problem.explain()
        assert problem.solve(warm_start=False) == pytest.approx(then["value"], rel=1e-5)
        for constraint, dual in zip(problem.constraints, then["duals"], strict=True):
            if dual is not None:
                assert_allclose(constraint.dual_value, dual, atol=1e-3)


def test_a_parameter_still_drives_its_problem(load):
    problem = load("problems.pickle")["solved"]["regression"]["problems"][1]
    (x,), (weight,) = problem.variables(), problem.parameters()
    assert list(x.groups.labels) == ["u", "v", "w"] and x.value.any()
    weight.value = 1e6
    problem.solve()
    assert not x.value.any()


def test_every_kind_of_node_keeps_its_meaning(load):
    problem, value = load("problems.pickle")["unsolved"]
    assert problem.status is None and str(problem)
    assert problem.objective.value == pytest.approx(value, rel=1e-12)
    with pytest.warns(gs.ConvergenceWarning):
        assert problem.solve(max_iter=1) <= value * (1 + 1e-12)


def test_study_results_keep_their_tables_and_their_variables(load):
    then = load("studies.pickle")
    for name, result in then["results"].items():
        frame = result.to_frame()
        for column, cells in then["tables"][name].items():
            assert list(frame[column]) == pytest.approx(cells, nan_ok=True)
        assert repr(result) and result._repr_html_()
    (x,), (weight,) = then["problem"].variables(), then["problem"].parameters()
    path, validation = then["results"]["path"], then["results"]["validation"]
    assert_equal(path[x], then["x"])
    path.assign(path.select("bic"))
    assert x.support[0] == 0
    validation.assign()
    assert weight.value == validation.value
    assert then["results"]["comparison"][0].values[x].shape == (6,)


def test_estimators_predict_as_they_did_and_fit_again(load):
    for then in load("estimators.joblib").values():
        model = then["model"]
        for method, output in then["outputs"].items():
            assert_allclose(getattr(model, method)(then["X"]), output, rtol=1e-6, atol=1e-9)
        assert repr(clone(model)) == repr(model)
        model.fit(then["X"], then["y"])


@pytest.fixture
def things(folder):
    studies = joblib.load(folder / "studies.pickle")
    models = [then["model"] for then in joblib.load(folder / "estimators.joblib").values()]
    problem = studies["problem"]
    return [problem, *problem.variables(), *studies["results"].values(), *models]


def test_a_newer_format_is_refused_before_any_of_its_classes_is_met(things, monkeypatch):
    for thing in things:
        with monkeypatch.context() as newer:
            newer.setattr(storage, "FORMAT", storage.FORMAT + 1)
            stored = pickle.dumps(thing, protocol=0)
        name = type(thing).__name__.encode()
        assert name in stored
        with pytest.raises(gs.ModelError, match=r"newer gsmodel.*Upgrade"):
            pickle.loads(stored.replace(name, b"Unknown"))


def test_the_number_is_in_the_file_and_not_on_the_object(things):
    for thing in things:
        assert thing.__getstate__()["_format"] == storage.FORMAT
        for twin in copy.copy(thing), copy.deepcopy(thing), pickle.loads(pickle.dumps(thing)):
            assert type(twin) is type(thing) and vars(twin).keys() == vars(thing).keys()


def test_a_problem_solves_from_a_memory_mapped_file(tmp_path):
    x = gs.Variable(3)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(np.eye(3) @ x - [2, 0, -3]) + gs.norm1(x)))
    problem.solve()
    joblib.dump(problem, tmp_path / "problem.joblib")
    assert joblib.load(tmp_path / "problem.joblib", mmap_mode="r").solve() == pytest.approx(4.5)
