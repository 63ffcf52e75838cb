"""Write the files of one stored format, with the release that introduced it.

    PYTHONPATH=<release>:<release>/backends python tests/stored/make.py tests/stored/format_<n>

Use the oldest libraries that pyproject.toml admits, since theirs are the pickles that every later
version reads. Each file holds objects, and the plain numbers that the writing release gave for
them. Format 1 was written by commit e049a8a. Never rewrite the files of a released format.
"""

import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import scipy.sparse as sp
import sympy

import gsmodel as gs
from gsmodel import estimators

rng = np.random.default_rng(0)
A = rng.normal(size=(16, 6))
TRUTH = np.array([2.0, -1, 0, 0, 0, 0])
b = A @ TRUTH + 0.05 * rng.normal(size=16)


def regression(penalty=gs.group_lasso, data=b):
    x = gs.GroupVariable(6, list("uuvvww"), name="x")
    weight = gs.Parameter(nonneg=True, value=2.0, name="weight")
    return gs.Problem(gs.Minimize(gs.sum_squares(A @ x - data) + weight * penalty(x)))


def models():
    yield "regression", regression()
    yield "nonconvex", regression(gs.lpq)
    x = gs.GroupVariable(6, 2, name="x")
    limits = [gs.sum(x) == 0.5, x <= 1.5, A[:2] @ x >= -3, gs.norm(A @ x - b) <= 4]
    yield "constrained", gs.Problem(gs.Maximize(x[2] - gs.group_lasso(x)), limits)
    x = gs.GroupVariable(6, 2, nonneg=True, name="x")
    fit = gs.sum(gs.huber(sp.csr_array(A * (A > 0)) @ x - b, 0.5))
    yield "counted", gs.Problem(gs.Minimize(fit), [gs.group_l0(x) <= 1])
    z = gs.Variable(6, complex=True, name="z")
    yield "complex", gs.Problem(gs.Minimize(gs.sum_squares(A @ z - (1 + 1j) * b) + gs.norm1(z)))
    X = gs.Variable((4, 6), name="X")
    yield "spectral", gs.Problem(gs.Minimize(gs.sum_squares(X - A[:4]) + 3 * gs.norm_nuc(X)))
    x = gs.Variable(2, name="x")
    yield "infeasible", gs.Problem(gs.Minimize(gs.norm1(x)), [x >= 1, x <= 0])


def every_atom():
    """An unsolved problem with each kind of node, whose variables were set by hand."""
    x, X = gs.GroupVariable(6, gs.Groups.from_sizes([1, 2, 3])), gs.GroupVariable((3, 2), "rows")
    z, shape, t = gs.Variable(2, complex=True), gs.Parameter(value=0.7), sympy.Symbol("t")
    x.value, X.value, z.value = A[0], A[:3, :2], A[1, :2] + 1j * A[2, :2]
    joined = gs.hstack([gs.diff(x), gs.sum(X.T, axis=0), gs.real(z), gs.imag(gs.conj(z))])
    shaped = gs.geman, gs.laplace, gs.log_sum, gs.logarithm, gs.etp, gs.mcp, gs.scad, gs.capped_l1
    terms = [
        *(penalty(x, 0.7) for penalty in shaped),
        gs.capped_lp(X, shape),
        gs.capped_fraction(x, 0.5, 2),
        gs.capped_mcp(x, 0.5, 2),
        gs.p_shrinkage(gs.entries(X), 0.1, 0.5),
        gs.custom_penalty(x, sympy.log(1 + t), weights=[1, 0, 2]),
        gs.lpq(gs.grouped(x, gs.Groups.from_indices([[0, 1], [1, 2]])), p=1),
        gs.lr_loss(joined, 3),
        gs.norm(gs.multiply(A[3], x), "inf"),
        gs.sum(gs.logistic(A @ x)),
        gs.sum(gs.abs(gs.vstack([X, gs.reshape(x, (3, 2), order="F")]))),
        gs.sum(gs.square(X @ A[:2, :2] / shape)),
        gs.quad_form(x, A.T @ A),
    ]
    return gs.Problem(gs.Minimize(sum(terms)))


def problems():
    found = {}
    for name, problem in models():
        problem.solve()
        unjudged = pickle.loads(pickle.dumps(problem))
        certificate = problem.certificate
        found[name] = {
            "problems": (unjudged, problem),
            "status": problem.status,
            "value": problem.value,
            "values": [variable.value for variable in problem.variables()],
            "duals": [constraint.dual_value for constraint in problem.constraints],
            "certificate": (certificate.level, certificate.lower_bound, certificate.upper_bound),
            "solver": (problem.solver_stats.solver_name, problem.solver_stats.num_iters),
        }
    unsolved = every_atom()
    return {"solved": found, "unsolved": (unsolved, unsolved.objective.value)}


def instance(level, seed):
    problem = regression(data=A @ TRUTH + level * np.random.default_rng(seed).normal(size=16))
    return problem, TRUTH


def studies():
    problem = regression()
    (x,), (weight,) = problem.variables(), problem.parameters()
    results = {
        "path": gs.path(problem, weight, points=4),
        "validation": gs.cross_validate(problem, weight, points=4, folds=2),
        "comparison": gs.compare(problem, ["NATIVE", "CVXPY"], TRUTH),
        "curve": gs.recovery_curve(instance, [0.01, 10], trials=2, threshold=0.2),
    }
    # Tables are made from copies, so that the stored results have measured nothing yet.
    copies = pickle.loads(pickle.dumps(results))
    tables = {name: result.to_frame().to_dict("list") for name, result in copies.items()}
    return {"problem": problem, "results": results, "tables": tables, "x": results["path"][x]}


def fitted():
    labels = (b > 0).astype(int)
    fits = [
        (estimators.GroupSparseRegressor(list("uuvvww"), alpha=0.1, penalty=gs.mcp), b),
        (estimators.GroupSparseRegressorCV(gs.Groups.from_sizes([2, 4]), alphas=4, cv=2), b),
        (estimators.GroupSparseClassifier(2, alpha=0.05), labels),
        (estimators.GroupSparseClassifierCV(2, alphas=4, cv=2), labels),
        (estimators.GroupFeatureSelector(2), b),
        (estimators.OutlierPursuit(), None),
        (estimators.StructuredDictionaryClassifier(n_atoms=2), labels),
    ]
    methods = "predict", "predict_proba", "decision_function", "transform"
    found = {}
    for model, y in fits:
        model.fit(A, y)
        outputs = {name: getattr(model, name)(A) for name in methods if hasattr(model, name)}
        found[type(model).__name__] = {"model": model, "X": A, "y": y, "outputs": outputs}
    return found


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    (folder / "problems.pickle").write_bytes(pickle.dumps(problems()))
    (folder / "studies.pickle").write_bytes(pickle.dumps(studies()))
    joblib.dump(fitted(), folder / "estimators.joblib")
