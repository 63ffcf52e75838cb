"""The public names and signatures, pinned in `public_api.txt`.

After adding to the API, run this file as a script to rewrite the list, and check that the diff only
adds lines or appends optional arguments.
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

import gsmodel as gs
from gsmodel.compiler.dispatch import _named
from gsmodel.estimators._base import GroupLinearBase

PINNED = Path(__file__).with_name("public_api.txt")
MODULES = ["", ".backend", ".datasets", ".estimators", ".plot", ".studies", ".theory"]
BUILT_IN = (
    "ADMM ALTERNATING CVXPY EXACT INISSAPL IRLS_SM IRLS_TH NATIVE PROX_GRAD SMOOTHING_PENALTY"
)


def signature(function):
    """Names, kinds and defaults; annotations may change freely."""
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(parameters))


def members(cls):
    """What the class and its bases in gsmodel define, so not what scikit-learn or Python adds."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("gsmodel")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    generated = ("set_fit_request", "set_score_request", "set_predict_request")
    if hasattr(cls, "get_params"):  # arguments are pinned by the signature
        shared = inspect.get_annotations(GroupLinearBase)
        names -= {
            *shared,
            "class_weight",
            "family",
            "multinomial",
            "scoring",
            "n_features_to_select",
        }
    return sorted(name for name in names if not name.startswith("_") and name not in generated)


def describe(path, item):
    if inspect.isclass(item):
        built_by_users = not issubclass(item, BaseException) and not inspect.isabstract(item)
        private = path.startswith("gsmodel.studies") or item in (
            gs.Expression,
            gs.Constraint,
            gs.Groups,
            gs.Certificate,
        )
        yield path + (signature(item) if built_by_users and not private else "")
        for name in members(item):
            member = getattr(item, name, None)
            yield f"{path}.{name}" + (
                signature(member) if inspect.isroutine(member) and callable(member) else ""
            )
    else:
        yield path + (signature(item) if inspect.isroutine(item) else "")


def current():
    for suffix in MODULES:
        module = importlib.import_module("gsmodel" + suffix)
        for name in sorted(module.__all__):
            if not (suffix and name in gs.__all__ and getattr(gs, name) is getattr(module, name)):
                yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    for name in BUILT_IN.split():
        options = dataclasses.fields(_named(name).Options)
        yield f"solver {name}({', '.join(f'{field.name}={field.default!r}' for field in options)})"


def test_the_public_api_is_as_pinned():
    assert list(current()) == PINNED.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join(current()) + "\n", encoding="utf-8")
