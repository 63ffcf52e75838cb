"""Lower bounds on nonconvex models that need no search."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import CanonicalForm, LevelConstraint, PenaltyTerm, Regulariser, Terms
from gsmodel.linear import LinearMap, Segments
from gsmodel.linear.deadline import check_deadline
from gsmodel.linear.maps import Explicit
from gsmodel.losses import Squared
from gsmodel.penalties.custom import Custom
from gsmodel.penalties.group_prox import proved_prox

#: The arithmetic that forming a Hessian may take, and the entries of an operator's matrix.
_MAX_WORK = 3e10
_MAX_ENTRIES = 2e7
#: What the search for a prox costs for each entry, roughly.
_SEARCH_WORK = 2e5


def convex_part(form: CanonicalForm) -> CanonicalForm:
    """The form without its nonconvex terms, which are never negative, and without its counts."""
    terms = form.objective
    objective = replace(
        terms,
        penalties=tuple(term for term in terms.penalties if term.phi.convex),
        spectral=tuple(term for term in terms.spectral if term.convex),
    )
    kept = (c for c in form.constraints if not (isinstance(c, LevelConstraint) and c.count))
    return replace(form, objective=objective, constraints=tuple(kept))


def _gram(linear: LinearMap) -> Explicit | None:
    """mapᵀmap, or None if it is too costly to form."""
    rows, size = linear.shape
    if not linear.explicit and rows * size > _MAX_ENTRIES:
        return None
    matrix = linear.matrix()
    if sp.issparse(matrix):
        matrix = sp.csr_array(matrix)
        work = 100 * np.sum(np.diff(matrix.indptr) ** 2.0)
    else:
        work = rows * size**2
    return matrix.T @ matrix if work <= _MAX_WORK else None


def _isotropic(terms: Terms, size: int) -> tuple[Array, float] | None:
    """(v, step) if the losses and linear term are ‖x − v‖²/(2·step) plus a constant."""
    if not terms.losses or any(term.loss != Squared() for term in terms.losses):
        return None
    # A probe turns most models away cheaply. Only the Hessian itself admits one.
    probe = np.random.default_rng(0).standard_normal(size)
    maps = [(2 * term.weight, term.arg.map) for term in terms.losses]
    image = sum(weight * linear.rmatvec(linear.matvec(probe)) for weight, linear in maps)
    curvature = float(probe @ image / (probe @ probe))
    if not np.abs(image - curvature * probe).max() < 1e-12 * curvature:
        return None
    excess = -curvature * sp.eye_array(size, format="csr")
    for weight, linear in maps:
        if (gram := _gram(linear)) is None:
            return None
        excess = excess + weight * gram
    if not abs(excess).max() < 1e-13 * curvature:
        return None
    gradient = np.sum([term.gradient(np.zeros(size)) for term in terms.losses], axis=0)
    return -(gradient + (0.0 if terms.linear is None else terms.linear)) / curvature, 1 / curvature


def _closed(term: PenaltyTerm) -> bool:
    """Whether the term's prox is a formula, and rests on no samples and no limited search."""
    phi = term.phi
    return not isinstance(phi, Custom) and (term.p == 2 or phi.convex or phi.flat_from == 0)


def _prox(form: CanonicalForm, v: Array, step: float) -> Array | None:
    regulariser = Regulariser.of(form)
    if regulariser.refusal or not regulariser.exact:
        return None
    searched = [term for term in regulariser.terms if not _closed(term)]
    closed = [term for term in regulariser.terms if _closed(term)]
    # An exact composition has nothing above a nonconvex term, so those may come last.
    x = regulariser.like(closed, *form.box).prox(v, step).copy()
    for term in searched:
        check_deadline(_SEARCH_WORK * term.arg.size)
        shrunk = proved_prox(term.phi, term.arg(x), step * term.weights, term.segments, term.p)
        if shrunk is None:
            return None
        x[term.arg.unknowns] = as_real(shrunk)
    return x


def prox_minimiser(form: CanonicalForm) -> Array | None:
    """The global minimiser, if the model is a prox or a projection that is known exactly."""
    terms = form.objective
    if not (found := _isotropic(terms, form.size)):
        return None
    (v, step), general = found, form.general_constraints
    if not terms.spectral and not general:
        return _prox(form, v, step)
    if terms.penalties or len(form.constraints) + len(terms.spectral) > 1:
        return None
    x = v.copy()
    if terms.spectral:
        term = terms.spectral[0]
        unknowns = term.arg.unknowns
        if unknowns is None or len(np.unique(unknowns)) < len(unknowns):
            return None
        left, values, right = np.linalg.svd(term.arg(v).reshape(term.shape), full_matrices=False)
        steps, singles = step * term.weights, Segments.uniform(len(values), 1)
        shrunk: Array | None = term.phi.prox(values, steps)
        if isinstance(term.phi, Custom):
            shrunk = proved_prox(term.phi, values, steps, singles, 2) if steps.all() else None
        if shrunk is None:
            return None
        x[unknowns] = as_real((left * shrunk) @ right)
        return x if (np.diff(shrunk) <= 0).all() else None
    constraint = general[0]
    if not isinstance(constraint, LevelConstraint) or not (count := constraint.count):
        return None
    if not count.direct or np.ptp(count.weights) > 0:
        return None
    allowed = int(min(constraint.bound / count.weights[0] * (1 + 1e-12), len(count.weights)))
    dropped = np.argsort(-count.segments.norms(count.arg(v)))[allowed:]
    if len(dropped):
        x[count.take(dropped).arg.unknowns] = 0.0
    return x
