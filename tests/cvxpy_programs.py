"""Programs as CVXPY's users write them. From a library, (objective, constraints)."""

import numpy as np
import scipy.sparse as sp

rng = np.random.default_rng(0)
m, n = 30, 12
A = rng.normal(size=(m, n))
w = np.r_[rng.normal(size=6), np.zeros(6)]
b = A @ w + 0.3 * rng.normal(size=m)
B = A @ np.outer(w, [1, -1, 0.5]) + 0.3 * rng.normal(size=(m, 3))
signs = np.sign(b + rng.normal(size=m))
counts = rng.poisson(np.exp(0.3 * b))
classes = np.eye(3)[(B + rng.gumbel(size=B.shape)).argmax(axis=1)]
groups = [np.arange(i, i + 3) for i in range(0, n, 3)]
picture = np.kron(np.eye(2), np.ones((3, 4))) + 0.1 * rng.normal(size=(6, 8))
known = 1.0 * (rng.random(picture.shape) < 0.7)
returns, covariance = 0.1 * rng.normal(size=n), A.T @ A / m
PROGRAMS = []


def program(function):
    PROGRAMS.append(function)
    return function


@program
def lasso(cp):
    x, lam = cp.Variable(n), cp.Parameter(nonneg=True, value=2.0)
    return cp.Minimize(cp.norm2(A @ x - b) ** 2 + lam * cp.norm1(x)), []


@program
def ridge(cp):
    x = cp.Variable(n)
    return cp.Minimize(cp.pnorm(A @ x - b, p=2) ** 2 + 3 * cp.pnorm(x, p=2) ** 2), []


@program
def elastic_net(cp):
    x, c = cp.Variable(n), cp.Variable()
    loss = cp.mean(cp.square(A @ x + c - b))
    return cp.Minimize(loss + 0.1 * cp.abs(x).sum() + 0.2 * cp.sum_squares(x)), []


@program
def group_lasso_by_a_loop(cp):
    x, cost = cp.Variable(n), 0
    for group in groups:
        cost += np.sqrt(len(group)) * cp.norm(x[group], 2)
    return cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + 3 * cost), []


@program
def group_lasso_by_a_stack(cp):
    x = cp.Variable(n)
    norms = cp.hstack([cp.norm(x[i : i + 3]) for i in range(0, n, 3)])
    return cp.Minimize(cp.sum_squares(A @ x - b) + 5 * cp.sum(norms)), []


@program
def group_lasso_by_a_reshape(cp):
    x = cp.Variable(n)
    norms = cp.norm(x.reshape((4, 3), order="C"), 2, axis=1)
    return cp.Minimize(cp.sum_squares(A @ x - b) + np.arange(4.0, 8) @ norms), []


@program
def group_lasso_by_blocks(cp):
    parts = [cp.Variable(3) for _ in groups]
    fit = sum(A[:, group] @ part for group, part in zip(groups, parts, strict=True))
    return cp.Minimize(cp.sum_squares(fit - b) + 5 * sum(map(cp.norm, parts))), []


@program
def sparse_group_lasso(cp):
    x = cp.Variable(n)
    penalty = cp.sum([cp.norm(x[group]) for group in groups]) + cp.norm(x, 1)
    return cp.Minimize(cp.sum_squares(A @ x - b) + 3 * penalty), []


@program
def many_tasks(cp):
    X = cp.Variable((n, 3))
    return cp.Minimize(cp.norm(A @ X - B, "fro") ** 2 + 8 * cp.mixed_norm(X, 2, 1)), []


@program
def rows_in_a_ball(cp):
    X = cp.Variable((n, 3))
    return cp.Minimize(cp.sum_squares(A @ X - B)), [cp.norm(X, 2, axis=1) <= 1]


@program
def basis_pursuit(cp):
    x = cp.Variable(n)
    return cp.Minimize(cp.norm(x, 1)), [A[:8] @ x == b[:8]]


@program
def dantzig_selector(cp):
    x = cp.Variable(n)
    return cp.Minimize(cp.norm1(x)), [cp.norm(A.T @ (A @ x - b), "inf") <= 4]


@program
def boxed_least_squares(cp):
    x = cp.Variable(n)
    return cp.Minimize(cp.sum_squares(A @ x - b)), [cp.abs(x) <= 0.5]


@program
def huber_regression(cp):
    x = cp.Variable(n, nonneg=True)
    return cp.Minimize(cp.sum(cp.huber(A @ x - b, 0.5))), []


@program
def chebyshev_fit(cp):
    x = cp.Variable(n)
    return cp.Minimize(cp.max(cp.abs(A @ x - b))), []


@program
def quantile_regression(cp):
    x, tau = cp.Variable(n), cp.Parameter(value=0.8)
    error = b - A @ x
    return cp.Minimize(cp.sum(0.5 * cp.abs(error) + (tau - 0.5) * error) + cp.norm1(x)), []


@program
def pinball_by_a_maximum(cp):
    x = cp.Variable(n)
    error = b - A @ x
    return cp.Minimize(cp.mean(cp.maximum(0.3 * error, -0.7 * error)) + 0.05 * cp.norm1(x)), []


@program
def uneven_costs(cp):
    x = cp.Variable(n)
    return cp.Minimize(cp.sum(2 * cp.pos(A @ x - b) + cp.neg(A @ x - b))), [x >= -1]


@program
def support_vector_machine(cp):
    x, c = cp.Variable((n, 1)), cp.Variable()
    loss = cp.sum(cp.pos(1 - cp.multiply(signs[:, None], A @ x - c)))
    return cp.Minimize(loss / m + 0.05 * cp.norm(x, 1)), []


@program
def squared_hinge(cp):
    x = cp.Variable(n)
    return cp.Minimize(cp.sum_squares(cp.pos(1 - cp.multiply(signs, A @ x))) + cp.norm1(x)), []


@program
def logistic_regression(cp):
    x = cp.Variable(n)
    likelihood = cp.sum(cp.multiply(1.0 * (signs > 0), A @ x) - cp.logistic(A @ x))
    return cp.Maximize(likelihood / m - 0.05 * cp.norm(x, 1)), []


@program
def poisson_regression(cp):
    x, c = cp.Variable(n), cp.Variable()
    rates = A @ x + c
    penalty = sum(cp.norm(x[group]) for group in groups)
    return cp.Minimize(cp.sum(cp.exp(rates)) - counts @ rates + 3 * penalty), []


@program
def softmax_regression(cp):
    X = cp.Variable((n, 3))
    loss = cp.sum(cp.log_sum_exp(A @ X, axis=1)) - cp.sum(cp.multiply(classes, A @ X))
    return cp.Minimize(loss + 2 * cp.sum(cp.norm(X, 2, axis=1))), []


@program
def steps_in_a_signal(cp):
    x = cp.Variable(m)
    return cp.Minimize(cp.sum_squares(x - b) + 2 * cp.tv(x)), []


@program
def trend_filter(cp):
    x, second = cp.Variable(m), sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(m - 2, m))
    return cp.Minimize(0.5 * cp.sum_squares(b - x) + 3 * cp.norm(second @ x, 1)), []


@program
def isotonic_fit(cp):
    x = cp.Variable(m)
    return cp.Minimize(cp.norm(x - b.cumsum())), [cp.diff(x) >= 0]


@program
def inpainting(cp):
    U = cp.Variable(picture.shape)
    return cp.Minimize(cp.tv(U)), [cp.multiply(known, U) == cp.multiply(known, picture)]


@program
def matrix_completion(cp):
    U = cp.Variable(picture.shape)
    return cp.Minimize(cp.sum_squares(cp.multiply(known, U - picture)) + cp.normNuc(U)), []


@program
def portfolio(cp):
    x, gamma = cp.Variable(n), cp.Parameter(nonneg=True, value=0.5)
    gain = returns.T @ x - gamma * cp.quad_form(x, covariance)
    return cp.Maximize(gain), [cp.sum(x) == 1, x >= 0]


@program
def leveraged_portfolio(cp):
    x = cp.Variable(n)
    limits = [x.sum() == 1, cp.norm(x, 1) <= 1.5, cp.quad_form(x, covariance) <= 0.2]
    return cp.Maximize(returns @ x), limits


@program
def factor_portfolio(cp):
    x, exposure = cp.Variable(n), cp.Variable(3)
    risk = cp.quad_form(exposure, covariance[:3, :3]) + cp.sum_squares(0.3 * x)
    costs = 0.01 * cp.norm1(x - 1 / n) + 0.02 * cp.sum(cp.neg(x))
    return cp.Maximize(returns @ x - risk - costs), [cp.sum(x) == 1, exposure == A[:3] @ x]


@program
def value_at_risk(cp):
    x, level = cp.Variable(n, nonneg=True), cp.Variable()
    return cp.Minimize(level + cp.sum(cp.pos(-A @ x - level)) / (0.2 * m)), [cp.sum(x) == 1]


@program
def linear_program(cp):
    x = cp.Variable(n)
    return cp.Minimize(-A.T @ np.abs(b) @ x), [A @ x <= np.abs(b)]
