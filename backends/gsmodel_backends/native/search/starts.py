"""The starts of a search, cheapest first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel_backends.native.coherence import is_coherent
from gsmodel_backends.native.exchange.surrogate import Surrogate
from gsmodel_backends.native.search.annealing import annealing, sparse_bayes
from gsmodel_backends.native.search.message_passing import message_passing
from gsmodel_backends.native.search.normalised import Normalised
from gsmodel_backends.native.search.pursuit import is_crowded, is_decisive, leading, pursue
from gsmodel_backends.native.support import Support, Supports

# Multiplications that one start may spend at effort 1: a few seconds.
_BUDGET = 2e11


@dataclass(frozen=True)
class Start:
    name: str
    x: Array
    #: Whether its support is so clearly right that other starts cannot help.
    decisive: bool = False


class DataStarts:
    """Starts that depend on the data alone, so that they serve every weight along a path."""

    def __init__(
        self, model: Surrogate, supports: Supports, effort: float, settings: Settings
    ) -> None:
        self._model, self._supports, self._effort = model, supports, effort
        self._stop = supports.stop
        self._design = design = supports.design
        empty = supports(np.zeros(0, dtype=int)).fit()
        #: Whether the groups that the data points to first are nearly parallel.
        self.coherent = is_coherent(design, empty.add_gains)
        free = design.groups.sizes[design.free].sum()
        self._wide = (
            5 * design.height < 4 * design.groups.sizes[~design.excluded].sum()
            and free < design.height // 2
            and (design.factor.gatherable or free <= 20)
            and np.count_nonzero(~design.free & ~design.excluded) > 3
            and design.offset.any()
        )
        self._known: dict[str, Start] = model.remembered("starts", dict, settings)

    def _start(self, name: str, make: Callable[[], Support]) -> Start:
        if name not in self._known:
            fit = make()
            start = Start(name, fit.unknowns(), is_decisive(fit))
            if self._stop():  # cut short, so not what another solve should find
                return start
            self._known[name] = start
        return self._known[name]

    @cached_property
    def _data(self) -> Normalised:
        return Normalised(self._design)

    def _refined(self, strengths: Array, supports: Supports | None = None) -> Support:
        """The fit on the strong groups, or what pursuit makes of it if that settles the matter."""
        supports = supports or self._supports
        fit = supports(leading(supports, strengths)).fit()
        if is_decisive(fit):
            return fit
        pursued = pursue(supports, fit.groups, fit.matrix())
        return pursued if is_decisive(pursued) or pursued.dof > fit.dof else fit

    def _without_outliers(self) -> Support:
        """A fit on the rows that an outlier-proof annealing finds sound."""
        strengths, sound = annealing(
            Normalised(self._design, project=False), self._stop, robust=True
        )
        for _ in range(4):
            fit = self._refined(
                strengths, Supports(self._design.on_rows(np.flatnonzero(sound)), self._stop)
            )
            # Rows that a missed group made look bad come back once the gross errors are gone.
            errors = np.linalg.norm(self._design.residual(fit.matrix()), axis=1)
            previous, sound = sound, errors <= 15 * np.median(errors)
            if (sound == previous).all() or self._stop():
                break
            strengths = np.isin(np.arange(len(strengths)), fit.groups) * 1.0
        return fit

    def _affordable(self, steps: int) -> bool:
        design = self._design
        step = (
            design.height**2 * design.width if self._data.is_dense else 2000 * design.factor.stored
        )
        return steps * step <= _BUDGET * self._effort

    def __iter__(self) -> Iterator[Start]:
        """A descent from a failed start can cost more than the next start, so it waits for that."""
        waiting = []
        for start in self._cheap():
            waiting.append(start)
            if start.decisive or self._effort == 0 or self._stays_sparse(start):
                yield waiting.pop()
        yield from reversed(waiting)
        yield from self._costly()

    def any_stays_sparse(self) -> bool:
        """On uneven columns, as of a Fourier mask after wavelets, the starts are slow to tell."""
        even = self._effort > 1 or np.ptp(np.log(self._design.group_squares)) < 2
        return even and any(s.decisive or self._stays_sparse(s) for s in self._cheap())

    def _stays_sparse(self, start: Start) -> bool:
        """Whether the start's support is not crowded, with the groups worth their price."""
        fidelity, design = self._model.fidelity, self._design
        if not fidelity.quadratic:
            return False
        fit = self._supports.fit_to(start.x)
        if fidelity.bound is not None:
            return fit.error <= 2 * fidelity.bound and not is_crowded(design, fit.groups)
        groups = np.arange(design.groups.count)
        prices = self._model.price(groups, np.sqrt(fit.add_gains / design.group_squares))
        return not is_crowded(design, np.r_[fit.groups, np.flatnonzero(fit.add_gains > 2 * prices)])

    def _cheap(self) -> Iterator[Start]:
        yield self._start("pursuit", lambda: pursue(self._supports, np.zeros(0, dtype=int)))
        if not self._wide:
            return
        yield self._start(
            "message passing", lambda: self._refined(message_passing(self._data, self._stop))
        )
        if self._model.fidelity.expects_outliers and self._affordable(30):
            yield self._start("robust annealing", self._without_outliers)

    def _costly(self) -> Iterator[Start]:
        everything = np.arange(self._design.groups.count)
        if not self._wide:
            factor = self._design.factor
            if factor.explicit or not factor.gatherable:  # not a cluster's
                yield self._start("least squares", lambda: self._supports(everything).fit())
            return
        if self._affordable(30):
            yield self._start(
                "annealing", lambda: self._refined(annealing(self._data, self._stop)[0])
            )
        if self._data.is_dense and self._affordable(120):
            yield self._start(
                "sparse Bayes", lambda: self._refined(sparse_bayes(self._data, self._stop))
            )
