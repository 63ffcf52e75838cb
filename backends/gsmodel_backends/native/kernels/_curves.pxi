# The built-in φ, in the encoding of `curves.py`, and the scalar problem of one block.
from libc.math cimport INFINITY, exp, expm1, fabs, fmax, fmin, log1p, pow, sqrt

cdef enum:
    SPLINE, POWER, LOG, EXP, FRACTION, SHRINKAGE

cdef struct Curve:
    double kind, scale, cap, a, b

cdef struct Local:
    double value, slope, bend


cdef Local shrinkage_at(double t, double threshold, double q) noexcept nogil:
    cdef double target = t / threshold, excess = fmax(target / (2 - q), target - 1), log, miss, bend
    for _ in range(60):  # concave and rising, so Newton's steps from the left never overshoot
        log = log1p(excess)
        miss, bend = target - excess + expm1((q - 1) * log), (q - 1) * exp((q - 2) * log)
        if miss <= 4e-16 * target:
            break
        excess += miss / (1 - bend)
    cdef double value = (expm1(q * log) / q if q else log) - 0.5 * expm1(2 * (q - 1) * log)
    return Local(threshold * threshold * value, threshold * exp((q - 1) * log), bend / (1 - bend))


cdef inline Local curve_at(const Curve* phi, double weight, double norm) noexcept nogil:
    """weight·φ, and its first two derivatives from the right."""
    cdef double t = fmin(norm, phi.cap), a = phi.a, b = phi.b, f, past
    cdef Local at
    if weight == 0:
        return Local(0, 0, 0)
    if <int> phi.kind == SPLINE:
        past = t - a
        at = Local(t, 1, 0)
        if past >= 0:
            at = Local(t - past * past / (2 * (b - a)), (b - t) / (b - a), -1 / (b - a))
    elif <int> phi.kind == POWER and t == 0:
        return Local(0, INFINITY, 0)
    elif <int> phi.kind == POWER:
        f = sqrt(t) if a == 0.5 else pow(t, a)
        at = Local(f, a * f / t, a * (a - 1) * f / t / t)
    elif <int> phi.kind == LOG:
        at = Local(log1p(t / a), 1 / (t + a), -1 / ((t + a) * (t + a)))
    elif <int> phi.kind == EXP:
        f = exp(-t / a) / a
        at = Local(-expm1(-t / a), f, -f / a)
    elif <int> phi.kind == FRACTION:
        f = a / ((t + a) * (t + a))
        at = Local(t / (t + a), f, -2 * f / (t + a))
    else:
        at = shrinkage_at(t, a, b)
    f = weight * phi.scale
    return Local(f * at.value, 0, 0) if norm >= phi.cap else Local(f * at.value, f * at.slope, f * at.bend)


cdef inline double most_bend(const Curve* phi, double weight) noexcept nogil:
    """A bound on −weight·φ″."""
    if weight == 0 or (<int> phi.kind == SPLINE and phi.a == INFINITY and phi.cap == INFINITY):
        return 0
    cdef bint smooth_spline = <int> phi.kind == SPLINE and phi.cap == phi.b
    return weight * phi.scale / (phi.b - phi.a) if smooth_spline else INFINITY


# Minimise Σ ½·d_j‖v_j‖² − ⟨z_j, v_j⟩ + weight·φ(‖v‖), given s_j = ‖z_j‖². At a stationary
# point of norm t, v_j = z_j·t / (d_j·t + weight·φ′(t)).
cdef struct Block:
    const Curve* phi
    double weight
    int size
    double* d
    double* s


cdef double block_cost(Block* block, double t) noexcept nogil:
    if t == 0:
        return 0
    cdef double slope = curve_at(block.phi, block.weight, t).slope, cost = 0, square = 0, f
    for j in range(block.size):
        f = t / (block.d[j] * t + slope)
        cost += block.s[j] * f * (0.5 * block.d[j] * f - 1)
        square += block.s[j] * f * f
    return cost + curve_at(block.phi, block.weight, sqrt(square)).value


cdef double block_root(Block* block, double t, double top, bint zero_holds) noexcept nogil:
    """The norm of the local minimum that Newton's method finds from t, inside a bracket."""
    cdef double low = 0, high = top, floor = t / 16, total, rise, f, miss
    cdef Local at
    for _ in range(100):
        at, total, rise = curve_at(block.phi, block.weight, t), 0, 0
        for j in range(block.size):
            f = 1 / (block.d[j] * t + at.slope)
            total += block.s[j] * f * f
            rise += block.s[j] * f * f * f * (block.d[j] + at.bend)
        miss = 1 / sqrt(total) - 1
        if fabs(miss) < 1e-15 or high - low < 1e-15 * high:
            break
        if miss < 0:
            low = t
        else:
            high = t
        f = t - miss * total * sqrt(total) / rise
        if rise > 0 and low < f <= high * (1 + 1e-14):
            if fabs(f - t) < 1e-9 * t:
                return f
            t = f
        elif low == 0 and zero_holds and high <= floor:
            return 0
        else:
            t = (low + high) / 2
    return t


cdef double block_norm(Block* block, double now, bint jumps) noexcept nogil:
    """The best of zero, the minimum near `now` and, if it `jumps`, the outermost one."""
    cdef double top = 0, pull = 0, t = 0, far, cost, least
    for j in range(block.size):
        pull += block.s[j]
        top += block.s[j] / block.d[j] / block.d[j]
    top = sqrt(top)
    if top == 0 or block.weight == 0:
        return top
    cdef bint zero_holds = sqrt(pull) <= curve_at(block.phi, block.weight, 0).slope
    if most_bend(block.phi, block.weight) < block.d[0]:  # convex
        return 0 if zero_holds else block_root(block, fmin(now, top), top, False)
    if now > 0 or not zero_holds:
        t = block_root(block, fmin(now, top), top, zero_holds)
    least = block_cost(block, t)
    if least > 0 and zero_holds:
        t, least = 0, 0
    if jumps and t < top:
        far = block_root(block, top, top, zero_holds)
        cost = block_cost(block, far)
        if cost < least - 1e-12 * (fabs(least) + top * sqrt(pull)):
            t = far
    return t
