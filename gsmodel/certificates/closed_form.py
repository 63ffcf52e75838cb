"""Lower bounds on nonconvex models that need no search."""

from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import CanonicalForm, LevelConstraint, Regulariser, Terms
from gsmodel.losses import Squared


def convex_part(form: CanonicalForm) -> CanonicalForm:
    """The form without its nonconvex terms, which are never negative, and without its counts."""
    terms = form.objective
    objective = replace(
        terms,
        penalties=tuple(term for term in terms.penalties if term.phi.convex),
        spectral=tuple(term for term in terms.spectral if Terms(spectral=(term,)).convex),
    )
    kept = (c for c in form.constraints if not (isinstance(c, LevelConstraint) and c.count))
    return replace(form, objective=objective, constraints=tuple(kept))


def _isotropic(terms: Terms, size: int) -> tuple[Array, float] | None:
    """(v, step) if the losses and linear term are ‖x − v‖²/(2·step) plus a constant."""
    if not terms.losses or any(term.loss != Squared() for term in terms.losses):
        return None
    # A random vector is an eigenvector of no Hessian but a multiple of the identity.
    probe = np.random.default_rng(0).standard_normal(size)
    maps = [(2 * term.weight, term.arg.map) for term in terms.losses]
    image = sum(weight * linear.rmatvec(linear.matvec(probe)) for weight, linear in maps)
    curvature = float(probe @ image / (probe @ probe))
    if not np.abs(image - curvature * probe).max() < 1e-12 * curvature:
        return None
    gradient = np.sum([term.gradient(np.zeros(size)) for term in terms.losses], axis=0)
    return -(gradient + (0.0 if terms.linear is None else terms.linear)) / curvature, 1 / curvature


def prox_minimiser(form: CanonicalForm) -> Array | None:
    """The global minimiser, if the model is a prox or a projection that is known exactly."""
    terms = form.objective
    if not (found := _isotropic(terms, form.size)):
        return None
    (v, step), general = found, form.general_constraints
    if not terms.spectral and not general:
        regulariser = Regulariser.of(form)
        return regulariser.prox(v, step) if regulariser.exact and not regulariser.refusal else None
    if terms.penalties or len(form.constraints) + len(terms.spectral) > 1:
        return None
    x = v.copy()
    if terms.spectral:
        term = terms.spectral[0]
        unknowns = term.arg.unknowns
        if unknowns is None or len(np.unique(unknowns)) < len(unknowns):
            return None
        left, values, right = np.linalg.svd(term.arg(v).reshape(term.shape), full_matrices=False)
        shrunk = term.phi.prox(values, step * term.weights)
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
