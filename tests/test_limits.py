"""Refusals past each limit, under a cap on memory and CPU; threads; names that stay text."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel import limits

#: Each would take minutes or gigabytes if it were attempted. The value is the advice to expect.
PAST_A_LIMIT = {
    "gs.Variable((10**6, 10**6))": "Split the model",
    "nested(x, limits.MAX_EXPRESSION_DEPTH + 1, lambda e: e[::-1])": "Build one matrix",
    "fit(nested(x, limits.MAX_OPERATOR_DEPTH + 1, identity.__matmul__)).solve()": "one operator",
    "gs.quad_form(gs.Variable(10**5), banded)": "sum_squares(F @ e)",
    "fit(A @ gs.Variable((1000, 1000))).solve('CVXPY')": "These accept it: NATIVE",
    "fit(A @ gs.Variable((1000, 1000))).to_cvxpy()": "30,000,000 entries",
    "fit(X, gs.norm_nuc(X)).solve('CVXPY')": "These accept it: ALTERNATING",
    "fit(A @ y, gs.group_l0(y)).solve('EXACT')": "These accept it: NATIVE",
    "fit(gs.Variable(10**6)).solve('EXACT')": "These accept it: NATIVE",
}
CAPPED = """
import os, resource, sys
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
import numpy as np, scipy.sparse as sp, scipy.sparse.linalg
import gsmodel as gs
from gsmodel import limits

def nested(e, times, step):
    for _ in range(times):
        e = step(e)
    return e

def fit(e, penalty=0):
    return gs.Problem(gs.Minimize(gs.sum_squares(e - 1) + penalty))

x, y, X = gs.Variable(3), gs.GroupVariable(1000, 2), gs.Variable((1000, 1000))
A = np.ones((1000, 1000))
identity = gs.operator(sp.linalg.aslinearoperator(np.eye(3)))
banded = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(10**5, 10**5))
for case in sys.argv[1:]:
    try:
        eval(case)
        print("accepted")
    except gs.Error as error:
        print(repr(str(error)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_past_a_limit_the_refusal_is_cheap_and_names_an_alternative():
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *PAST_A_LIMIT], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for (case, advice), message in zip(PAST_A_LIMIT.items(), done.stdout.splitlines(), strict=True):
        assert advice in message, case


def nearest(e, target):
    problem = gs.Problem(gs.Minimize(gs.sum_squares(e - target)))
    problem.solve()
    return problem


def test_an_expression_just_within_the_depth_limit_solves_and_prints():
    e = x = gs.Variable(3)
    for _ in range(limits.MAX_EXPRESSION_DEPTH // 2 - 5):
        e = np.eye(3) @ e[::-1]
    assert "minimise" in str(nearest(e, [1, 2, 3]))
    assert x.value == pytest.approx([3, 2, 1])


def test_operators_just_within_their_depth_limit_solve():
    e = x = gs.Variable(3)
    flip = gs.operator(aslinearoperator(np.eye(3)[::-1]))
    for _ in range(limits.MAX_OPERATOR_DEPTH - 5):
        e = flip @ e
    nearest(e, [1, 2, 3])
    assert x.value == pytest.approx([3, 2, 1])


def test_a_diagonal_quadratic_form_has_no_limit_on_its_order():
    n = 2 * limits.MAX_DENSE_ORDER
    x = gs.Variable(n)
    x.value = np.ones(n)
    assert gs.quad_form(x, 2 * sp.eye_array(n)).value == pytest.approx(2 * n)


def test_separate_problems_solve_from_threads_as_they_do_alone():
    rng = np.random.default_rng(0)
    A, targets = rng.normal(size=(12, 8)), rng.normal(size=(2, 12))
    cases = [(None, gs.group_lasso), (None, gs.lpq), ("CVXPY", gs.group_lasso)]
    cases += [("CVXPY", gs.norm1), ("EXACT", gs.group_l0), ("IRLS_TH", gs.lpq)]

    def solve(job):
        (solver, penalty), b = job
        x = gs.GroupVariable(8, 2)
        problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - b) + 0.5 * penalty(x)))
        return problem.solve(solver), x.value.tolist(), problem.certificate.level

    jobs = [(case, b) for case in cases for b in targets]
    alone = list(map(solve, jobs))
    filters, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            assert list(pool.map(solve, jobs)) == alone
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == filters


AWKWARD = ["<b>bold</b>", r"$\frac{1}{$", r"\textbf{x}", "50% & #1 ^~", "_hidden", "a}b{\n"]


def labelled(name):
    x = gs.GroupVariable(4, [name, name, "plain", "plain"], name=name)
    lam = gs.Parameter(nonneg=True, value=0.1, name=name)
    residual = gs.Constant(np.eye(4), name) @ x - [1, 2, 0, 1]
    return gs.Problem(gs.Minimize(gs.sum_squares(residual) + lam * gs.group_lasso(x))), x, lam


@pytest.mark.parametrize("name", AWKWARD)
def test_names_add_no_markup_to_latex(name):
    def markup(name):
        problem, x, _ = labelled(name)
        turned = gs.operator(aslinearoperator(np.eye(4)), name) @ x
        text = "".join(part._repr_latex_() for part in (problem, x, turned, turned <= 1))
        return [c for c in text.replace(r"}\_\text{", "") if c in "\\{}$%&#^~<>_\n"]

    assert markup(name) == markup("harmless")


@pytest.mark.parametrize("name", AWKWARD[:2])
def test_names_add_no_markup_to_html(name):
    def tags(name):
        problem, _, lam = labelled(name)
        tables = gs.compare({name: problem}), gs.path(problem, lam, [1.0, 0.1])
        return [table._repr_html_().count("<") for table in tables]

    assert tags(name) == tags("harmless")


def test_names_are_drawn_as_they_are_in_plots():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    x = gs.GroupVariable(len(AWKWARD), AWKWARD)
    x.value = np.ones(len(AWKWARD))
    ax = gs.plot.group_norms(dict.fromkeys(AWKWARD, x), ax=figure.subplots())
    figure.draw_without_rendering()  # mathtext would raise on the unfinished fraction
    for texts in (ax.get_legend().get_texts(), ax.get_xticklabels()):
        shown = {t.get_text().replace(r"\$", "$").lstrip("\N{ZERO WIDTH SPACE}") for t in texts}
        assert shown == set(AWKWARD)
