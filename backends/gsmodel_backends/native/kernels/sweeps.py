"""Block coordinate descent on a quadratic plus φ of each group's norm: the twin of `_sweeps.pyx`.

It minimises ½⟨Δ, HΔ⟩ − ⟨pull, Δ⟩ + Σ w_g·φ(‖x_g‖), where Δ = x − start. Each group in turn is
minimised exactly. While the zeros stay as they are, Anderson's step mixes the last sweeps, and
Newton's step is taken once the sweeps have cost as much. Both count work alike, so they take the
same steps.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from gsmodel.arrays import Array
from gsmodel.linear import Segments, dense
from gsmodel_backends.native.kernels.blocks import Block
from gsmodel_backends.native.kernels.curves import most_bend
from gsmodel_backends.native.kernels.hessian import Hessian

_MEMORY, _FULL_EVERY = 8, 6


def penalties(phis: Array, weights: Array, norms: Array) -> Array:
    """weight·φ and its slope, for a row of weights and of norms for each φ."""
    found = np.array(
        [(phi.value(t), phi.derivative(t)) for phi, t in zip(phis, norms, strict=True)]
    )
    return weights * np.where(weights > 0, found.swapaxes(0, 1), 0.0)


def _newton_work(count: float) -> float:
    return count * count * (count / 30 + 4) + 2000


class Sweeps:
    def __init__(self, hessian: Hessian, start: Array, pull: Array, signs: Array) -> None:
        """`signs` is empty, or shaped like `start`: 1 for x ≥ 0, −1 for x ≤ 0, else 0."""
        self._hessian, self._start, self._pull, self._signs = hessian, start, pull, signs
        self._runs, self._size = Segments(np.diff(hessian.starts)), len(start)
        bounds = hessian.starts.tolist()
        self._places = [*map(slice, bounds, bounds[1:])]
        self._rows = [hessian.rows(place) for place in self._places]
        #: The unknowns x, then the matrix's image of x − start.
        self._state = np.vstack([start, np.zeros((hessian.length, start.shape[1]))])
        self._history: list[tuple[Array, Array]] = []
        self._changed = self._eager = False
        #: About the multiplications so far.
        self.work = 0.0

    def _norms(self, state: Array) -> Array:
        return np.sqrt(self._runs.sum(np.square(state[: self._size]).sum(axis=1)))

    def _scatter(self, state: Array, g: int, move: Array) -> None:
        state[self._size :] += self._rows[g].T @ move
        self.work += self._rows[g].size * move.shape[1] + 200

    def _spectrum(self, g: int) -> tuple[Array, Array]:
        rows, count = self._rows[g], self._runs.sizes[g]
        slot = self._hessian.spectra[self._hessian.slots[g] :][: 1 + count + count**2]
        if not slot[0]:
            block = rows[:, self._places[g]] if self._hessian.is_gram else dense(rows @ rows.T)
            values, axes = np.linalg.eigh(block)
            slot[:] = np.r_[1.0, values, axes.T.reshape(-1)]
        return slot[1 : 1 + count], slot[1 + count :].reshape(count, count)

    def _step(self, g: int, everyone: bool, force: float, residual: Array) -> float:
        """Minimise over one group. Returns the pull that this resolved, over the unit for it."""
        place, weight, image = self._places[g], self._weights[g], self._state[self._size :]
        x = self._state[place]
        pull = self._pull[place] - (
            image[place] if self._hessian.is_gram else self._rows[g] @ image
        )
        now, hold = np.sqrt(np.vdot(x, x)), weight and weight * self._first_slope
        convex = weight == 0 or most_bend(self._phi) == 0
        if now == 0 and convex and np.vdot(pull, pull) <= hold**2:
            return 0.0
        values, axes = self._spectrum(g)
        largest = values[-1] if values[-1] > 0 else 1.0
        if signed := self._signs.size and weight > 0:
            d, z = np.full(len(x), largest), pull + largest * x
            z *= z * self._signs[place] >= 0
        else:
            d = np.maximum(values, 1e-13 * largest)
            z = (axes @ pull + d[:, None] * (axes @ x)) * (values > 1e-13 * largest)[:, None]
        block = Block(self._phi, weight, d, np.square(z).sum(axis=1))
        if (new := block.norm(now, everyone)) == 0 == now:
            return 0.0
        v = z * (new / (d * new + block.slope(new)))[:, None] if new else 0 * z
        v = v if signed else axes.T @ v
        self._changed |= bool(((v == 0) != (x == 0)).any() and (signed or now == 0 or new == 0))
        move, x[:] = v - x, v
        residual[place] = move * np.sqrt(largest)
        self._scatter(self._state, g, move)
        resolved = largest * (np.linalg.norm(move) - 4e-15 * len(x) * new)
        return resolved / (hold if convex and hold > 0 else force * np.sqrt(largest))

    def _quadratic(self, state: Array) -> float:
        move, image = state[: self._size] - self._start, state[self._size :]
        return np.vdot(move if self._hessian.is_gram else image, image) / 2 - np.vdot(
            move, self._pull
        )

    def _accept(self, trial: Array) -> bool:
        """Move to the trial state, unless it is higher."""
        old, new = (self._weights @ self._phi.value(self._norms(s)) for s in (self._state, trial))
        before = self._quadratic(self._state)
        if self._signs.size and (trial[: self._size] * self._signs < 0).any():
            return False
        if lower := self._quadratic(trial) + new <= before + old + 1e-14 * (abs(before) + old):
            self._state = trial
        return lower

    def _leap(self, move: Array) -> bool:
        """Try a move of the nonzero groups. What it takes through zero stops there."""
        trial, x, norms = self._state.copy(), self._state[: self._size], self._norms(self._state)
        if self._signs.size:
            move = np.where((x + move) * self._signs < 0, -x, move)
        crossed = self._runs.sum(np.sum(x * (x + move), axis=1)) < 0
        crossed &= self._weights * self._phi.derivative(norms) > 0
        move = np.where(self._runs.spread(crossed | (norms == 0))[:, None], -x, move)
        trial[: self._size] += move
        for g in np.flatnonzero(norms).tolist():
            self._scatter(trial, g, move[self._places[g]])
        return self._accept(trial)

    def _mix(self, residual: Array) -> None:
        """Anderson's step: the mean of the last sweeps' ends whose moves most nearly cancel."""
        self._history = [*self._history[1 - _MEMORY :], (self._state.copy(), residual.reshape(-1))]
        if (count := len(self._history)) < 3:
            return
        images, residuals = map(np.array, zip(*self._history, strict=True))
        overlaps = residuals @ residuals.T * (1 + 1e-10 * np.eye(count))
        _, shares, failed = dposv(overlaps, np.ones(count))
        change = np.tensordot(shares / shares.sum(), images - self._state, 1)
        if failed or not self._accept(self._state + change):
            self._history = []

    def _nonzeros(self) -> Array:
        """The entries that a Newton step moves."""
        x, alive = self._state[: self._size], self._runs.spread(self._norms(self._state) > 0)
        return np.flatnonzero(alive[:, None] & ((x != 0) | (self._signs.size == 0)))

    def _newton(self, at: Array) -> bool:
        """One step on the support; by φ's tangent where φ's own bend makes it indefinite."""
        rows, tasks = np.divmod(at, self._start.shape[1])
        groups, x = self._runs.owners[rows], self._state.take(at)
        t, weights = self._norms(self._state)[groups], self._weights[groups]
        across = weights * self._phi.derivative(t) / t
        system = self._hessian.matrix[np.ix_(rows, rows)] * (tasks == tasks[:, None])
        system += np.diag(1e-11 * system.diagonal() + across + (system.diagonal() == 0))
        force = self._pull.take(at) - self._state[self._size :].take(at) - across * x
        for bend in (weights * self._phi.second_derivative(t), 0.0):
            radial = np.outer((bend - across) / t**2 * x, x) * (groups == groups[:, None])
            _, step, failed = dposv(system + radial, force)
            self.work += _newton_work(len(at))
            if not failed:
                direction = np.zeros_like(self._start)
                direction.put(at, step)
                return next((n == 0 for n in range(8) if self._leap(0.3**n * direction)), False)
        return False

    def _settle(self, tol: float, force: float, budget: float) -> bool:
        began = rent = self.work
        sweep, steady, everyone, eager = 0, 0, True, self._eager
        self._history, self._eager = [], False
        while self.work - began < budget:
            self._changed, sweep, residual = False, sweep + 1, np.zeros_like(self._start)
            visited = np.flatnonzero(self._norms(self._state) + everyone).tolist()
            error = max((self._step(g, everyone, force, residual) for g in visited), default=0.0)
            self.work += 500 + 4 * self._state.size
            if error <= tol and everyone:
                return True
            everyone = error <= tol or sweep % _FULL_EVERY == 0
            steady = 0 if self._changed else steady + 1
            if self._changed:
                self._history = []
            elif error > tol:
                self._mix(residual)
            if self._hessian.is_gram and error > 10 * tol and steady >= 2:
                count = len(at := self._nonzeros())
                if 0 < count <= 4000 and (self.work - rent) * (1 + 3 * eager) > _newton_work(count):
                    self._eager = eager = self._newton(at)
                    self._history, steady, rent = [], 0, self.work
        return False

    def follow(
        self,
        curves: Array,
        weights: Array,
        reach: Array,
        before: Array,
        tol: float,
        loss: float,
        budget: float,
    ) -> tuple[Array, bool]:
        """The minima for the first few rows of φ and weights, each from the last.

        Also whether the last of them settled within its `budget` of work. A point first goes
        `reach` times as far again as the one before it came, from `before`. Convex groups settle
        when their pull is within `tol` of their weight. The others are held to the residual's
        norm, which `loss`, the quadratic's value at the start, gives.
        """
        points, settled = [before.reshape(self._start.shape), self._start], True
        with np.errstate(all="ignore"):
            for self._phi, self._weights, share in zip(curves, weights, reach, strict=True):
                self._first_slope = float(self._phi.derivative(0.0))
                if share:
                    self._leap(share * (points[-1] - points[-2]))
                left = max(loss + self._quadratic(self._state), 1e-12 * loss)
                settled = self._settle(tol, 0.03 * np.sqrt(2 * left), budget)
                points.append(self._state[: self._size].copy())
                if not settled or self.work > 2e9:
                    break
        return np.array(points[2:]), settled
