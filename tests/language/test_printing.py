"""Models print as mathematics."""

import numpy as np

import gsmodel as gs


def model():
    x, lam = gs.GroupVariable(4, 2), gs.Parameter(value=0.5)
    cost = gs.sum_squares(np.ones((3, 4)) @ x - np.ones(3)) + lam * gs.group_lasso(x)
    return gs.Problem(gs.Minimize(cost), [x[1:] >= 0])


def test_plain_text():
    assert str(model()).splitlines() == [
        "minimise    ‖A x − b‖₂² + λ·Σ_g ‖x_g‖₂",
        "subject to  x[1:] ≥ 0",
        "where       A: 3×4 matrix",
        "            x: unknown vector of length 4 in 2 groups",
        "            b: vector of length 3",
        "            λ: parameter, 0.5",
    ]


def test_latex_is_balanced():
    latex = model()._repr_latex_()
    assert all(part in latex for part in (r"\lambda", r"\sum_g", r"\ge"))
    assert latex.count("{") == latex.count("}")
    assert latex.count(r"\left") == latex.count(r"\right")


def test_brackets_keep_the_meaning():
    x, y = gs.Variable(2, name="x"), gs.Variable(2, name="y")
    assert str(np.eye(2) @ (x - 2 * y)) == "A (x − 2·y)"
    assert str(x - (y - 3 * x)[::-1]) == "x − (y − 3·x)[::-1]"


def test_names_are_inert_in_latex():
    latex = gs.Variable(name=r"<b>$\input{a}")._repr_latex_()
    assert not any(part in latex[1:-1] for part in ("<", "$", r"\input"))


def test_long_models_are_cut_short():
    x = gs.Variable(500)
    problem = gs.Problem(gs.Minimize(sum(gs.abs(e) for e in x)), [e >= 0 for e in x])
    assert "…" in str(problem)
    assert len(str(problem)) < 1000
