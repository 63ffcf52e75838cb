"""Backends in packages of their own, installed with pip, offline, into a temporary directory."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = """
[build-system]
requires = ["setuptools"]
build-backend = "setuptools.build_meta"

[project]
name = "{name}"
version = "1.0"

[project.entry-points."gsmodel.backends"]
{entry}
"""

USER = """
import json, warnings
import numpy as np
import gsmodel as gs

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    solvers = gs.installed_solvers()
rng = np.random.default_rng(0)
x = gs.GroupVariable(12, groups=3)
loss = gs.sum_squares(rng.standard_normal((30, 12)) @ x - rng.standard_normal(30))
table = gs.compare(gs.Problem(gs.Minimize(loss + 8 * gs.group_lasso(x))), [None, "ISTA"])
print(json.dumps({
    "solvers": solvers,
    "warnings": [str(warning.message) for warning in caught],
    "runs": [[run.solver, run.status, run.objective] for run in table],
}))
"""


def documented_backend():
    page = (Path(__file__).parents[1] / "docs" / "extending.md").read_text(encoding="utf-8")
    return next(b for b in re.findall(r"```python\n(.*?)```", page, re.S) if "class Ista" in b)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    root = tmp_path_factory.mktemp("plugins")
    packages = {
        "gsmodel_ista": ('ISTA = "gsmodel_ista:Ista"', documented_backend()),
        "gsmodel_broken": ('BROKEN = "gsmodel_broken:Broken"', "import a_missing_library"),
    }
    for name, (entry, source) in packages.items():
        (root / name / name).mkdir(parents=True)
        (root / name / name / "__init__.py").write_text(source, encoding="utf-8")
        (root / name / "pyproject.toml").write_text(PROJECT.format(name=name, entry=entry))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", "--no-cache-dir", *offline]
    sources = [root / name for name in packages]
    subprocess.run([*install, "--target", root / "site", *sources], check=True, timeout=240)
    paths = os.pathsep.join(filter(None, [str(root / "site"), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": paths}
    command = [sys.executable, "-c", USER]
    return json.loads(subprocess.check_output(command, env=environment, timeout=240))


def test_an_installed_backend_is_listed_and_used(report):
    assert "ISTA" in report["solvers"]
    default, plugin = report["runs"]
    assert plugin[:2] == ["ISTA", "optimal"]
    assert plugin[2] == pytest.approx(default[2], rel=1e-6)


def test_a_broken_plugin_warns_and_breaks_nothing(report):
    (warning,) = report["warnings"]
    assert "BROKEN" in warning
    assert "a_missing_library" in warning
    assert "BROKEN" not in report["solvers"]
    assert report["runs"][0][:2] == ["NATIVE", "optimal"]
