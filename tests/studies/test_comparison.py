import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import binomtest

import gsmodel as gs
from gsmodel import datasets

DATA = datasets.group_sparse(30, 48, 3, 2, noise=0.02, normalize="columns")
AWKWARD = r"_<b>$\frac$ & co"


@pytest.fixture
def models():
    x, lam = gs.GroupVariable(48, 3), gs.Parameter(nonneg=True, value=0.05, name=AWKWARD)
    loss = gs.sum_squares(DATA.A @ x - DATA.b)
    costs = {AWKWARD: gs.group_lasso(x), "lpq": gs.lpq(x)}
    return {name: gs.Problem(gs.Minimize(loss + lam * c)) for name, c in costs.items()}, x, lam


def test_rows_match_separate_cold_solves(models):
    problems, x, _ = models
    x.value = np.ones(48)
    table = gs.compare(problems, truth=DATA.x)
    assert (x.value == 1).all()
    assert all(problem.status is None for problem in problems.values())
    for name, problem in problems.items():
        run = table[name]
        assert run.objective == problem.solve(warm_start=False)
        np.testing.assert_array_equal(run.values[x], x.value)
        hits = len(set(x.support) & set(DATA.support))
        assert (run.active, run.recall) == (len(x.support), hits / 2)
        assert run.precision == hits / len(x.support)
        assert run.fit == pytest.approx(np.linalg.norm(DATA.A @ x.value - DATA.b))
        assert run.error == pytest.approx(np.linalg.norm(x.value - DATA.x) / np.linalg.norm(DATA.x))
        assert run.certificate == problem.certificate.level
    assert list(table.to_frame()["name"]) == list(problems)


def test_a_failure_is_a_row_and_names_stay_text(models):
    problems, x, _ = models
    problems["empty"] = gs.Problem(gs.Minimize(gs.group_lasso(x)), [x >= 1, x <= 0])
    table = gs.compare(problems, [None, "IRLS_TH"], {x: DATA.x})
    assert [run.status for run in table][:5] == [
        "optimal",
        "failed",
        *["optimal"] * 2,
        "infeasible",
    ]
    assert "cannot solve" in table[AWKWARD, "irls_th"].message
    assert table["lpq", None] is table["lpq", "NATIVE"] is table[2]
    assert AWKWARD in str(table)
    assert "<b>" not in table._repr_html_()
    assert "&lt;b&gt;" in table._repr_html_()
    with pytest.raises(KeyError, match="2 runs"):
        table["lpq"]
    for arguments in (({},), ({"a": x},), (problems, []), (problems, None, np.ones(3))):
        with pytest.raises(gs.ModelError):
            gs.compare(*arguments)


def planted(active, seed):
    data = datasets.group_sparse(16, 32, 2, active, noise=0, seed=seed)
    x = gs.GroupVariable(32, 2)
    return {AWKWARD: gs.Problem(gs.Minimize(gs.group_lasso(x)), [data.A @ x == data.b])}, data.x


def test_recovery_curve(capsys):
    curve = gs.recovery_curve(planted, [1, 5, 12], trials=5, progress=True)
    assert "recovery curve" in capsys.readouterr().err
    assert list(curve.rates[AWKWARD][[0, 2]]) == [1, 0]
    for rate, interval in zip(curve.rates[AWKWARD], curve.intervals[AWKWARD], strict=True):
        expected = binomtest(round(5 * rate), 5).proportion_ci(method="wilson")
        np.testing.assert_allclose(interval, expected, atol=1e-12)
    assert len(curve.to_frame()) == 3
    with pytest.warns(UserWarning, match="2 of 2 solves"):
        failing = gs.recovery_curve(planted, [1], trials=2, solvers="IRLS_TH")
    assert failing.rates[AWKWARD] == [0]
    with pytest.raises(gs.ModelError, match="pair"):
        gs.recovery_curve(lambda level, seed: None, [1])


def test_plots_show_the_numbers_and_keep_names_as_text(models):
    problems, x, lam = models
    table = gs.compare(problems, truth=DATA.x)
    validated = gs.cross_validate(problems[AWKWARD], lam, [1, 0.1, 0.01], folds=2)
    curve = gs.recovery_curve(planted, [1, 12], trials=1)
    norms, path_norms = x.groups.norms(table["lpq"].values[x]), validated.path.group_norms()
    t, y = 3 * np.linspace(0, 1, 600) ** 2, np.linspace(0, 3, 1201)
    cases = [
        (gs.plot.penalties, {AWKWARD: 2 * gs.lpq(x)}, 2 * np.sqrt(t)),
        (gs.plot.proxes, {AWKWARD: gs.group_lasso(x)}, np.maximum(y - 1, 0)),
        (gs.plot.group_norms, table, norms[norms > 0]),
        (gs.plot.convergence, table, [max(r.residual, 2**-52) for r in table["lpq"].history]),
        (gs.plot.path, validated.path, path_norms[:, path_norms.any(axis=0)][:, -1]),
        (gs.plot.validation, {AWKWARD: validated}, [validated.mean.min()]),
        (gs.plot.recovery, curve, [1, 0]),
    ]
    figure = Figure()
    for (plot, result, last_line), ax in zip(cases, figure.subplots(7), strict=True):
        assert plot(result, ax=ax) is ax
        np.testing.assert_allclose(ax.lines[-1].get_ydata(), last_line, atol=1e-12)
        texts = [ax.xaxis.label, *(ax.get_legend().get_texts() if ax.get_legend() else ())]
        assert any(r"_<b>\$\frac\$" in text.get_text() for text in texts)
        with pytest.raises(gs.ModelError):
            plot(3.0, ax=ax)
    figure.savefig(io.BytesIO(), format="png", dpi=30)  # as mathtext, the name would not parse


def test_importing_loads_no_engine():
    heavy = {"matplotlib", "joblib", "tqdm", "dask", "pandas"}
    code = f"import sys, gsmodel; gsmodel.plot.path; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)
