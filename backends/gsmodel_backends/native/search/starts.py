"""The starts of a search, cheapest first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm
from gsmodel_backends.native.search.bayes import (
    Normalised,
    annealing,
    message_passing,
    sparse_bayes,
)
from gsmodel_backends.native.search.data import expects_outliers
from gsmodel_backends.native.search.pursuit import is_decisive, leading, pursue
from gsmodel_backends.native.support import Support, Supports

# Multiplications that one start may spend at effort 1: a few seconds.
_BUDGET = 1e11


@dataclass(frozen=True)
class Start:
    name: str
    x: Array
    #: Whether its support is so clearly right that other starts cannot help.
    decisive: bool = False


class DataStarts:
    """Starts that depend on the data alone, so that they serve every weight along a path."""

    def __init__(
        self, form: CanonicalForm, supports: Supports, effort: float, stop: Callable[[], bool]
    ):
        self._supports, self._design, self._effort, self._stop = (
            supports,
            supports.design,
            effort,
            stop,
        )
        self._robust = expects_outliers(form)
        design = self._design
        free = design.units.sizes[design.free].sum()
        self._wide = 5 * design.height < 4 * design.units.sizes[~design.barred].sum()
        self._wide &= free < design.height // 2 and (design.factor.gatherable or free <= 20)
        self._wide &= np.count_nonzero(~design.free & ~design.barred) > 3 and design.offset.any()
        self._data: Normalised | None = None
        self._form, self._known = form, None

    def remember(self) -> None:
        """Share the starts with other solves of this problem."""
        design = self._design
        layout = (design.offset, design.entries, design.units.sizes, design.free, design.barred)
        label = ("starts", *(hash(part.tobytes()) for part in layout))
        self._known = self._form.cache.get(design.map, label, dict)

    def _start(self, name: str, make: Callable[[], Support | Array]) -> Start:
        known = {} if self._known is None else self._known
        if name not in known:
            found = make()
            X = found.matrix() if isinstance(found, Support) else found
            start = Start(
                name, self._design.unknowns(X), isinstance(found, Support) and is_decisive(found)
            )
            if self._stop():  # cut short, so not what another solve should find
                return start
            known[name] = start
        return known[name]

    def _normalised(self) -> Normalised:
        self._data = self._data or Normalised(self._design)
        return self._data

    def _refined(self, strengths: Array) -> Support:
        fit = self._supports(leading(self._supports, strengths)).fit()
        return (
            fit
            if is_decisive(fit)
            else min(
                pursue(self._supports, fit.units),
                fit,
                key=lambda f: not is_decisive(f) and f is not fit,
            )
        )

    def _affordable(self, steps: int) -> bool:
        design = self._design
        step = (
            design.height**2 * design.width
            if self._normalised().is_dense
            else 2000 * design.factor.stored
        )
        return steps * step <= _BUDGET * self._effort

    def cheap(self) -> Iterator[Start]:
        yield self._start("pursuit", lambda: pursue(self._supports, np.zeros(0, dtype=int)))
        if self._wide and self._robust:
            if self._affordable(30):
                data = Normalised(self._design, project=False)
                yield self._start(
                    "robust annealing", lambda: annealing(data, self._stop, robust=True)[1]
                )
        elif self._wide:
            yield self._start(
                "message passing",
                lambda: self._refined(message_passing(self._normalised(), self._stop)),
            )

    def costly(self) -> Iterator[Start]:
        design = self._design
        if not self._wide:
            yield self._start(
                "least squares", lambda: self._supports(np.arange(design.units.count)).fit()
            )
            return
        if self._affordable(30):
            yield self._start(
                "annealing", lambda: self._refined(annealing(self._normalised(), self._stop)[0])
            )
        if self._normalised().is_dense and self._affordable(120):
            yield self._start(
                "sparse Bayes", lambda: self._refined(sparse_bayes(self._normalised(), self._stop))
            )
