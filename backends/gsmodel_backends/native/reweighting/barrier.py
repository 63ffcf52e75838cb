"""Descent for a small model under a steep φ: interior-point steps on the support, φ included.

There a zero group stays zero and the others are smooth, so one run of Mehrotra's method replaces
the convex solves for all the tangents. It proves nothing on the way, so its end is checked.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm, PenaltyTerm
from gsmodel.linear import Segments
from gsmodel_backends.native.candidate import Candidate
from gsmodel_backends.native.reweighting.program import Program

_MAX_STEPS = 40
# A group that shrinks to this share of its first norm is on its way to zero.
_COLLAPSED = 0.02


class Barrier:
    @classmethod
    def of(cls, form: CanonicalForm, tol: float) -> "Barrier | None":
        if len(form.objective.penalties) != 1 or tol < 1e-8:
            return None
        term = form.objective.penalties[0]
        steep = term.phi.derivative(0.0) == np.inf and term.phi.flat_from == np.inf
        plain = term.direct and (term.p == 2 or term.row_segments.width == 1)
        return cls(form, term, tol) if steep and plain and Program.accepts(form) else None

    def __init__(self, form: CanonicalForm, term: PenaltyTerm, tol: float) -> None:
        self._form, self._term, self._tol = form, term, 1e-3 * min(tol, 1e-6)
        assert term.arg.unknowns is not None
        self._unknowns = term.arg.unknowns
        self._free = np.flatnonzero(np.bincount(self._unknowns, minlength=form.size) == 0)

    def descend(self, start: Array) -> Candidate | None:
        """A stationary point that is no worse than the start; None if this method finds none."""
        form, term, x = self._form, self._term, start
        groups = np.flatnonzero((term.norms(x) > 0) & (term.weights < np.inf))
        while len(groups):
            runs, entries = term.row_segments.take(groups)
            support = np.append(self._unknowns[entries], self._free)
            if not (program := Program(form, x, support)).fits:
                return None
            with np.errstate(all="ignore"):
                z, y, collapsed = self._run(program, runs, term.weights[groups])
            if y is not None:
                x = np.zeros(form.size)
                x[support] = z[: len(support)]
                found = Candidate.at(form, self._snapped(x), self._tol, program.duals(y))
                worse = found.merit[0] or Candidate.at(form, start, 0.0).beats(found, 1e-7)
                return None if worse else found
            if not collapsed.any():
                return None
            groups = groups[~collapsed]
        return None

    def _snapped(self, x: Array) -> Array:
        """On the bounds that it is all but on."""
        near = 30 * self._tol * np.abs(x)
        near[self._unknowns] = 30 * self._tol * self._term.row_segments.spread(self._term.norms(x))
        for bound in self._form.box if self._form.constraints else ():
            x = np.where(np.abs(x - bound) <= near, bound, x)
        return x

    def _run(
        self, program: Program, runs: Segments, weights: Array
    ) -> tuple[Array, Array | None, Array]:
        """The last point, its multipliers if it is stationary, and the groups that collapsed."""
        phi, z, count = self._term.phi, program.start, runs.total
        first, together = runs.norms(z[:count]), runs.owners == runs.owners[:, None]
        (S, target), (G, h) = program.squares, program.linear
        gram, sizes = (
            S.T @ S,
            np.append(np.abs(G) @ np.abs(z) + np.abs(h), [1.0] * len(program.balls)),
        )
        s = y = np.zeros(0)
        collapsed = np.zeros(runs.count, dtype=bool)
        for step in range(_MAX_STEPS):
            u, fit = z[:count], S @ z + target
            norms = runs.norms(u)
            if (collapsed := runs.sum(u * program.start[:count]) < _COLLAPSED * first**2).any():
                break
            images = [rows.matrix @ z + rows.offset for rows in program.balls]
            J = np.vstack(
                [G, *(r @ rows.matrix for r, rows in zip(images, program.balls, strict=True))]
            )
            values = np.append(G @ z + h, [(r @ r - 1) / 2 for r in images])
            cost = fit @ fit / 2 + np.abs(program.costs * z).sum() + weights @ phi.value(norms)
            if not step:
                s = np.where(values < 0, np.maximum(-values, 1e-4 * sizes), 0.1 * sizes + values)
                y = 0.1 * cost / max(len(s), 1) / s
            across = weights * phi.derivative(norms) / norms
            own = np.zeros(len(z))
            own[:count] = runs.spread(across) * u
            gradient, violation = own + program.costs + fit @ S, values + s
            H = gram + (J.T * (y / s)) @ J
            for multiplier, rows in zip(y[len(h) :], program.balls, strict=True):
                H += multiplier * rows.matrix.T @ rows.matrix
            forces = np.abs(own) + np.abs(program.costs) + np.abs(fit) @ np.abs(S) + y @ np.abs(J)
            if (
                y @ s <= self._tol * cost
                and (np.abs(violation) <= self._tol * sizes).all()
                and (np.abs(gradient + y @ J) <= 30 * self._tol * forces + 1e-300).all()
            ):
                return z, y, collapsed
            H[range(count), range(count)] += runs.spread(across)
            H.flat[:: len(z) + 1] *= 1 + 1e-14
            # By φ's tangent where its own bend makes the system indefinite.
            for bend in (weights * phi.second_derivative(norms), 0.0):
                system = H.copy()
                radial = runs.spread((bend - across) / norms**2) * u
                system[:count, :count] += together * np.outer(radial, u)
                factor, failed = dpotrf(system)
                if not failed:
                    break
            if failed:
                break
            aim = np.zeros(len(s))
            for _ in range(2):  # the predictor, then the corrector
                dz = -dpotrs(factor, gradient + ((aim + y * violation) / s) @ J)[0]
                ds = -violation - J @ dz
                dy = (aim - y * ds) / s - y
                reach = 1 / max(
                    1.0, *((-d / v).max(initial=0.0) / 0.995 for d, v in ((ds, s), (dy, y)))
                )
                left = (s + reach * ds) @ (y + reach * dy) / (y @ s)
                aim = (
                    max(left**3 * (y @ s), 0.1 * self._tol * cost) / max(len(s), 1)
                    - reach * ds * dy
                )
            # φ's expansion holds only while no group loses most of its norm.
            reach = min(reach, 0.8 / (-runs.sum(u * dz[:count]) / norms**2).max(initial=0.8))
            # A ball's multiplier is all that keeps the next step near it, so it falls slowly.
            dy[len(h) :] = np.maximum(dy, -0.7 * y)[len(h) :]
            z, s, y = z + reach * dz, s + reach * ds, y + reach * dy
        return z, None, collapsed
