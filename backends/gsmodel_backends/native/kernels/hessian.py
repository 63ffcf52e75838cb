"""The quadratic's matrix, as the loops take it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.linear import Segments


class Hessian:
    """H itself in the corner of a larger array, or rows M, dense or CSR, with H = MMᵀ.

    The loops keep each group's eigenvectors in `spectra`, at its slot: a flag that they are
    there, the eigenvalues, then the vectors.
    """

    indices: Array | None = None
    indptr: Array | None = None

    def __init__(
        self, matrix: Any, is_gram: bool, groups: Segments, spectra: Array, slots: Array
    ) -> None:
        self.matrix = self._rows = matrix
        self.is_gram, self.spectra, self.slots = is_gram, spectra, slots
        #: The length of a row.
        self.length = groups.total if is_gram else matrix.shape[1]
        self.starts, self.widest = np.append(groups.starts, groups.total), groups.sizes.max()
        if sp.issparse(matrix):
            self.matrix = matrix.data[None]
            self.indices, self.indptr = (v.astype(np.intp) for v in (matrix.indices, matrix.indptr))

    def rows(self, place: slice) -> Any:
        return self._rows[place, : self.length]
