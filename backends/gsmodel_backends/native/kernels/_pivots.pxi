# Block principal pivoting, one problem at a time. `pivoting.py` is its twin.
cdef enum:
    PATIENCE = 3


cdef void pull_at(const double[:, ::1] hessian, const double* pull, const double* x, double* out) noexcept nogil:
    cdef int size = hessian.shape[0]
    cdef double move
    memcpy(out, pull, 8 * size)
    for i in range(size):
        if x[i] != 0:
            move = -x[i]
            adds_double(&hessian[i, 0], size, 1, size, &move, out)


cdef void solve_free(const double[:, ::1] hessian, const int* at, int count, double* rhs, double* system, int* swaps) noexcept nogil:
    """By Cholesky's factor or, where rounding denies one, by elimination."""
    cdef int info = 0
    for attempt in range(2):
        for a in range(count):
            for b in range(count if attempt else a + 1):
                system[<Py_ssize_t> a * count + b] = hessian[at[a], at[b]]
        if attempt:
            dgesv(&count, &ONE, system, &count, swaps, rhs, &count, &info)
        else:
            dposv("U", &count, &ONE, system, &count, rhs, &count, &info)
        if info == 0:
            return


def pivot(const double[:, :, ::1] hessians, const double[:, ::1] pulls, double[:, ::1] points,
          const double[:, :] lower, const double[:, :] upper, const double[:, :] kinks,
          const Py_ssize_t[::1] rows, int rounds):
    cdef int size = pulls.shape[1], count, wrong, last, fewest, failures
    cdef Py_ssize_t tasks = pulls.shape[0] // hessians.shape[0], row
    cdef double[::1] system = np.empty(<Py_ssize_t> size * size), force, rhs, sides
    cdef int[::1] free, flips, at, swaps
    cdef double slack, floor, ceiling, kink
    cdef double* x
    cdef bint rises, falls
    force, rhs, sides = np.empty((3, size))
    free, flips, at, swaps = np.empty((4, size), np.intc)
    with nogil:
        for number in range(rows.shape[0]):
            row, slack, fewest, failures = rows[number], 0, size + 1, 0
            x = &points[row, 0]
            for i in range(size):
                free[i] = lower[row, i] < x[i] < upper[row, i] and (x[i] != 0 or kinks[row, i] == 0)
                sides[i], slack = (x[i] > 0) - (x[i] < 0), fmax(slack, 1e-13 * fabs(pulls[row, i]))
            for _ in range(rounds):
                count = wrong = last = 0
                for i in range(size):
                    if free[i]:
                        at[count], count, x[i] = i, count + 1, 0
                pull_at(hessians[row // tasks], &pulls[row, 0], x, &force[0])
                for a in range(count):
                    rhs[a] = force[at[a]] - kinks[row, at[a]] * sides[at[a]]
                if count:
                    solve_free(hessians[row // tasks], &at[0], count, &rhs[0], &system[0], &swaps[0])
                for a in range(count):
                    x[at[a]] = rhs[a]
                pull_at(hessians[row // tasks], &pulls[row, 0], x, &force[0])
                for i in range(size):
                    kink = kinks[row, i]
                    floor = fmax(lower[row, i], 0) if sides[i] * kink > 0 else lower[row, i]
                    ceiling = fmin(upper[row, i], 0) if sides[i] * kink < 0 else upper[row, i]
                    if free[i]:
                        flips[i], x[i] = x[i] < floor or x[i] > ceiling, fmin(fmax(x[i], floor), ceiling)
                    else:
                        rises = force[i] - (kink if x[i] >= 0 else -kink) > slack and x[i] < upper[row, i]
                        falls = force[i] - (kink if x[i] > 0 else -kink) < -slack and x[i] > lower[row, i]
                        flips[i], sides[i] = rises or falls, (x[i] > 0) - (x[i] < 0) if x[i] else rises - falls
                    if flips[i]:
                        wrong, last = wrong + 1, i
                if wrong == 0:
                    break
                failures, fewest = 0 if wrong < fewest else failures + 1, min(wrong, fewest)
                for i in range(last if failures > PATIENCE else 0, size):
                    free[i] ^= flips[i]
