"""A model's data as one matrix, cut into the groups that enter and leave a support together."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array, fill_zeros
from gsmodel.canonical import Affine, PenaltyTerm
from gsmodel.linear import LinearMap, Matrix, Segments, Selection, compose, dense
from gsmodel.linear.maps import Explicit, worth_densifying
from gsmodel.linear.tasks import Tasks, split_tasks

# A little over the relative variance of a squared norm that 16 random probes have estimated.
_PROBE_VARIANCE = 0.15


def _group_labels(column_of: Array, count: int, penalties: Sequence[PenaltyTerm]) -> Array:
    """For each column, the first column that a chain of groups ties it to."""
    labels = np.arange(count)
    tied = [(t.row_segments, column_of[t.arg.key]) for t in penalties]
    if len(tied) == 1 and count == len(column_of) and penalties[0].direct:  # no chains
        segments, columns = tied[0]
        labels[columns] = segments.spread(np.minimum.reduceat(columns, segments.starts))
        return labels
    changed = True
    while changed:
        changed = False
        for segments, columns in tied:
            current = labels[columns]
            lowest = np.minimum.reduceat(current, segments.starts)
            if (lowest != segments.max(current)).any():
                np.minimum.at(labels, current, segments.spread(lowest))
                labels, changed = labels[labels], True
    return labels


def row_norms(runs: Segments, X: Array) -> Array:
    """The Euclidean norm of each run of a matrix's rows."""
    return np.sqrt(runs.sum(np.einsum("it,it->i", X, X)))


class Design:
    """The residual A·X + offset, where X has a column for each task.

    The rows of X are the unknowns, ordered so that each group is a run of them. The penalties'
    groups are merged where they share rows of X, and each unpenalised row is a group of its own.
    """

    def __init__(self, data: Affine, penalties: Sequence[PenaltyTerm], split: bool = True) -> None:
        tasks = split_tasks(data.map) if split else Tasks.single(data.map)
        self.map, self.factor, self.rows = data.map, tasks.factor, tasks.rows
        cells = self.factor.shape[0] * self.factor.shape[1]
        if self.factor.explicit and not isinstance(self.factor, Matrix) and cells <= 100_000:
            # Multiplied out once, since on so small a map every call is mostly overhead.
            factor, width = self.factor, self.factor.shape[1]
            self.factor = Matrix(
                factor.matvec(np.eye(width)) if width <= 48 else dense(factor.matrix())
            )
        self.offset = data.offset[tasks.rows]
        self.height, self.tasks = self.offset.shape
        self.width, self.size = len(tasks.entries), data.map.shape[1]
        column_of = np.empty(self.size, dtype=np.intp)
        column_of[tasks.entries] = np.arange(self.width)[:, None]
        labels = _group_labels(column_of, self.width, penalties)
        self._in_order = bool((labels[1:] >= labels[:-1]).all())
        self._order = np.arange(self.width) if self._in_order else np.argsort(labels, kind="stable")
        counts = np.bincount(labels)
        self.groups = Segments(counts[counts > 0])
        #: The groups as runs of X's entries.
        self.group_entries = Segments(self.groups.sizes * self.tasks)
        #: Where each entry of X is in the form's vector of unknowns.
        self.entries = tasks.entries if self._in_order else tasks.entries[self._order]
        self._flat = bool((np.diff(self.entries.reshape(-1)) == 1).all())
        self.group_of = self.unknowns(self.group_entries.owners.reshape(self.entries.shape))
        penalised = np.zeros(self.size, dtype=bool)
        forced = np.zeros(self.size, dtype=bool)
        for term in penalties:
            penalised[term.arg.key] = True
            forced[term.arg.key] |= term.row_segments.spread(np.isinf(term.weights))
        self.penalised = penalised
        #: Groups with no penalty, and groups that an infinite weight keeps at zero.
        self.free = ~self.any_in_group(penalised)
        self.excluded = ~self.any_in_group(~forced)

    @property
    def is_sparse(self) -> bool:
        """Whether dense copies of the columns would be mostly zeros."""
        return self.height * self.width > max(8 * self.factor.stored, 40_000)

    def any_in_group(self, flags: Array) -> Array:
        """For flags over the form's unknowns, whether each group has one set."""
        return self.group_entries.max(self.rows_of(flags).reshape(-1))

    def rows_of(self, x: Array) -> Array:
        """One of the form's vectors as a matrix like X. It may be a view."""
        return x.reshape(self.entries.shape) if self._flat else x[self.entries]

    def owners(self, term: PenaltyTerm) -> Array:
        """For each group of a term on the unknowns, the merged group that holds it."""
        assert term.arg.unknowns is not None
        return self.group_of[term.arg.unknowns[term.row_segments.starts]]

    def sees(self, term: PenaltyTerm) -> bool:
        """Whether the merged groups are enough to tell the term's own apart."""
        return bool(term.segments.count <= np.count_nonzero(~self.free))

    def nonzero_groups(self, X: Array) -> Array:
        return self.group_entries.max(X.reshape(-1) != 0)

    def group_norms(self, X: Array) -> Array:
        return row_norms(self.groups, X)

    def scores(self, G: Array) -> Array:
        """What each group could explain of R, where G = AᵀR, were its columns orthogonal."""
        return self.groups.sum(np.einsum("it,it->i", G, G) / self.column_squares)

    def unknowns(self, X: Array) -> Array:
        """X as the form's vector."""
        if self._flat:
            return X.flatten()
        x = np.empty(self.size, X.dtype)
        x[self.entries] = X
        return x

    def times(self, X: Array) -> Array:
        if not self._in_order:
            X, ordered = np.empty_like(X), X
            X[self._order] = ordered
        return self.factor.matvec(X[:, 0])[:, None] if X.shape[1] == 1 else self.factor.matvec(X)

    def times_rows(self, positions: Array, rows: Array) -> Array:
        """The product with an X that is zero but for these rows."""
        X = np.zeros((self.width, rows.shape[1]))
        X[positions] = rows
        return self.times(X)

    def transposed_times(self, R: Array) -> Array:
        G = self.factor.rmatvec(R[:, 0])[:, None] if R.shape[1] == 1 else self.factor.rmatvec(R)
        return G if self._in_order else G[self._order]

    def residual(self, X: Array) -> Array:
        return self.times(X) + self.offset if X.any() else self.offset

    def columns(self, positions: Array) -> Explicit:
        """A copy of these columns of A."""
        gathered = self.factor.columns(self._order[positions])
        return gathered.toarray() if worth_densifying(gathered) else gathered

    def restricted(self, positions: Array) -> LinearMap:
        """These columns of A as a map, gathered unless A is matrix-free or they are most of it."""
        large = self.factor.stored > 1e6 and 2 * len(positions) > self.width
        if self.factor.gatherable and not large:
            return Matrix(self.columns(positions))
        return compose(self.factor, Embedding(self._order[positions], self.width))

    def on_rows(self, rows: Array) -> "Design":
        """The same groups, with only these rows of A."""
        part = copy.copy(self)
        vars(part).pop("all_columns", None)
        part.factor = compose(Selection(rows, self.height), self.factor)
        part.offset, part.height = self.offset[rows], len(rows)
        return part

    def dense_columns(self, positions: Array) -> Array:
        """These columns, not to be written to. An operator gives many of them row by row."""
        if len(positions) == self.width:
            return self.all_columns
        if not self.factor.gatherable and len(positions) > self.height:
            return self.all_columns[:, positions]
        return dense(self.columns(positions))

    @cached_property
    def all_columns(self) -> Array:
        """A as a dense matrix, where there is room for one."""
        if not self.factor.gatherable and self.width > self.height:
            return np.ascontiguousarray(self.transposed_times(np.eye(self.height)).T)
        if self._in_order and isinstance(self.factor, Matrix):
            return dense(self.factor.data)
        return dense(self.columns(np.arange(self.width)))

    @cached_property
    def _measured_squares(self) -> Array:
        squares = self.factor.column_squares()[self._order]
        mean = squares.mean()
        # An operator's are estimated. Differences that the probes alone explain would spoil every
        # preconditioner, and among many groups would make some look significant.
        if self.factor.explicit or not mean > 0 or np.var(squares / mean) > _PROBE_VARIANCE:
            return squares
        return np.where((mean < 30 * squares) & (squares < 5 * mean), mean, squares)

    @cached_property
    def group_squares(self) -> Array:
        """The mean squared column norm of each group; a typical one where the columns are zero."""
        return fill_zeros(self.groups.mean(self._measured_squares))

    @cached_property
    def column_squares(self) -> Array:
        """Each column's squared norm; its group's where it is zero, or close to that anyway."""
        own, shared = self._measured_squares, self.groups.spread(self.group_squares)
        return np.where((own > 0) & ((3 * own < shared) | (own > 2 * shared)), own, shared)


def search_design(data: Affine, penalties: Sequence[PenaltyTerm]) -> Design:
    """A design that is not split into tasks where that would hide a small model's groups."""
    design = Design(data, penalties)
    hidden = not any(map(design.sees, penalties))
    whole = design.tasks > 1 and hidden and design.rows.size * design.size <= 1e6
    return Design(data, penalties, split=False) if whole else design


class Embedding(LinearMap):
    """Scatter a short vector into a long one: the adjoint of a selection."""

    def __init__(self, indices: Array, size: int) -> None:
        self._selection = Selection(indices, size)
        self.shape = (size, len(indices))

    def matvec(self, x: Array) -> Array:
        return self._selection.rmatvec(x)

    def rmatvec(self, y: Array) -> Array:
        return self._selection.matvec(y)

    def columns(self, indices: Array) -> Explicit:
        return self._selection.matrix()[indices].T
