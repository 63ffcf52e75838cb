"""Recognise a map that applies one matrix to several columns, as `A @ X` and `W @ M` do."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.linear.composite import Kron, Product, Stack, Sum, add, compose, scaled, stack
from gsmodel.linear.maps import LinearMap, Matrix, Selection


@dataclass(frozen=True)
class Tasks:
    """`map.matvec(x)[rows] == factor.matvec(x[entries])`, with one column for each task.

    `rows` and `entries` are index matrices that name every output and input exactly once.
    """

    factor: LinearMap
    rows: Array
    entries: Array

    @classmethod
    def single(cls, whole: LinearMap) -> "Tasks":
        rows, columns = whole.shape
        return cls(whole, np.arange(rows)[:, None], np.arange(columns)[:, None])


def _unwrapped(part: LinearMap) -> tuple[Selection, Kron, Selection] | None:
    outer = Selection.diagonal(part.shape[0])
    inner = Selection.diagonal(part.shape[1])
    if isinstance(part, Product) and isinstance(part.outer, Selection):
        outer, part = part.outer, part.inner
    if isinstance(part, Product) and isinstance(part.inner, Selection):
        inner, part = part.inner, part.outer
    permutes = outer.shape[0] == outer.shape[1] and outer.injective
    return (outer, part, inner) if isinstance(part, Kron) and permutes else None


def _shared_scale(selection: Selection, layout: Array) -> float | Array | None:
    """The selection's scale for each row of `layout`, if all tasks have the same."""
    if np.ndim(selection.scale) == 0:
        return selection.scale
    scale = np.asarray(selection.scale)[layout]
    return scale[:, 0] if (scale == scale[:, :1]).all() else None


def _block(part: LinearMap, rows: Array) -> tuple[LinearMap, Array] | None:
    """One summand as (factor, entries), given how the output is laid out in tasks."""
    if isinstance(part, Selection):  # an intercept, repeated down the rows
        entries, scale = part.indices[rows], _shared_scale(part, rows)
        if scale is None or (entries != entries[:1]).any():
            return None
        return Matrix((np.ones(len(rows)) * scale)[:, None]), entries[:1]
    if not (found := _unwrapped(part)):
        return None
    outer, kron, inner = found
    if kron.tasks != rows.shape[1] or (outer.positions != rows.reshape(-1)).any():
        return None
    layout = np.arange(inner.shape[0]).reshape(-1, kron.tasks)
    after, before = _shared_scale(outer, rows), _shared_scale(inner, layout)
    if after is None or before is None:
        return None
    factor = compose(kron.factor, Selection.diagonal(len(layout), before))
    return scaled(after, factor), inner.indices[layout]


def split_tasks(whole: LinearMap) -> Tasks:
    """Find the shared factor; a map with none is a single task."""
    parts = whole.parts if isinstance(whole, Sum) else (whole,)
    found = next(filter(None, map(_unwrapped, parts)), None)
    if found is None:
        return Tasks.single(whole)
    rows = found[0].positions.reshape(-1, found[1].tasks)
    blocks = [block for part in parts if (block := _block(part, rows))]
    if len(blocks) < len(parts):
        return Tasks.single(whole)
    entries = np.concatenate([entries for _, entries in blocks])
    if entries.size != whole.shape[1] or (np.bincount(entries.reshape(-1)) != 1).any():
        return Tasks.single(whole)
    factors, start = [], 0
    for factor, own in blocks:
        factors.append(compose(factor, Selection(start + np.arange(len(own)), len(entries))))
        start += len(own)
    return Tasks(add(factors), rows, entries)


def _repeated(part: LinearMap, entries: Array) -> Tasks | None:
    """An explicit map, such as the sums down X's columns, if it treats these tasks all alike."""
    if not part.explicit or part.shape[0] % entries.shape[1]:
        return None
    matrix = sp.csr_array(part.matrix())
    if not np.diff(matrix.indptr).all():
        return None
    task_of = np.empty(entries.size, dtype=np.intp)
    task_of[entries] = np.arange(entries.shape[1])
    order = np.argsort(task_of[matrix.indices[matrix.indptr[:-1]]], kind="stable")
    rows = order.reshape(entries.shape[1], -1).T
    factor = matrix[rows[:, 0]][:, entries[:, 0]]
    repeats = sp.kron(factor, sp.eye_array(entries.shape[1]), format="csr")
    differs = matrix[rows.reshape(-1)][:, entries.reshape(-1)] != repeats
    return None if differs.nnz else Tasks(Matrix(factor), rows, entries)


def stacked_tasks(whole: LinearMap) -> Tasks:
    """As `split_tasks`, and also for a stack of maps that all treat the same tasks alike."""
    if not isinstance(whole, Stack):
        return split_tasks(whole)
    found = list(map(split_tasks, whole.parts))
    entries = max((tasks.entries for tasks in found), key=lambda layout: layout.shape[1])
    if entries.shape[1] == 1:
        return Tasks.single(whole)
    factors, rows = [], []
    for part, own, at in zip(whole.parts, found, whole.rows, strict=True):
        tasks = own if np.array_equal(own.entries, entries) else _repeated(part, entries)
        if tasks is None:
            return Tasks.single(whole)
        factors.append(tasks.factor)
        rows.append(at.start + tasks.rows)
    return Tasks(stack(factors), np.concatenate(rows), entries)


def task_signs(whole: LinearMap) -> float | Array:
    """Signs on the outputs, such as each task's labels, without which the map has a shared factor.

    It is 1 where there are none, or where they are not all that stands in the way.
    """
    parts = whole.parts if isinstance(whole, Sum) else (whole,)
    found = next(filter(None, map(_unwrapped, parts)), None)
    if found is None or not np.ndim(found[0].scale) or split_tasks(whole).rows.shape[1] > 1:
        return 1.0
    signs = np.where(np.less(found[0].scale, 0), -1.0, 1.0)
    return signs if split_tasks(scaled(signs, whole)).rows.shape[1] > 1 else 1.0
