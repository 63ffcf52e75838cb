"""The manual's code runs, its links lead somewhere, and its site builds without a warning."""

import inspect
import re
import subprocess
import sys
import types
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot
from sphinx.util.inventory import InventoryFile

import gsmodel as gs
from gsmodel import datasets, estimators, studies

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("[!_]*.md"))]
PAGES = [page for page in PAGES if "_build" not in page.parts]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (gs, gs.plot, gs.theory, datasets, estimators, studies)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
    and not (module is studies and name in gs.__all__)
}


def each(pages):
    return pytest.mark.parametrize(
        "page", pages, ids=lambda page: page.relative_to(ROOT).as_posix()
    )


@each([page for page in PAGES if BLOCK.search(page.read_text("utf-8"))])
def test_the_code_runs(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    # Dataclasses look their module up by name.
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    text = page.read_text("utf-8")
    try:
        for block in BLOCK.finditer(text):
            # The padding makes a traceback name the page's own line.
            padding = "\n" * text.count("\n", 0, block.start(1))
            exec(compile(padding + block[1], str(page), "exec"), vars(module))
    finally:
        pyplot.close("all")


@each(PAGES)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_site_builds_and_lists_every_public_name(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-W", "--keep-going", "-q"]
    command += ["-c", ROOT / "docs", ROOT, tmp_path / "html"]
    built = subprocess.run(command, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stderr
    with (tmp_path / "html" / "objects.inv").open("rb") as stream:
        inventory = InventoryFile.load(stream, "", lambda _, location: location)
    listed = {name for names in inventory.values() for name in names}
    assert PUBLIC.keys() - listed == set()
    pages = {path.stem: path.read_text("utf-8") for path in tmp_path.rglob("html/*/*.html")}
    notebooks = [path.stem for path in (ROOT / "tutorials").glob("*.ipynb")]
    assert all(
        "<img" in pages[name] and f'{name}.html"><img' in pages["gallery"] for name in notebooks
    )
    assert "<mfrac>" in pages["penalties"]
