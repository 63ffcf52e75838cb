"""Each public function and class documents its parameters, and has an example that runs."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import gsmodel as gs
from gsmodel import backend, canonical, datasets, estimators, studies
from gsmodel.compiler import dispatch

MODULES = gs, gs.plot, gs.theory, datasets, estimators, studies, backend
#: Only their members that have a docstring are in the reference.
CANONICAL = canonical.CanonicalForm, canonical.Terms, canonical.Affine, canonical.Regulariser
#: Users receive these, and their constructors are private.
RECEIVED = (
    gs.Constraint,
    gs.Expression,
    gs.Groups,
    studies.Comparison,
    studies.CrossValidation,
    studies.Path,
    studies.RecoveryCurve,
    studies.Tuned,
)
PROBLEM_METHODS = "solve", "certify", "explain", "relax", "with_penalty", "to_cvxpy"


def ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("gsmodel")


def functions_and_classes():
    """Each once, under its first name."""
    named = [(module, name) for module in MODULES for name in module.__all__]
    named += [(canonical, cls.__name__) for cls in CANONICAL]
    found = {}
    for module, name in named:
        if callable(thing := getattr(module, name)):
            found.setdefault(thing, f"{module.__name__}.{name}")
    return {name: thing for thing, name in found.items()}


def members(public):
    """The public methods and properties that gsmodel defines, so none of scikit-learn's."""
    found = {}
    for owner, cls in public.items():
        for name in dir(cls) if inspect.isclass(cls) else ():
            member = inspect.getattr_static(cls, name, None)
            for wrapped in ("fget", "func", "__func__"):
                member = getattr(member, wrapped, member)
            if name.startswith("_") or not (inspect.isfunction(member) and ours(member)):
                continue
            if member.__doc__ or cls not in CANONICAL:
                found.setdefault(member, f"{owner}.{name}")
    return {name: member for member, name in found.items()}


PUBLIC = functions_and_classes()
DOCUMENTED = PUBLIC | members(PUBLIC)


def docstring(thing):
    """A method may inherit its docstring, but a class needs its own."""
    text = thing.__doc__ if inspect.isclass(thing) else inspect.getdoc(thing)
    return inspect.cleandoc(text or "")


def section(thing, title):
    found = re.search(rf"^{title}:\n((?: .*\n|\n)*)", f"{docstring(thing)}\n", re.MULTILINE)
    return found[1] if found else ""


def listed(thing, title):
    """The names that a section describes. Several may share an entry, as in `a, b: ...`."""
    heads = re.findall(r"^    ([\w*]+(?:, [\w*]+)*):\s+\S", section(thing, title), re.MULTILINE)
    return {name.lstrip("*") for head in heads for name in head.split(", ")}


def parameters(thing):
    if inspect.isclass(thing):
        built = dataclasses.is_dataclass(thing) or ours(thing.__init__)
        if thing in RECEIVED or not built:
            return set()
    return set(inspect.signature(thing).parameters) - {"self", "cls"}


def each(things):
    return pytest.mark.parametrize("thing", things.values(), ids=things)


@each(DOCUMENTED)
def test_it_has_a_summary_and_describes_its_parameters(thing):
    summary = docstring(thing).partition("\n\n")[0]
    assert summary and "\n" not in summary, "Begin with a summary of one line."
    described, taken = listed(thing, "Args"), parameters(thing)
    assert described - taken == set(), "Args names what the signature lacks."
    if dataclasses.is_dataclass(thing):
        described = described.union(*(listed(base, "Attributes") for base in thing.__mro__))
    assert taken - described == set(), "Describe each parameter under Args."


@each(PUBLIC | {f"gsmodel.Problem.{name}": getattr(gs.Problem, name) for name in PROBLEM_METHODS})
def test_it_has_an_example(thing):
    assert ">>> " in section(thing, "Examples")


def test_each_name_is_in_a_table_of_the_reference():
    pages = (Path(__file__).parents[1] / "docs" / "api").glob("*.md")
    text = "\n".join(page.read_text("utf-8") for page in pages)
    assert PUBLIC.keys() - set(re.findall(r"^   ~(\S+)$", text, re.MULTILINE)) == set()


@pytest.fixture
def sandbox(tmp_path, monkeypatch):
    """An example may draw, write a file or register a backend, and leaves no trace."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dispatch, "_backends", dispatch._installed())
    yield
    pyplot.close("all")


@each(
    {
        name: thing
        for name, thing in (DOCUMENTED | {module.__name__: module for module in MODULES}).items()
        if ">>> " in (thing.__doc__ or "")
    }
)
def test_the_examples_run(thing, sandbox):
    names = {"__name__": "__main__", "np": np, "gs": gs}
    test = doctest.DocTestParser().get_doctest(docstring(thing), names, thing.__name__, None, None)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    if runner.run(test, out=report.append).failed:
        pytest.fail("".join(report), pytrace=False)
