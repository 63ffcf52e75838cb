"""Turn the nearly zero groups that a conic solver leaves into exact zeros."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, CanonicalForm, PenaltyTerm
from gsmodel_backends.cvxpy_backend.subproblem import Masks, zeroed_unknowns


class Sparsifier:
    """Finds and clears small groups. Small is relative to `units`, not to the user's scaling."""

    def __init__(self, form: CanonicalForm, units: Array) -> None:
        self._form, self._units = form, units
        self._sizes = {}
        for term in (term for terms in form.sums for term in terms.penalties):
            rows = abs(sp.csr_array(term.arg.map.matrix())) @ units + np.abs(term.arg.offset)
            sizes = term.row_segments.max(rows)
            self._sizes[term] = np.where(sizes > 0, sizes, 1.0)

    def sizes(self, term: PenaltyTerm) -> Array:
        """The typical size of each of a term's groups."""
        return self._sizes[term]

    def small(self, x: Array, threshold: float) -> Masks:
        return {term: term.norms(x) <= threshold * sizes for term, sizes in self._sizes.items()}

    def cleared(self, x: Array, zeros: Masks) -> Array:
        """The nearest point at which these groups vanish: to rounding, for an affine argument."""
        free = ~zeroed_unknowns(self._form, zeros)
        x = np.where(free, x, 0.0)
        args = [
            term.take(np.flatnonzero(mask)).arg
            for term, mask in zeros.items()
            if term.arg.unknowns is None and mask.any()
        ]
        return self._projected(x, args, free) if args and free.any() else x

    def _projected(self, x: Array, args: Sequence[Affine], free: Array) -> Array:
        units = self._units * free
        matrix = sp.vstack([sp.csr_array(arg.map.matrix()) for arg in args], format="csr")
        offset = np.concatenate([arg.offset for arg in args])
        sizes = abs(matrix) @ units
        sizes[sizes == 0] = 1.0
        balanced = sp.diags_array(1 / sizes) @ matrix @ sp.diags_array(units)
        for _ in range(2):
            residual = (matrix @ x + offset) / sizes
            move = lsmr(balanced, residual, atol=1e-12, btol=1e-12, maxiter=2 * len(offset) + 50)[0]
            x = x - units * move
        # What is left of an unknown that the rows force to zero is rounding error.
        return np.where(np.abs(x) > 1e-15 * units, x, 0.0)
