"""Take out of a matrix's columns what free unknowns absorb.

An intercept absorbs the large mean of a column, and the low powers of a polynomial baseline absorb
most of its high ones.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from gsmodel.arrays import Array, largest, slices
from gsmodel.canonical.affine import Affine
from gsmodel.canonical.form import CanonicalForm
from gsmodel.canonical.origin import FEW_FREE, LARGE_OFFSET, free_unknowns, reads
from gsmodel.canonical.terms import Terms
from gsmodel.linear import LinearMap, Matrix, Selection, dense, scaled, stack

#: The largest matrix that is copied in order to centre its columns, beside few or many free ones.
_MAX_COPIED, _MAX_BESIDE_MANY = 30_000_000, 500_000
#: A regression's methods have their own basis of the free columns. Past this many entries, a copy
#: pays only where one of them keeps less than this share.
_LARGE_REGRESSION, _SEVERE = 10_000, 1e-5
#: A free column that keeps less than this share has too few digits left to be a direction.
_DEPENDENT = 1e-10


@dataclass(frozen=True)
class _Shear:
    """z[free] = triangle @ x[free] + fits @ x[others], and z = x elsewhere."""

    free: Array
    triangle: Array
    others: Array
    fits: Array


@dataclass(frozen=True)
class Centring:
    """The change from a model's unknowns x to those of its centred columns, z."""

    shears: tuple[_Shear, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.shears)

    def forward(self, x: Array) -> Array:
        z = x.copy()
        for s in self.shears:
            z[s.free] = s.triangle @ z[s.free] + s.fits @ z[s.others]
        return z

    def back(self, z: Array) -> Array:
        x = z.copy()
        for s in reversed(self.shears):
            x[s.free] = _divided(s.triangle, x[s.free] - s.fits @ x[s.others])
        return x

    def slopes(self, linear: Array) -> Array:
        """A linear term's coefficients on z."""
        linear = linear.copy()
        for s in self.shears:
            linear[s.free] = _divided(s.triangle, linear[s.free], "T")
            linear[s.others] -= s.fits.T @ linear[s.free]
        return linear


def _divided(triangle: Array, values: Array, trans: str = "N") -> Array:
    # Substitution keeps the digits that a product with the inverse would lose.
    return la.solve_triangular(triangle, values, trans, check_finite=False)


def _orthogonalised(F: Array, norms: Array, share: float) -> tuple[Array, Array] | None:
    """A basis of F's columns and U, with F U⁻¹ orthogonal; if one keeps under `share` of itself."""
    if F.shape[1] < 2:
        return None
    R, order = la.qr(F / norms, mode="r", pivoting=True, check_finite=False)
    shares = np.abs(np.diag(R))
    rank = np.count_nonzero(shares > _DEPENDENT)
    if shares[rank - 1] > share:
        return None
    kept, R = order[:rank], R[:rank, :rank]
    R = np.where(np.abs(R) > 1e-15, R, 0.0)  # unrelated columns stay apart
    return kept, R * (norms[kept] / norms[kept].min())


def _absorbed(linear: LinearMap, free: Array, F: Array) -> tuple[Array, Array, Array]:
    """The other columns that F nearly spans, their fits by F, and what is left of them."""
    F = F / (units := np.linalg.norm(F, axis=0))
    along = np.sum(linear.rmatvec(la.orth(F)) ** 2, axis=1)
    suspects = np.setdiff1d(np.flatnonzero(along > 0.9 * linear.column_squares()), free)
    if not 0 < len(suspects) * len(F) <= _MAX_COPIED:
        return suspects[:0], np.zeros((F.shape[1], 0)), F[:, :0]
    columns = dense(linear.columns(suspects))
    fits = np.linalg.lstsq(F, columns, rcond=1e-8)[0]
    left = columns - F @ fits
    before, after = (np.linalg.norm(M, axis=0) for M in (columns, left))
    # What is left of a constant column is rounding error, which must not become a feature.
    rounding = 1e-14 * np.maximum(before, np.linalg.norm(fits, axis=0))
    chosen = (rounding < after) & (after < before / LARGE_OFFSET)
    return suspects[chosen], fits[:, chosen] / units[:, None], left[:, chosen]


def _with_columns(arg: Affine, at: Array, columns: Array) -> Affine:
    matrix = arg.map.matrix()
    if sp.issparse(matrix):
        placing = Selection(at, matrix.shape[1]).matrix()
        kept = sp.diags_array(1.0 - placing.sum(axis=0))
        matrix = matrix @ kept + sp.csr_array(columns) @ placing
    else:
        matrix = matrix.copy()
        matrix[:, at] = columns
    return replace(arg, map=Matrix(matrix))


def _centred(args: list[Affine], own: Array, share: float) -> tuple[list[Affine], _Shear] | None:
    """The functions that read these free unknowns. Each counts equally, whatever its units."""
    blocks = [dense(arg.map.columns(own)) for arg in args]
    powers = np.frexp([largest(block) for block in blocks])[1]
    weights = np.ldexp(1.0, powers[0] - powers).tolist()
    free, F = own, np.vstack([w * block for w, block in zip(weights, blocks, strict=True)])
    norms, triangle = np.linalg.norm(F, axis=0), np.eye(len(own))
    if not (np.isfinite(norms).all() and norms.all()):
        return None
    if found := _orthogonalised(F, norms, share):
        kept, triangle = found
        free, F = own[kept], _divided(triangle, F[:, kept].T, "T").T
    joint = stack([scaled(w, arg.map) for w, arg in zip(weights, args, strict=True)])
    others, fits, left = _absorbed(joint, own, F)
    if not found and not len(others):
        return None
    parts = zip(args, weights, slices(map(len, blocks)), strict=True)
    at, columns = np.r_[free, others], np.c_[F, left]
    centred = [_with_columns(arg, at, columns[rows] / w) for arg, w, rows in parts]
    return centred, _Shear(free, triangle, others, fits)


def _is_regression(form: CanonicalForm) -> bool:
    terms = form.objective
    plain = all(t.smooth for t in terms.losses) and all(t.direct for t in terms.penalties)
    return plain and not terms.spectral and len(form.general_constraints) == len(form.counts)


def _linear_term(terms: Terms, changed: dict[Affine, Affine], centring: Centring) -> Array:
    """In the new unknowns, which would magnify its rounding into a slope along a flat hinge."""
    assert terms.linear is not None
    if (summed := terms.summed_rows) is None:
        return centring.slopes(terms.linear)
    arg, slopes, rest = summed
    return changed.get(arg, arg).map.rmatvec(slopes) + centring.slopes(rest)


def with_centred_columns(form: CanonicalForm) -> tuple[CanonicalForm, Centring]:
    """The model in other unknowns, and the change. Only free ones with no bounds change."""
    free = free_unknowns(form)
    if not len(free) or not form.explicit or any(t.linear is not None for t in form.sums[1:]):
        return form, Centring()
    given = list(dict.fromkeys(form.arguments))
    read = np.array([reads(arg, free) for arg in given]).reshape(len(given), len(free))
    read_alike: dict[bytes, list[int]] = {}
    for number, readers in enumerate(read.T):
        read_alike.setdefault(readers.tobytes(), []).append(number)
    changed: dict[Affine, Affine] = {}
    shears = []
    for own in read_alike.values():
        readers = np.flatnonzero(read[:, own].any(axis=1))
        args = [changed.get(given[k], given[k]) for k in readers]
        if not args or any(isinstance(arg.map, Selection) for arg in args):
            continue
        stored = sum(arg.map.stored for arg in args)
        quick = stored > _LARGE_REGRESSION and _is_regression(form)
        limit = _MAX_COPIED if len(own) <= FEW_FREE else 0 if quick else _MAX_BESIDE_MANY
        share = _SEVERE if quick else 1 / LARGE_OFFSET
        if stored <= limit and (found := _centred(args, free[own], share)):
            changed |= {given[k]: arg for k, arg in zip(readers, found[0], strict=True)}
            shears.append(found[1])
            read[readers] |= np.isin(free, found[1].others)
    if not changed:
        return form, Centring()
    model, centring = form.restated(lambda arg: changed.get(arg, arg)), Centring(tuple(shears))
    if form.objective.linear is not None:
        linear = _linear_term(form.objective, changed, centring)
        model = replace(model, objective=replace(model.objective, linear=linear))
    return model, centring
