"""The numerics of structured dictionary learning: models (38), (49) and (46) of Zhang et al."""

from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import PenaltyTerm
from gsmodel.estimators._penalty import PenaltyChoice
from gsmodel.linear import Segments
from gsmodel.penalties.group_prox import group_prox

# The robust loss is quadratic below this share of a typical sample's length. Without that, a
# sample that is fitted exactly would have infinite weight.
_ROUNDED = 0.05
_CODING_STEPS = 150
_FOLDS = 5
_WIDEST = 40


def atoms_per_class(X: Array, classes: Segments) -> int:
    """How many principal directions a class needs, judged by cross-validation on X.

    The count that recognises most held-out samples wins, and of several the smallest with the
    widest margin.
    """
    owners = np.arange(classes.count).repeat(classes.sizes)
    folds = (np.arange(len(X)) - classes.starts[owners]) % _FOLDS
    folds[classes.sizes[owners] == 1] = -1  # a lone sample is never held out
    largest = int(classes.sizes.max())
    width = max(min(largest - largest // _FOLDS, X.shape[1] - 1, _WIDEST), 1)
    hits, margins = np.zeros(width), np.zeros(width)
    for fold in range(folds.max() + 1):
        held, truth = X[folds == fold], owners[folds == fold]
        squares = np.sum(held**2, axis=1, keepdims=True)
        own, rival = np.full((2, len(held), width), np.inf)
        for owner in range(classes.count):
            axes = np.linalg.svd(X[(owners == owner) & (folds != fold)], full_matrices=False)[2]
            codes = np.pad(held @ axes[:width].T, [(0, 0), (0, max(width - len(axes), 0))])
            errors = np.maximum(1 - np.cumsum(codes**2, axis=1) / (squares + (squares == 0)), 1e-12)
            mine = truth == owner
            own[mine], rival[~mine] = errors[mine], np.minimum(rival, errors)[~mine]
        hits += np.sum(own < rival, axis=0)
        # Without the cap, noise would choose among counts that all separate the classes fully.
        margins += np.minimum((rival - own) / (rival + own), 0.95).sum(axis=0)
    best = int(np.lexsort((-margins, -hits))[0]) + 1
    # A class that wanted every direction the folds had may use those of the held-out samples too.
    return min(largest, _WIDEST) if best >= largest - np.ceil(largest / _FOLDS) else best


def class_subspaces(X: Array, classes: Segments, n_atoms: int) -> tuple[Array, Array]:
    """A start: each class's leading principal directions, and its samples' codes on them."""
    # A class that spanned every feature would reconstruct anything.
    limits = np.minimum(classes.sizes, max(X.shape[1] - 1, 1))
    # Atoms are dealt out in turn, to the classes that can still use one.
    turns = np.concatenate([np.arange(limit) for limit in limits])
    owners = np.arange(classes.count).repeat(limits)[np.argsort(turns, kind="stable")[:n_atoms]]
    counts = np.bincount(owners, minlength=classes.count)
    atoms, codes = np.zeros((counts.sum(), X.shape[1])), np.zeros((counts.sum(), len(X)))
    first = 0
    for start, size, count in zip(classes.starts, classes.sizes, counts, strict=True):
        left, values, right = np.linalg.svd(X[start : start + size], full_matrices=False)
        atoms[first : first + count] = right[:count]
        codes[first : first + count, start : start + size] = (left * values).T[:count]
        first += count
    return atoms, codes


def classes_using(codes: Array, classes: Segments) -> Array:
    """Classes × atoms: whether any of the class's codes on the atom is nonzero."""
    return classes.sum(np.abs(codes.T)) > 0


def _misfit(X: Array, residuals: Array, loss: PenaltyTerm | None) -> tuple[float, Array]:
    """The loss, and the sample weights of the halved squares that majorise it here."""
    errors = np.linalg.norm(residuals, axis=1)
    if loss is None:
        return errors @ errors / 2, np.ones(len(X))
    at = np.maximum(errors, _ROUNDED * (np.linalg.norm(X, axis=1).mean() or 1.0))
    weights = loss.weights[0] * loss.phi.derivative(at) / at
    return np.sum(loss.weights[0] * loss.phi.value(at) + weights * (errors**2 - at**2) / 2), weights


def _cost(codes: Array, classes: Segments, penalty: PenaltyTerm) -> float:
    norms = Segments(np.tile(classes.sizes, len(codes))).norms(codes.reshape(-1), penalty.p)
    return float(penalty.weights[0] * penalty.phi.value(norms).sum())


def separating_alpha(
    X: Array,
    classes: Segments,
    atoms: Array,
    codes: Array,
    penalty: PenaltyChoice,
    loss: PenaltyTerm | None,
) -> float:
    """A strength that resists the strongest pull of any class's residuals on any atom.

    It is lowered until the starting codes cost at most half of the loss that they save.
    """
    residuals = X - codes.T @ atoms
    pulls = np.sqrt(classes.sum((residuals @ atoms.T) ** 2))
    least = 0.1 * np.median(np.linalg.norm(codes, axis=1))  # for a start that fits exactly
    misfit, weights = _misfit(X, residuals, loss)
    curvature = float(np.median(weights)) or 1.0
    alpha = penalty.strength(curvature * float(max(pulls.max(), least) or 1.0), curvature)
    saved = _misfit(X, X, loss)[0] - misfit
    while 0 < saved / 2 < _cost(codes, classes, penalty.term(alpha)):
        alpha *= 0.8
    return alpha


def _blocks(count: int) -> list[slice]:
    """Runs of atoms that share one matrix product, which is far quicker than one for each."""
    return [slice(start, start + 32) for start in range(0, count, 32)]


def learn(
    X: Array,
    classes: Segments,
    atoms: Array,
    codes: Array,
    penalty: PenaltyTerm,
    loss: PenaltyTerm | None,
) -> Iterator[float]:
    """Improve unit atoms and their codes (atoms × samples) in place, yielding the objective.

    Samples are sorted by class. Each atom's codes take one proximal step, for all classes at once,
    and then each atom moves to its best place. A robust `loss` is majorised by weighted squares,
    so the objective never rises.
    """
    while True:
        misfit, weights = _misfit(X, X - codes.T @ atoms, loss)
        yield misfit + _cost(codes, classes, penalty)

        heaviest = np.maximum(classes.max(weights), 1e-12 * (weights.max() or 1.0))
        rates, steps = weights / classes.spread(heaviest), penalty.weights[0] / heaviest
        gram, correlations = atoms @ atoms.T, atoms @ X.T
        for block in _blocks(len(atoms)):
            near = codes[block]
            inner, change = gram[block, block], np.zeros_like(near)
            slopes = correlations[block] - gram[block] @ codes
            for j in range(len(near)):
                moved = near[j] + rates * (slopes[j] - inner[j] @ change)
                change[j] = -near[j]
                near[j] = group_prox(penalty.phi, moved, steps, classes, penalty.p)
                change[j] += near[j]

        weighted = codes * weights
        gram, pulls = weighted @ codes.T, weighted @ X
        for block in _blocks(len(atoms)):
            near = atoms[block]
            inner, change = gram[block, block], np.zeros_like(near)
            slopes = pulls[block] - gram[block] @ atoms
            for j in np.flatnonzero(inner.diagonal()).tolist():
                # A shorter atom would need longer codes, so the best one lies on the sphere.
                direction = slopes[j] - inner[j] @ change + inner[j, j] * near[j]
                if length := np.linalg.norm(direction):
                    change[j] = direction / length - near[j]
                    near[j] = direction / length


def coding_errors(X: Array, atoms: Array, used: Array, alpha: float) -> Array:
    """‖x − Dz‖ at the z that minimises ‖x − Dz‖ + alpha·‖z‖₁, for each sample and class's D.

    That is a lasso of weight alpha·‖x − Dz‖. ADMM solves it for all classes and samples at once,
    in a fixed number of steps so that no sample's result depends on the others.
    """
    width = max(int(used.sum(axis=1).max()), 1)
    chosen = np.argsort(~used, axis=1, kind="stable")[:, :width]
    padded = atoms[chosen] * np.take_along_axis(used, chosen, axis=1)[:, :, None]
    gram = padded @ padded.transpose(0, 2, 1)
    rho = min(max(2 * alpha, 1e-3), 1.0)
    inverse = np.linalg.inv(gram + rho * np.eye(width))
    errors = np.empty((len(X), len(used)))
    batch = max(30_000 // (len(used) * width), 8)  # keeps the work in cache
    for start in range(0, len(X), batch):
        part = X[start : start + batch]
        squares, correlations = np.sum(part**2, axis=1), padded @ part.T
        ridge = inverse @ correlations
        codes, dual = ridge, np.zeros_like(ridge)
        for step in range(_CODING_STEPS + 1):
            if step % 5 == 0:
                explained = np.sum(codes * (2 * correlations - gram @ codes), axis=1)
                error = np.sqrt(np.maximum(squares - explained, 0.0))
                bound = (alpha / rho) * np.maximum(error, 1e-6 * np.sqrt(squares))[:, None]
            moved = ridge + rho * (inverse @ (codes - dual)) + dual
            dual = np.clip(moved, -bound, bound)
            codes = moved - dual
        errors[start : start + batch] = np.where(error**2 > 1e-12 * squares, error, 0.0).T
    return errors
