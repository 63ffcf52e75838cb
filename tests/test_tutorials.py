"""The notebooks run, what their prose says is true, and their stored outputs are fit to read."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

TUTORIALS = Path(__file__).parents[1] / "tutorials"
NOTEBOOKS = sorted(TUTORIALS.glob("*.ipynb"))
MAX_BYTES = 250_000

#: By the first letter of its name: each notebook's conclusions, run as one more cell.
CLAIMS = {
    "a": """
convex, concave = table
assert np.isclose(convex.objective, reference.value) and convex.active == 8
assert concave.precision == concave.recall == 1 and concave.error < convex.error
assert (convex.certificate, concave.certificate) == ("global", "local_minimum")
""",
    "b": """
convex, concave = chosen.values()
assert concave.mean.min() < convex.mean.min()
assert concave.path.active[concave.index] == 4 < convex.path.active[convex.index]
convex, concave = curve.rates.values()
assert convex[0] == concave[0] == 1 and convex[2] < 0.5 < concave[2]
""",
    "c": """
squares, huber, l1, linf = (np.median(errors, axis=1) for errors in trials.errors.values())
assert max(squares[0], huber[0]) < linf[0]
assert linf[1] < min(squares[1], huber[1], l1[1])
assert 3 * max(huber[2], l1[2]) < squares[2] < linf[2]
""",
    "d": """
free, bounded, capped = table
assert free.error > bounded.error > 0.3 and capped.precision == capped.recall == 1
blurred, convex, concave = (datasets.psnr(v, images["original"]) for v in [*images.values()][1:])
assert blurred < 30 < convex < concave and len(w.support) == 724
""",
    "e": """
groups, entries, both = table
assert both.precision == both.recall == 1 and both.error < min(groups.error, entries.error)
alone, tied, concave = joint
assert 0.5 * alone.error > tied.error and concave.error < 0.02 and concave.active == 10
""",
    "f": """
assert all(accuracy(ours) > accuracy(theirs) for theirs, ours in zip(*chosen.values()))
assert set(ranked[:6]) == set(strangers)
assert dictionary.score(test, y_test) > np.mean(nearest == y_test)
""",
    "g": """
assert levels == {("optimal", "local_minimum")} and max(ends) > 1.2 * min(ends)
assert np.allclose([default, min(ends)], proved) and list(x.support) == list(data.support)
""",
    "h": """
convex, concave = table
assert concave.precision == concave.recall == 1 and concave.error < 0.4 * convex.error
plain, heavy = runs.values()
assert np.isclose(plain.value, heavy.value) and heavy.certificate.level == "local_minimum"
assert heavy.solver_stats.num_iters < plain.solver_stats.num_iters / 2
""",
    "i": """
assert cosines[twin] > 0.98 and millimetres[twin] < 10
for data, estimates, many in (fixed, fixed_estimates, 4), (free, free_estimates, 7):
    convex, concave = (np.flatnonzero(v.reshape(1000, -1).any(axis=1)) for v in estimates.values())
    assert list(concave) == list(data.support) and len(convex) >= many
    assert data is free or set(convex) > set(data.support)
    convex, concave = (np.linalg.norm(v - data.x) for v in estimates.values())
    assert concave < 0.5 * convex
""",
    "j": """
assert convex.certificate.level == "global"
before, flat, curved = (datasets.psnr(v, clean) for v in [*denoised.values()][1:])
assert before + 7 < flat < curved < flat + 1
before, flat, curved = (datasets.psnr(v, phantom) for v in [*scans.values()][1:])
assert before + 10 < flat < curved - 10
""",
    "k": """
scores = [model.score(later, later_y) for model in models.values()]
assert max(scores) - min(scores) < 0.02
convex, gradual, jumping = (set(model.active_groups_) for model in models.values())
assert jumping == {"area", "garden", "district", "heating"} < gradual and jumping < convex
assert comparison["MCP"].active == comparison["ℓ2,½"].active == 4
""",
    "l": """
convex, concave = table
assert concave.precision == concave.recall == 1 and concave.error < 0.1 and convex.active > 5
""",
    "m": """
convex, concave = table
assert np.isclose(problem.value, reference) and np.count_nonzero(z.value) < 60
assert concave.precision == concave.recall == 1 and concave.active == 6 < convex.active
""",
}

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def figures(notebook):
    return sum("image/png" in output.get("data", ()) for output in outputs(notebook))


def test_every_notebook_has_its_claims():
    assert [path.name[0] for path in NOTEBOOKS] == list(CLAIMS)


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One kernel for all the notebooks: starting it and importing cost as much as most of them."""
    folder = tmp_path_factory.mktemp("kernel")
    client = NotebookClient(new_notebook(), timeout=600, resources={"metadata": {"path": folder}})
    environment = {**os.environ, "IPYTHONDIR": str(folder)}
    environment.pop("MPLBACKEND", None)
    with client.setup_kernel(env=environment):
        yield client


@each_notebook
def test_it_runs_and_its_claims_hold(path, kernel):
    kernel.nb = notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)
    claims = new_code_cell(CLAIMS[path.name[0]])
    notebook.cells = [new_code_cell("%reset -f"), *notebook.cells, claims]
    for index, cell in enumerate(notebook.cells):
        kernel.execute_cell(cell, index)
    assert figures(notebook) == stored > 0
    texts = [output.get("text", "") for output in outputs(notebook)]
    # Where pooch is installed, scikit-image imports it, and it warns of Jupyter's widgets.
    assert not [text for text in texts if "Warning" in text and "IProgress" not in text]


@each_notebook
def test_it_is_stored_ready_to_read(path):
    assert path.stat().st_size < MAX_BYTES
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert not any("execution" in cell.metadata for cell in notebook.cells)  # timestamps
    for output in outputs(notebook):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        text = output.get("text") or output.get("data", {}).get("text/plain", "")
        assert not re.search(r"(^|\s)/\w+/| at 0x", text)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            for target in re.findall(r"\]\((?!https?:)([^)#]+)", cell.source):
                assert (TUTORIALS / target).exists()
