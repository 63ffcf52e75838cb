"""The pieces of a Newton matrix E + B·Bᵀ, block by block, and its dense and sparse factors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.functions.jacobian import Jacobian
from gsmodel.linear import dense
from gsmodel.linear.algebra import Apply
from gsmodel.linear.cholesky import Cholesky
from gsmodel.linear.maps import Explicit, scale_rows, worth_densifying


class Piece:
    """One block of rows: its part of E, and its rows of B, transposed."""

    def __init__(self, local: Jacobian, factor: Explicit, rows: slice) -> None:
        self.local, self.factor, self.rows = local, factor, rows

    @cached_property
    def _corrections(self) -> list[tuple[Explicit, Array]]:
        return self.local.inverse()

    def local_solve(self, v: Array) -> Array:
        """E⁻¹v."""
        return v / self.local.diagonal - sum(w.T @ (c * (w @ v)) for w, c in self._corrections)

    def capacitance(self, keep_sparse: bool) -> Explicit:
        """BᵀE⁻¹B."""

        def quickest(matrix: Explicit) -> Explicit:
            if keep_sparse:
                return sp.csr_array(matrix)
            return dense(matrix) if worth_densifying(matrix) else matrix

        factor = quickest(self.factor)
        scaled = scale_rows(self.local.diagonal**-0.5, factor.T)
        total = scaled.T @ scaled
        for vectors, coefficients in self._corrections:
            images = quickest(vectors @ factor.T)
            total = total - images.T @ scale_rows(coefficients, images)
        return total


def gathered(pieces: Sequence[Piece], v: Array) -> Array:
    """BᵀE⁻¹v."""
    return np.sum([piece.factor @ piece.local_solve(v[piece.rows]) for piece in pieces], axis=0)


def on_rows(pieces: Sequence[Piece], middle: Apply | None = None) -> Apply:
    """Factorise the matrix itself on these pieces' rows; with `middle`, E + B·middle(Bᵀ)."""
    factors = [piece.factor for piece in pieces]
    if all(map(sp.issparse, factors)):
        stacked = sp.hstack(factors, format="csr")
    else:
        stacked = factors[0] if len(factors) == 1 else np.hstack([dense(f) for f in factors])
    stacked = dense(stacked) if middle or worth_densifying(stacked) else stacked
    matrix = dense(stacked.T @ (middle(stacked) if middle else stacked))
    matrix.flat[:: len(matrix) + 1] += np.concatenate([piece.local.diagonal for piece in pieces])
    start = 0
    for piece in pieces:
        rows = slice(start, start := start + len(piece.local.diagonal))
        for level in piece.local.levels:
            vectors = dense(level.rows(len(piece.local.diagonal)))
            matrix[rows, rows] += (vectors.T * level.coefficients) @ vectors
    return Cholesky(matrix).solve


def on_columns(pieces: Sequence[Piece]) -> Apply:
    """Factorise I + BᵀE⁻¹B instead, and use Woodbury's identity."""
    matrix = np.eye(pieces[0].factor.shape[0])
    for piece in pieces:
        matrix += dense(piece.capacitance(keep_sparse=False))
    inner = Cholesky(matrix).solve

    def solve(v: Array) -> Array:
        reduced = inner(gathered(pieces, v))
        return np.concatenate([p.local_solve(v[p.rows] - reduced @ p.factor) for p in pieces])

    return solve


def sparse_capacitance(pieces: Sequence[Piece]) -> Explicit:
    identity = sp.eye_array(pieces[0].factor.shape[0], format="csr")
    return sum((piece.capacitance(keep_sparse=True) for piece in pieces), identity)
