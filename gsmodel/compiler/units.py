"""Guess the magnitudes of a model's unknowns and objective, for solvers with absolute tolerances.

Every guess follows a change of units exactly, so the rescaled model does not depend on them.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.canonical import AffineConstraint, CanonicalForm, LossTerm, Terms
from gsmodel.losses import Exponential, Huber, Norm, PowerLoss


def _ratio(size: float | Array, coefficients: Array) -> Array:
    """size / coefficients, and 0 for "no information" where a coefficient is zero."""
    return size / np.where(coefficients > 0, coefficients, np.inf)


def _most(guesses: Iterable[Array], size: int) -> Array:
    most = np.zeros(size)
    for guess in guesses:
        np.maximum(most, guess, out=most)
    return most


def _squares(matrix: Any) -> Any:
    return sp.csr_array(matrix).power(2)


def _to_reach(constraint: AffineConstraint, targets: Array) -> Array:
    """How large each unknown must be to move the rows, each in its own units, by `targets`."""
    squares = _squares(constraint.arg.map.matrix())
    weights = _ratio(1.0, squares.sum(axis=1))
    pull = (squares > 0).T @ (weights * targets**2)
    return np.sqrt(_ratio(pull, squares.T @ weights))


def _from_data(form: CanonicalForm) -> Iterator[Array]:
    """Data that the unknowns have to match, in a term or in a constraint that zero violates."""
    for terms in form.sums:
        for term in terms.all:
            size = float(np.linalg.norm(term.arg.offset))
            if isinstance(term, LossTerm) and not term.loss.is_even:
                size = max(size, np.sqrt(term.arg.size))
            if size:
                yield _ratio(size, np.sqrt(term.arg.map.column_squares()))
    for c in form.constraints:
        if isinstance(c, AffineConstraint) and c.arg.offset.any():
            yield _to_reach(c, c.arg.offset if c.equality else np.maximum(c.arg.offset, 0))
        elif not isinstance(c, AffineConstraint) and c.terms.linear is not None and c.bound < 0:
            yield _ratio(-c.bound, np.abs(c.terms.linear))


def _growth(terms: Terms) -> Iterator[tuple[Array, float]]:
    """For each convex term, c and k such that it grows like c·|x_j|^k along each unknown."""
    for term in terms.losses:
        loss = term.loss
        degree = 1 if isinstance(loss, Norm) else loss.order if isinstance(loss, PowerLoss) else 2
        yield np.mean(term.weight) * term.arg.map.column_squares() ** (degree / 2), degree
    for penalty in (term for term in terms.all if not isinstance(term, LossTerm)):
        finite = penalty.weights[np.isfinite(penalty.weights)]
        if penalty.phi.convex and len(finite):
            yield finite.mean() * np.sqrt(penalty.arg.map.column_squares()), 1


def _from_limits(form: CanonicalForm) -> Array:
    """The nearest of the things that stop a linear term from pushing the unknowns further."""
    guesses = []
    for c in form.constraints:
        if isinstance(c, AffineConstraint):
            guesses.append(_to_reach(c, c.arg.offset))
        else:
            guesses += [_ratio(abs(c.bound), rate) ** (1 / k) for rate, k in _growth(c.terms)]
    if (linear := form.objective.linear) is not None:
        push = np.abs(linear)
        guesses += [_ratio(push, c) ** (1 / (k - 1)) for c, k in _growth(form.objective) if k > 1]
    for term in form.objective.losses:
        if isinstance(term.loss, Huber):
            guesses.append(_ratio(term.loss.M, np.sqrt(term.arg.map.column_squares())))
    return _ratio(1.0, _most((_ratio(1.0, guess) for guess in guesses), form.size))


def _propagated(form: CanonicalForm, units: Array) -> Array:
    """Give an unknown without a guess the size that lets it balance those it is added to."""
    for _ in range(3):
        if units.all() or not units.any():
            break
        guesses = []
        for arg in form.arguments:
            squares = _squares(arg.map.matrix())
            rows = squares @ units**2
            guesses.append(np.sqrt(_ratio((squares > 0).T @ rows, squares.T @ (rows > 0))))
        units = np.where(units > 0, units, _most(guesses, form.size))
    return units


def typical_magnitudes(form: CanonicalForm) -> Array:
    """A positive guess at the size of each unknown, from the data of an explicit model."""
    units = _propagated(form, _most(_from_data(form), form.size))
    if not units.all():
        units = _propagated(form, np.where(units > 0, units, _from_limits(form)))
    known = units[units > 0]
    units = np.where(units > 0, units, np.median(known) if len(known) else 1.0)
    reach = np.maximum(*np.abs(form.box))
    return np.where(reach > 0, np.minimum(units, reach), units)


def term_sizes(terms: Terms, x: Array) -> float:
    """The sum of the magnitudes of the terms at x, without the constant or infinite ones."""
    values = [term.value(x) for term in terms.all]
    linear = 0.0 if terms.linear is None else float(np.abs(terms.linear) @ np.abs(x))
    return sum(value for value in values if np.isfinite(value)) + linear


def objective_scale(form: CanonicalForm, units: Array) -> float:
    """A positive guess at the size of the objective near the solution."""
    zero = np.zeros(form.size)
    if not form.infeasibility(zero) and (size := term_sizes(form.objective, zero)):
        return size
    x = units * np.random.default_rng(0).standard_normal(form.size) / np.sqrt(form.size)
    size = term_sizes(form.objective, np.where(form.forced_to_zero, 0.0, x))
    if any(term.loss == Exponential() for term in form.objective.losses):
        size = min(size, 1e3 * term_sizes(form.objective, zero))  # a guess can be decades too high
    return size or 1.0
