"""A valid lower bound on a convex model, from multipliers that need only be approximate.

If linear + Σ mapᵀy = 0, then no feasible point costs less than constant + Σ (y·offset − h*(y)).
Given multipliers are first repaired until that equation holds to rounding error, and then shrunk
into the conjugates' domains. Poor multipliers give a poor bound, never a wrong one.
"""

import numpy as np
from scipy.linalg import lstsq
from scipy.sparse.linalg import LinearOperator, lsmr

from gsmodel.arrays import Array, fill_zeros, largest
from gsmodel.certificates.model import ROUNDING, Model, Multipliers
from gsmodel.functions import EDGE, Function, Interval, Level, Norms, Spectral
from gsmodel.linear import dense, stack
from gsmodel.linear.deadline import check_deadline

_DENSE_WORK = 2e9


def bound_from(model: Model, ys: Multipliers, x: Array | None = None) -> float:
    """The bound that these multipliers prove, one vector for each of `model.functions`; or -inf.

    It is lowered by what the residual that passed for rounding error is worth at x.
    """
    if not all(np.isfinite(y).all() for y in ys):
        return -np.inf
    if (balanced := _balanced(model, list(ys))) is None:
        return -np.inf
    if (shrunk := _shrunk(model, balanced)) is None:
        return -np.inf
    total = size = 0.0
    for function, y in zip(model.functions, shrunk, strict=True):
        conjugate = function.conjugate(y)
        total += float(y @ function.arg.offset) - conjugate
        size += float(np.abs(y) @ np.abs(function.arg.offset)) + abs(conjugate)
    if x is not None:
        total += min(float(model.residual(shrunk) @ x), 0.0)
    bound = model.constant + (total - 1e-15 * size)
    return bound if np.isfinite(bound) else -np.inf


def spread_out(model: Model, ys: Multipliers) -> Multipliers:
    """Multipliers whose residual all functions have taken up, and not the penalties alone.

    A weight that is slight beside its columns has no room for even a small residual.
    """
    if not all(np.isfinite(y).all() for y in ys):
        return ys
    ys = list(ys)
    local = {k: f for k, f in enumerate(model.functions) if isinstance(f, Norms) and f.local}
    for k, norms in sorted(local.items(), key=lambda pair: not pair[1].entrywise):
        share = norms.arg.map.matvec(model.residual(ys) / fill_zeros(model.column_squares[k]))
        ys[k] = norms.dual_prox(ys[k] - share, 1.0)
    for _ in range(2):  # the second round takes up the rounding of the first
        ys = corrected(model, ys, model.residual(ys), np.flatnonzero(model.movable)) or ys
    return ys


def _shrunk(model: Model, ys: Multipliers) -> Multipliers | None:
    """Balanced multipliers, moved towards the anchor until each is in its conjugate's domain."""

    def gauge(trial: Multipliers) -> float:
        return max([1.0, *(f.gauge(y) for f, y in zip(model.functions, trial, strict=True))])

    worst, anchor = gauge(ys), model.anchor
    if worst <= 1 + 10 * EDGE or not (model.linear * model.movable).any():
        return [y / worst for y in ys]
    if anchor is None:
        return None
    for share in np.minimum((1 - 1 / worst) * 2.0 ** np.arange(12), 1.0):
        trial = [y + share * (centre - y) for centre, y in zip(anchor, ys, strict=True)]
        if gauge(trial) <= 1 + 10 * EDGE:
            return trial if model.is_balanced(trial, 2 * ROUNDING) else None
    return None


def _at_edge(model: Model, k: int, y: Array) -> Array:
    """The rows that must not move, because shrinking could not bring them back."""
    function, anchor = model.functions[k], model.anchor
    if not isinstance(function, Norms):
        return np.zeros(len(y), dtype=bool)
    # Halfway to the anchor, only rows that share an edge with it are still on one.
    tried = y if model.tilted or anchor is None else (y + anchor[k]) / 2 * anchor[k].any()
    return function.row_segments.spread(function.dual_norms(tried) > (1 - 1e-5) * function.weights)


def _absorbers(model: Model, ys: Multipliers) -> list[tuple[int, Array, Array]]:
    """Who takes up the residual: a function's number, its rows, and 1/Σ entries² by column."""

    def rank(k: int) -> float:
        function = model.functions[k]
        if not isinstance(function, Norms | Spectral):
            return 0
        width = (
            function.segments.total / function.segments.count
            if isinstance(function, Norms)
            else np.inf
        )
        return 1 / width + 1 if model.tilted else -width

    taken, found = ~model.movable, []
    for k in sorted(range(len(model.functions)), key=rank):
        function = model.functions[k]
        if not function.local or (isinstance(function, Level) and function.tilted):
            continue
        rows = function.closed if isinstance(function, Interval) else ~_at_edge(model, k, ys[k])
        linear = function.arg.map
        squares = linear.rmatvec(rows * linear.matvec(np.ones(model.size))) * ~taken
        if squares.any():
            found.append((k, rows, np.divide(1, squares, np.zeros(model.size), where=squares > 0)))
            taken = taken | (squares > 0)
    return found


def _signed(function: Function, y: Array) -> Array:
    return function.signed(y) if isinstance(function, Interval) else y


def _balanced(model: Model, ys: Multipliers) -> Multipliers | None:
    """Nearby multipliers with no residual; None if there seem to be none."""
    absorbers = _absorbers(model, ys)
    loose = model.movable.copy()
    for _, _, inverse in absorbers:
        loose &= inverse == 0
    # An unknown with a one-sided bound takes up a residual of one sign; the others take none.
    held = loose.copy()
    if model.box is not None:
        held &= model.functions[model.box].arg.map.rmatvec(ys[model.box]) == 0
    for _ in range(8):
        ys = [_signed(function, y) for function, y in zip(model.functions, ys, strict=True)]
        residual = model.residual(ys)
        if model.box is not None:
            box, old = model.functions[model.box], ys[model.box]
            ys[model.box] = _signed(box, old - box.arg.map.matvec(residual * loose))
            residual = residual + box.arg.map.rmatvec(ys[model.box] - old)
        # A penalty takes up all but the last digits, for which a slight weight has no room.
        rounding = ROUNDING * np.where(loose, 1.0, 0.01) * model.magnitudes(ys)
        residual = np.where(np.abs(residual) <= rounding, 0.0, residual)
        if not (unmet := loose & (residual != 0)).any():
            for k, rows, inverse in absorbers:
                ys[k] = ys[k] - rows * model.functions[k].arg.map.matvec(residual * inverse)
            return ys
        held |= unmet
        moved = corrected(model, ys, residual, np.flatnonzero(held))
        if moved is None:
            return None
        ys = moved
    return None


def corrected(
    model: Model,
    ys: Multipliers,
    residual: Array,
    columns: Array,
    rooms: dict[int, Array] | None = None,
) -> Multipliers | None:
    """The least change, measured in `rooms`, that cancels the residual at these unknowns."""
    if rooms is None:
        rooms = {
            k: function.room(ys[k]) * np.where(_at_edge(model, k, ys[k]), 1e-5, 1.0)
            for k, function in enumerate(model.functions)
            if k != model.box
        }
    rooms = {
        k: room
        for k, room in rooms.items()
        if room.any() and model.column_squares[k][columns].any()
    }
    if not rooms:
        return None
    linear = stack([model.functions[k].arg.map for k in rooms])
    room = np.concatenate(list(rooms.values()))
    squares = sum(model.column_squares[k][columns] * np.mean(r**2) for k, r in rooms.items())
    units = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
    target, shape = -units * residual[columns], (len(columns), len(room))
    work = shape[0] * shape[1] * max(min(shape), 200)
    if work <= _DENSE_WORK and (linear.explicit or len(columns) <= 50):
        check_deadline(work)
        matrix = units[:, None] * dense(linear.columns(columns)).T * room
        change = lstsq(matrix, target, cond=1e-14, lapack_driver="gelsy")[0]
    else:

        def spread(values: Array) -> Array:
            full = np.zeros(model.size)
            full[columns] = units * values
            return room * linear.matvec(full)

        operator = LinearOperator(
            shape, lambda u: units * linear.rmatvec(room * u)[columns], spread, dtype=float
        )
        change = lsmr(operator, target, atol=1e-11, btol=1e-11, conlim=1e12, maxiter=300)[0]
    ys, ends = list(ys), np.cumsum([len(r) for r in rooms.values()])
    for k, part in zip(rooms, np.split(room * change, ends[:-1]), strict=True):
        moved = ys[k] + part
        # A difference that is alone at an unknown needs exactly 0, which a solve only nears.
        noise = max(1e-13 * largest(change), 1e-14 * isinstance(model.functions[k], Norms))
        ys[k] = np.where(np.abs(moved) > noise * rooms[k], moved, 0.0)
    return ys
