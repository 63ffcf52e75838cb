"""The backend: start from the default solver's answer, search, and hand back the proof."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gsmodel import limits
from gsmodel.arrays import Array
from gsmodel.backend import Backend, Settings, Solution, Step, drive
from gsmodel.canonical import CanonicalForm
from gsmodel.canonical.outliers import Outliers
from gsmodel.certificates.lifted import Lifted, too_large
from gsmodel.certificates.subsets import Subsets
from gsmodel.compiler.dispatch import choose
from gsmodel.errors import SolverError
from gsmodel.losses import Huber, Logistic, Norm, PowerLoss, Squared
from gsmodel_backends.exact.chord_search import ChordSearch
from gsmodel_backends.exact.incumbent import Incumbent
from gsmodel_backends.exact.subset_search import SubsetSearch
from gsmodel_backends.exact.tree import Tree
from gsmodel_backends.exact.unbounded import UnboundedError

_TOL = 1e-6


def _default_answer(form: CanonicalForm, settings: Settings) -> Solution:
    quiet = replace(settings, verbose=False, callback=None, max_iter=None, named=False)
    try:
        backend = choose(form)
        return backend.solve(form, quiet, backend.Options())
    except SolverError:  # the search finds its own points
        return Solution("optimal_inaccurate")


def _restored(model: Lifted, x: Array) -> Array:
    """A point of `model.form`, measured from the user's origin again."""
    x = x + model.origin
    return x * (np.abs(x) > 1e-14 * np.abs(model.origin))


def _rounds(tree: Tree, best: Incumbent, settings: Settings) -> Iterator[Step]:
    model = tree.model
    search = SubsetSearch(tree, best) if Subsets.suits(model) else ChordSearch(tree, best, settings)
    while True:
        x = np.zeros(model.form.size) if best.x is None else best.x
        yield Step(_restored(model, x), best.gap(tree.lower_bound), best.value)
        if tree.bytes > limits.MAX_EXACT_BYTES:
            return
        if not len(nodes := tree.take(search.batch, best.cutoff)):
            return
        search.expand(nodes)


class Exact(Backend):
    """Branch and bound over the group norms. An iteration is one batch of nodes."""

    name = "EXACT"

    def refusal(self, form: CanonicalForm) -> str | None:
        if form.has_spectral:
            return "it has a penalty on singular values"
        for loss in (term.loss for terms in form.sums for term in terms.losses):
            if type(loss) not in (Huber, Logistic, Norm, PowerLoss, Squared):
                return f"it has no cone for {loss.formula('e')}"
        if reason := too_large(form):
            return f"{reason}; use the default solver, and read problem.certificate"
        return None

    def solve(self, form: CanonicalForm, settings: Settings, options: Any) -> Solution:
        if Outliers.of(form):
            # They would hide the rest of the objective. A bound below them is a bound on the model.
            quarter = settings.time_limit and settings.time_limit / 4
            start = _default_answer(form, replace(settings, time_limit=quarter)).x
            if start is not None and (outliers := Outliers.of(form, start)):
                solution = self._search(outliers.linearised(), replace(settings, warm=start))
                if solution.x is not None and len(outliers.unfitted(solution.x)) == len(outliers):
                    return solution
        return self._search(form, settings)

    def _search(self, form: CanonicalForm, settings: Settings) -> Solution:
        model = Lifted(form)
        tol = _TOL if settings.tol is None else settings.tol
        half = settings.time_limit and settings.time_limit / 2
        initial, warm = (
            x if x is None else x - model.origin for x in (settings.initial, settings.warm)
        )
        settings = replace(settings, initial=initial, warm=warm)
        start = _default_answer(
            model.form, replace(settings, time_limit=half, tol=min(tol, _TOL) / 10)
        )
        tree, best = Tree(model), Incumbent(model, tol)
        for x in (start.x, initial, np.zeros(form.size)):
            best.offer(x)
        try:
            # The margin leaves room for the polish below.
            stricter = replace(settings, tol=0.7 * tol)
            run = drive(_rounds(tree, best, settings), form, stricter, tol=tol, max_iter=2**62)
        except UnboundedError:
            return Solution("unbounded")
        if best.x is not None and best.x is not start.x and not settings.out_of_time:
            # A gap of tol leaves x off by about √tol, which a local method removes.
            start = _default_answer(model.form, replace(settings, initial=best.x, warm=None))
            best.offer(start.x, polished=True)
        bound = min(tree.lower_bound, best.value)
        status = "user_limit" if tree.bytes > limits.MAX_EXACT_BYTES else run.status
        if best.gap(bound) <= tol:
            status = "optimal"
        elif bound == np.inf:
            status = "infeasible"
        elif best.x is None and status != "user_limit":
            raise SolverError(
                "EXACT neither found a feasible point nor proved that there is none: the "
                "constraints are at the very edge of feasibility. Loosen them a little."
            )
        extra = {
            "lower_bound": bound,
            "gap": best.gap(bound),
            "nodes": tree.size,
            "proof": tree.proof(),
        }
        duals = start.duals if best.x is start.x else None
        x = None if best.x is None else _restored(model, best.x)
        return replace(run, status=status, x=x, duals=duals, extra=extra)
