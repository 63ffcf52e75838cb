# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, infer_types=True
"""Block coordinate descent on a quadratic plus φ of each group's norm. `sweeps.py` is its twin."""
cimport cython
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport ddot, dgemm, dgemv
from scipy.linalg.cython_lapack cimport dgesv, dposv, dsyev

import numpy as np

include "_curves.pxi"

cdef extern from "_rows.h" nogil:
    void dots_float(const float*, Py_ssize_t, int, Py_ssize_t, const double*, double*)
    void dots_double(const double*, Py_ssize_t, int, Py_ssize_t, const double*, double*)
    void adds_float(const float*, Py_ssize_t, int, Py_ssize_t, const double*, double*)
    void adds_double(const double*, Py_ssize_t, int, Py_ssize_t, const double*, double*)

cdef enum:
    MEMORY = 8  # the sweeps that Anderson's step mixes
    FULL_EVERY = 6  # sweeps from one visit to the zero groups to the next

cdef int ONE = 1
cdef double PLUS = 1, MINUS = -1, ZERO = 0

include "_pivots.pxi"


def penalties(const double[:, ::1] curves, const double[:, ::1] weights, const double[:, ::1] norms):
    cdef double[:, :, ::1] found = np.empty((2, norms.shape[0], norms.shape[1]))
    cdef Py_ssize_t point, g
    cdef Local at
    with nogil:
        for point in range(norms.shape[0]):
            for g in range(norms.shape[1]):
                at = curve_at(<const Curve*> &curves[point, 0], weights[point, g], norms[point, g])
                found[0, point, g], found[1, point, g] = at.value, at.slope
    return np.asarray(found)


@cython.final
cdef class Sweeps:
    # A state is the unknowns x, then the matrix's image of x − start.
    cdef:
        const double[:, ::1] matrix
        const float[:, ::1] rough
        const Py_ssize_t[::1] indices, indptr, starts, slots
        const double[::1] start, pull, signs
        double[::1] spectra, state, trial, move, z, v, d, s, column
        double[:, ::1] images, residuals
        double overlaps[MEMORY * MEMORY]
        double[::1] system
        Py_ssize_t[::1] support
        bint is_gram, is_sparse, is_rough, changed, eager
        int tasks, length, groups, size, total, mixed
        const Curve* phi
        const double* weights
        readonly double work

    def __init__(self, hessian, start, pull, signs):
        self.is_gram, self.is_sparse = hessian.is_gram, hessian.indptr is not None
        self.spectra, self.length = hessian.spectra, hessian.length
        self.is_rough = hessian.matrix.dtype == np.float32
        if self.is_rough:
            self.rough = hessian.matrix
        else:
            self.matrix = hessian.matrix
        if self.is_sparse:
            self.indices, self.indptr = hessian.indices, hessian.indptr
        self.starts, self.slots, self.tasks = hessian.starts, hessian.slots, start.shape[1]
        self.start, self.pull, self.signs = start.reshape(-1), pull.reshape(-1), signs.reshape(-1)
        self.groups, self.size = len(self.slots), start.size
        self.total = self.size + self.length * self.tasks
        self.state, self.trial = np.zeros((2, self.total))
        self.state[: self.size] = self.start
        self.images = np.empty((MEMORY, self.total))
        self.residuals = np.empty((MEMORY + 1, self.size))
        self.move, self.z, self.v, self.d, self.s = np.empty((5, hessian.widest * (self.tasks + 3)))
        self.column, self.support = np.zeros(self.length), np.empty(self.size, np.intp)
        self.system = np.empty(0)

    cdef inline void scatter(self, double* image, int tasks, Py_ssize_t first, int count, double* move) noexcept nogil:
        """Add to an image that of a move of these rows."""
        cdef int lead = self.length if self.is_rough else self.matrix.shape[1]
        cdef Py_ssize_t j, i, t
        if self.is_sparse:
            values, places = &self.matrix[0, 0], &self.indices[0]
            for j in range(count):
                for t in range(tasks):
                    factor = move[j * tasks + t]
                    for i in range(self.indptr[first + j], self.indptr[first + j + 1]):
                        image[places[i] * tasks + t] += values[i] * factor
        elif self.is_rough:
            adds_float(&self.rough[first, 0], lead, count, self.length, move, image)
        elif tasks == 1:
            adds_double(&self.matrix[first, 0], lead, count, self.length, move, image)
        else:
            dgemm("N", "T", &tasks, &self.length, &count, &PLUS, move, &tasks, <double*> &self.matrix[first, 0], &lead, &PLUS, image, &tasks)

    cdef inline void shift(self, double* state, int tasks, int first, int count, double* move) noexcept nogil:
        self.scatter(state + self.size, tasks, first, count, move)
        self.work += 200 + <double> tasks * (
            self.indptr[first + count] - self.indptr[first] if self.is_sparse else count * self.length)

    cdef inline void gather(self, double* image, int tasks, Py_ssize_t first, int count, double* out) noexcept nogil:
        """These rows of the Hessian's product with the move that has this image."""
        cdef int lead = self.length if self.is_rough else self.matrix.shape[1]
        cdef Py_ssize_t j, i, t
        cdef double total
        if self.is_gram:
            memcpy(out, image + first * tasks, 8 * count * tasks)
        elif self.is_sparse:
            values, places = &self.matrix[0, 0], &self.indices[0]
            for j in range(count):
                for t in range(tasks):
                    total = 0
                    for i in range(self.indptr[first + j], self.indptr[first + j + 1]):
                        total += values[i] * image[places[i] * tasks + t]
                    out[j * tasks + t] = total
        elif self.is_rough:
            dots_float(&self.rough[first, 0], lead, count, self.length, image, out)
        elif tasks == 1:
            dots_double(&self.matrix[first, 0], lead, count, self.length, image, out)
        else:
            dgemm("N", "N", &tasks, &count, &self.length, &PLUS, image, &tasks, <double*> &self.matrix[first, 0], &lead, &ZERO, out, &tasks)

    cdef double* spectrum(self, int g) noexcept nogil:
        """The eigenvalues of a group's block, then its eigenvectors; found on first use."""
        cdef double* slot = &self.spectra[self.slots[g]]
        cdef int first = self.starts[g], count = self.starts[g + 1] - first, room = 3 * count, info
        if slot[0] == 0:
            for j in range(count):
                self.scatter(&self.column[0], 1, first + j, 1, &PLUS)
                self.gather(&self.column[0], 1, first, count, slot + 1 + count + j * count)
                self.scatter(&self.column[0], 1, first + j, 1, &MINUS)
            dsyev("V", "U", &count, slot + 1 + count, &count, slot + 1, &self.v[0], &room, &info)
            slot[0] = 1
        return slot + 1

    cdef double norm(self, const double* x, int g) noexcept nogil:
        cdef double square = 0
        for i in range(self.starts[g] * self.tasks, self.starts[g + 1] * self.tasks):
            square += x[i] * x[i]
        return sqrt(square)

    cdef inline double step(self, int g, int T, bint everyone, double force) noexcept nogil:
        """Minimise over one group. Returns the pull that this resolved, over the unit for it."""
        cdef Py_ssize_t first = self.starts[g], count = self.starts[g + 1] - first, i, j, t
        cdef double* x = &self.state[first * T]
        cdef double* move = &self.move[0]
        cdef double* z = &self.z[0]
        cdef double* v = &self.v[0]
        cdef double* d = &self.d[0]
        cdef double* s = &self.s[0]
        cdef double now = self.norm(&self.state[0], g), weight = self.weights[g], f = 0, resolved = 0
        if now == 0 and not everyone:
            return 0
        self.gather(&self.state[self.size], T, first, count, move)
        for i in range(count * T):
            move[i] = self.pull[first * T + i] - move[i]
            f += move[i] * move[i]
        cdef double bend = most_bend(self.phi, weight), hold = curve_at(self.phi, weight, 0).slope
        if now == 0 and bend == 0 and f <= hold * hold:
            return 0
        cdef double* values = self.spectrum(g)
        cdef double* axes = values + count
        cdef double largest = values[count - 1] if values[count - 1] > 0 else 1
        cdef bint signed = self.signs.shape[0] > 0 and weight > 0
        for j in range(count):
            # Under signs the step is by the block's majoriser, which needs no rotation.
            d[j], s[j] = largest if signed else fmax(values[j], 1e-13 * largest), 0
            for t in range(T):
                f = move[j * T + t] + d[j] * x[j * T + t]
                if signed:
                    f *= f * self.signs[(first + j) * T + t] >= 0
                else:
                    f = 0
                    for i in range(count if values[j] > 1e-13 * largest else 0):
                        f += axes[j * count + i] * (move[i * T + t] + d[j] * x[i * T + t])
                z[j * T + t] = f
                s[j] += f * f
        cdef Block block = Block(self.phi, weight, count, d, s)
        cdef double new = block_norm(&block, now, everyone), slope = curve_at(self.phi, weight, new).slope
        if new == 0 and now == 0:
            return 0
        memset(v, 0, 8 * count * T)
        for j in range(count if new > 0 else 0):
            for t in range(T):
                f = z[j * T + t] * new / (d[j] * new + slope)
                if signed:
                    v[j * T + t] = f
                else:
                    for i in range(count):
                        v[i * T + t] += axes[j * count + i] * f
        for i in range(count * T):
            self.changed |= (v[i] == 0) != (x[i] == 0) and (signed or now == 0 or new == 0)
            move[i], x[i] = v[i] - x[i], v[i]
            self.residuals[self.mixed % MEMORY, first * T + i] = move[i] * sqrt(largest)
            resolved += move[i] * move[i]
        self.shift(&self.state[0], T, first, count, move)
        resolved = largest * (sqrt(resolved) - 4e-15 * count * new)
        return resolved / (hold if bend == 0 and hold > 0 else force * sqrt(largest))

    cdef double quadratic(self, double* state) noexcept nogil:
        cdef int length = self.total - self.size
        cdef double* image = state + self.size
        cdef double total = 0 if self.is_gram else ddot(&length, image, &ONE, image, &ONE) / 2
        for i in range(self.size):
            total += (state[i] - self.start[i]) * ((image[i] / 2 if self.is_gram else 0) - self.pull[i])
        return total

    cdef bint accept(self) noexcept nogil:
        """Move to the trial state, unless it is higher."""
        cdef double old = self.quadratic(&self.state[0]), new = self.quadratic(&self.trial[0])
        cdef double slack = fabs(old), own
        for g in range(self.groups):
            own = curve_at(self.phi, self.weights[g], self.norm(&self.state[0], g)).value
            old, slack = old + own, slack + own
            new += curve_at(self.phi, self.weights[g], self.norm(&self.trial[0], g)).value
        for i in range(self.signs.shape[0]):
            if self.trial[i] * self.signs[i] < 0:
                return False
        if new <= old + 1e-14 * slack:
            memcpy(&self.state[0], &self.trial[0], 8 * self.total)
            return True
        return False

    cdef bint leap(self, double* direction, double length) noexcept nogil:
        """Try a move of the nonzero groups. What it takes through zero stops there."""
        cdef int first, count, T = self.tasks
        cdef double overlap
        cdef double* x
        cdef double* move = &self.move[0]
        memcpy(&self.trial[0], &self.state[0], 8 * self.total)
        for g in range(self.groups):
            first, count, overlap = self.starts[g], self.starts[g + 1] - self.starts[g], 0
            x = &self.trial[first * T]
            for i in range(count * T):
                move[i] = length * direction[first * T + i]
                if self.signs.shape[0] and (x[i] + move[i]) * self.signs[first * T + i] < 0:
                    move[i] = -x[i]
                overlap += x[i] * (x[i] + move[i])
            if self.norm(&self.trial[0], g) > 0:
                if overlap < 0 and curve_at(self.phi, self.weights[g], self.norm(&self.trial[0], g)).slope > 0:
                    for i in range(count * T):
                        move[i] = -x[i]
                for i in range(count * T):
                    x[i] += move[i]
                self.shift(&self.trial[0], T, first, count, move)
        return self.accept()

    cdef void mix(self) noexcept nogil:
        """Anderson's step: the mean of the last sweeps' ends whose moves most nearly cancel."""
        cdef int last = self.mixed % MEMORY, count = min(self.mixed + 1, <int> MEMORY), lead = MEMORY, info
        cdef double system[MEMORY * MEMORY]
        cdef double shares[MEMORY]
        cdef double total = 0, f
        memcpy(&self.images[last, 0], &self.state[0], 8 * self.total)
        dgemv("T", &self.size, &count, &PLUS, &self.residuals[0, 0], &self.size, &self.residuals[last, 0], &ONE, &ZERO, shares, &ONE)
        for j in range(count):
            self.overlaps[last * MEMORY + j] = self.overlaps[j * MEMORY + last] = shares[j]
            shares[j] = 1
        self.overlaps[last * (MEMORY + 1)] *= 1 + 1e-10
        self.mixed += 1
        if count < 3:
            return
        memcpy(system, self.overlaps, sizeof(system))
        dposv("U", &count, &ONE, system, &lead, shares, &lead, &info)
        for j in range(count):
            total += shares[j]
        memcpy(&self.trial[0], &self.state[0], 8 * self.total)
        for j in range(count if info == 0 else 0):
            f = shares[j] / total
            for i in range(self.total if j != last else 0):  # as differences, which round less
                self.trial[i] += f * (self.images[j, i] - self.state[i])
        if info or not self.accept():
            self.mixed = 0

    cdef int nonzeros(self) noexcept nogil:
        """List the entries that a Newton step moves."""
        cdef int count = 0
        for g in range(self.groups):
            if self.norm(&self.state[0], g) > 0:
                for i in range(self.starts[g] * self.tasks, self.starts[g + 1] * self.tasks):
                    if self.state[i] != 0 or self.signs.shape[0] == 0:
                        self.support[count], count = i, count + 1
        return count

    cdef bint newton(self, int count) noexcept nogil:
        """One step on the support; by φ's tangent where φ's own bend makes it indefinite."""
        cdef int T = self.tasks, info = 1, a, b, first, end
        cdef double* x = &self.state[0]
        cdef double* step = &self.residuals[0, 0]
        cdef double* direction = &self.residuals[MEMORY, 0]
        cdef double* row
        cdef Py_ssize_t* at = &self.support[0]
        cdef double t, radial
        cdef Local phi
        if self.system.shape[0] < <Py_ssize_t> count * count:
            with gil:
                self.system = np.empty(2 * <Py_ssize_t> count * count)
        for tangent in range(2):
            end = 0
            for g in range(self.groups):
                first, t = end, self.norm(x, g)
                while end < count and at[end] < self.starts[g + 1] * T:
                    end += 1
                phi = curve_at(self.phi, self.weights[g], t)
                radial = ((0 if tangent else phi.bend) - phi.slope / t) / t / t
                for a in range(first, end):
                    row = &self.system[<Py_ssize_t> a * count]
                    if T == 1:
                        for b in range(a + 1):
                            row[b] = self.matrix[at[a], at[b]]
                    else:
                        for b in range(a + 1):
                            row[b] = self.matrix[at[a] // T, at[b] // T] * (at[a] % T == at[b] % T)
                    row[a] += 1e-11 * row[a] + phi.slope / t + (row[a] == 0)
                    for b in range(first, a + 1):
                        row[b] += radial * x[at[a]] * x[at[b]]
                    step[a] = self.pull[at[a]] - x[self.size + at[a]] - phi.slope / t * x[at[a]]
            dposv("U", &count, &ONE, &self.system[0], &count, step, &count, &info)
            self.work += newton_work(count)
            if info == 0:
                break
        memset(direction, 0, 8 * self.size)
        for a in range(count):
            direction[at[a]] = step[a]
        for halvings in range(0 if info else 8):
            if self.leap(direction, pow(0.3, halvings)):
                return halvings == 0
        return False

    cdef bint settle(self, double tol, double force, double budget) noexcept nogil:
        cdef double error, began = self.work, rent = self.work
        cdef int sweep = 0, steady = 0, count
        cdef bint everyone = True, eager = self.eager
        self.mixed, self.eager = 0, False
        while self.work - began < budget:
            error, self.changed, sweep = 0, False, sweep + 1
            memset(&self.residuals[self.mixed % MEMORY, 0], 0, 8 * self.size)
            for g in range(self.groups):  # the literal lets the compiler drop the loops over tasks
                error = fmax(error, self.step(g, 1, everyone, force) if self.tasks == 1 else self.step(g, self.tasks, everyone, force))
            self.work += 500 + 4 * self.total
            if error <= tol and everyone:
                return True
            everyone = error <= tol or sweep % FULL_EVERY == 0
            steady = 0 if self.changed else steady + 1
            if self.changed:
                self.mixed = 0
            elif error > tol:
                self.mix()
            # Newton's step is bought once the sweeps have cost as much, or did at the last point.
            if self.is_gram and error > 10 * tol and steady >= 2:
                count = self.nonzeros()
                if 0 < count <= 4000 and (self.work - rent) * (1 + 3 * eager) > newton_work(count):
                    self.eager = eager = self.newton(count)
                    self.mixed, steady, rent = 0, 0, self.work
        return False

    def follow(self, const double[:, ::1] curves, const double[:, ::1] weights, const double[::1] reach,
               const double[::1] before, double tol, double loss, double budget):
        cdef double[:, ::1] points = np.empty((curves.shape[0], self.size))
        cdef double* direction = &self.residuals[MEMORY, 0]
        cdef Py_ssize_t point = 0, i
        cdef bint settled = True
        with nogil:
            for point in range(curves.shape[0]):
                self.phi, self.weights = <const Curve*> &curves[point, 0], &weights[point, 0]
                if reach[point]:
                    for i in range(self.size):
                        direction[i] = self.state[i] - (
                            points[point - 2, i] if point > 1 else self.start[i] if point else before[i])
                    self.leap(direction, reach[point])
                settled = self.settle(tol, 0.03 * sqrt(2 * fmax(loss + self.quadratic(&self.state[0]), 1e-12 * loss)), budget)
                memcpy(&points[point, 0], &self.state[0], 8 * self.size)
                if not settled or self.work > 2e9:  # the caller looks at the clock and at Ctrl-C
                    break
        return np.asarray(points)[: point + 1].reshape(point + 1, -1, self.tasks), settled


cdef inline double newton_work(double count) noexcept nogil:
    """In the sweeps' multiplications, which stream from memory as a factorisation's do not."""
    return count * count * (count / 30 + 4) + 2000
