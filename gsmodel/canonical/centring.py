"""Take out of a matrix's columns what free unknowns absorb, as an intercept does a large mean."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.canonical.affine import Affine
from gsmodel.canonical.form import CanonicalForm
from gsmodel.canonical.origin import FEW_FREE, LARGE_OFFSET, free_unknowns, reads
from gsmodel.linear import Matrix, Selection, dense

#: The largest matrix that is copied in order to centre its columns.
_MAX_COPIED = 30_000_000


def _absorbed(arg: Affine, free: Array) -> Any:
    """W, where x + Wx has the same fit with the columns that `free` nearly spans centred."""
    F = dense(arg.map.columns(free))
    F = F / (units := np.linalg.norm(F, axis=0))
    if not np.isfinite(F).all():
        return None
    along = np.sum(arg.map.rmatvec(la.orth(F)) ** 2, axis=1)
    suspects = np.setdiff1d(np.flatnonzero(along > 0.9 * arg.map.column_squares()), free)
    if not 0 < len(suspects) * len(F) <= _MAX_COPIED:
        return None
    columns = dense(arg.map.columns(suspects))
    fits = np.linalg.lstsq(F, columns, rcond=1e-8)[0]
    before, after = (np.linalg.norm(M, axis=0) for M in (columns, columns - F @ fits))
    # What is left of a constant column is rounding error, which must not become a feature.
    rounding = 1e-14 * np.maximum(before, np.linalg.norm(fits, axis=0))
    if not (chosen := (rounding < after) & (after < before / LARGE_OFFSET)).any():
        return None
    rows, at = np.meshgrid(free, suspects[chosen], indexing="ij")
    values = fits[:, chosen] / units[:, None]
    return sp.csr_array((values.ravel(), (rows.ravel(), at.ravel())), (arg.map.shape[1],) * 2)


def with_centred_columns(form: CanonicalForm) -> tuple[CanonicalForm, Any]:
    """The model in the unknowns x + Wx, and W if any. Only free unknowns of one term change."""
    free = free_unknowns(form)
    if not len(free) or not form.explicit or any(t.linear is not None for t in form.sums[1:]):
        return form, None
    read_by = {arg: reads(arg, free) for arg in form.arguments}
    alone = np.sum([read_by[arg] for arg in form.arguments], axis=0) == 1
    changed: dict[Affine, Affine] = {}
    W: Any = 0
    for arg, read in read_by.items():
        own, small = free[read & alone], arg.map.stored <= _MAX_COPIED
        worth = small and 0 < len(own) <= FEW_FREE and not isinstance(arg.map, Selection)
        if worth and (found := _absorbed(arg, own)) is not None:
            matrix, W = arg.map.matrix(), W + found
            changed[arg] = replace(arg, map=Matrix(matrix - matrix @ found))
    if not changed:
        return form, None
    model = form.restated(lambda arg: changed.get(arg, arg))
    if (linear := form.objective.linear) is not None:
        model = replace(model, objective=replace(model.objective, linear=linear - W.T @ linear))
    return model, W
