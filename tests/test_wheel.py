"""A source archive installs with and without a C compiler, and gives the same answers."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from importlib.metadata import PathDistribution
from pathlib import Path

import numpy as np
import pytest

import gsmodel as gs

ROOT = Path(__file__).parents[1]
PACKAGES = ROOT / "gsmodel", ROOT / "backends" / "gsmodel_backends"

USER = """
import json
import gsmodel as gs
from gsmodel.datasets import group_sparse

data, x, lam = group_sparse(40, 60, 4, 3), gs.GroupVariable(60, 4), gs.Parameter(value=0.1)
fit, found = gs.sum_squares(data.A @ x - data.b), []
for penalty in (gs.mcp(x, lam=lam, gamma=3), lam * gs.group_lasso(x)):
    problem = gs.Problem(gs.Minimize(fit + penalty))
    found += [problem.solve(), *gs.path(problem, lam, points=8).objectives]
print(json.dumps([gs.__file__, str(problem.explain()), found]))
"""


def python(*arguments, cwd, **variables):
    command, environment = [sys.executable, *map(str, arguments)], {**os.environ, **variables}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    built = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd", "*.c")
    for package in PACKAGES:
        shutil.copytree(package, source / package.relative_to(ROOT), ignore=built)
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, source)
    python("-c", "from setuptools.build_meta import build_sdist as b; b('dist')", cwd=source)
    return next((source / "dist").iterdir())


def installed(archive, site, **variables):
    """pip builds a wheel and unpacks it. Returns `explain()` and some objectives from there."""
    offline = "--no-cache-dir", "--no-index", "--no-deps", "--no-build-isolation", "--no-compile"
    python("-m", "pip", "install", *offline, "--target", site, archive, cwd=None, **variables)
    home, *found = json.loads(python("-B", "-c", USER, cwd=site))
    assert Path(home).is_relative_to(site)
    return found


@pytest.mark.skipif(
    not shutil.which((sysconfig.get_config_var("CC") or "none").split()[0]), reason="no C compiler"
)
def test_an_install_with_a_compiler_and_one_without_agree(archive, tmp_path):
    compiled, first = installed(archive, tmp_path / "compiled", CFLAGS="-O0")
    plain, second = installed(archive, site := tmp_path / "plain", CC="false")
    assert "Inner loops: compiled" in compiled
    assert "Inner loops: NumPy" in plain
    np.testing.assert_allclose(first, second, rtol=2e-6)

    def files(folder):
        found = [*folder.rglob("*.py"), *folder.glob("py.typed")]
        return {path.relative_to(folder) for path in found}

    assert all(files(site / package.name) == files(package) for package in PACKAGES)
    entries = PathDistribution(site / f"gsmodel-{gs.__version__}.dist-info").entry_points
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    backends = entries.select(group="gsmodel.backends")
    assert backends.names == set(project["entry-points"]["gsmodel.backends"])
    assert all(entry.load().name == entry.name for entry in backends)
