"""100-point paths and cross-validation beside grpreg, on the orthonormal groups that it needs."""

import grpreg
import numpy as np
from report import arguments, best_time, header, row
from scipy.special import entr, expit

import gsmodel as gs
from gsmodel.estimators import GroupSparseRegressorCV

SIZE, GAMMA, GAP, PATIENCE = 5, 3, 1e-6, 15
SHAPES = [(200, 200), (200, 2000), (1000, 5000), (10_000, 200)]


def table(m, n, logistic, seed):
    """Centred orthonormal groups, a target made from up to ten of them, and 100 weights."""
    rng = np.random.default_rng([seed, m, n])
    X = rng.standard_normal((m, n))
    blocks = (X - X.mean(axis=0)).reshape(m, -1, SIZE).swapaxes(0, 1)
    X = np.asfortranarray(np.linalg.qr(blocks)[0].swapaxes(0, 1).reshape(m, n) * m**0.5)
    used = min(10 * SIZE, n * 2 // 5)
    signal = X[:, :used] @ rng.standard_normal(used) * 3 / used**0.5
    y = 1.0 * (rng.random(m) < expit(signal)) if logistic else signal + rng.standard_normal(m)
    return (
        X,
        y,
        norms((y - y.mean()) @ X / m).max() * np.geomspace(1, 0.05 if m <= n else 0.01, 100),
    )


def norms(V):
    return np.linalg.norm(V.reshape(*V.shape[:-1], -1, SIZE), axis=-1)


def model(X, y, mcp, logistic):
    x, c, lam = gs.GroupVariable(X.shape[1], SIZE), gs.Variable(), gs.Parameter(nonneg=True)
    if logistic:
        loss = gs.sum(gs.logistic(gs.multiply(1 - 2 * y, X @ x + c))) / len(y)
    else:
        loss = gs.sum_squares(X @ x + c - y) / (2 * len(y))
    penalty = gs.mcp(x, lam=lam, gamma=GAMMA) if mcp else lam * gs.group_lasso(x)
    return gs.Problem(gs.Minimize(loss + penalty)), lam, c, x


def solve(X, y, weights, mcp, logistic):
    problem, lam, c, x = model(X, y, mcp, logistic)
    path = gs.path(problem, lam, weights, progress=False)
    return np.column_stack([path[c], path[x]])


def objectives(X, y, weights, B, mcp=False, logistic=False):
    fit, t, lam = B[:, :1] + B[:, 1:] @ X.T, norms(B[:, 1:]), weights[: len(B), None]
    losses = np.logaddexp(0, fit) - y * fit if logistic else (fit - y) ** 2 / 2
    t = np.minimum(t, GAMMA * lam) if mcp else t
    return losses.mean(axis=1) + (lam * t - mcp * t**2 / (2 * GAMMA)).sum(axis=1)


def worst_gap(X, y, weights, B, logistic):
    """The group lasso's relative duality gap, from the rescaled and centred slope."""
    fit, weights = B[:, :1] + B[:, 1:] @ X.T, weights[: len(B)]
    dual = (expit(fit) if logistic else fit) - y
    spread = expit(fit) * expit(-fit) if logistic else np.ones_like(fit)
    dual -= spread * (dual.sum(axis=1) / spread.sum(axis=1))[:, None]
    dual /= np.maximum(norms(dual @ X / len(y)).max(axis=1) / weights, 1)[:, None]
    bounds = entr(y + dual) + entr(1 - y - dual) if logistic else -(dual**2) / 2 - dual * y
    return np.max(1 - bounds.mean(axis=1) / objectives(X, y, weights, B, logistic=logistic))


def at_equal_gap(X, y, weights, logistic):
    """grpreg's seconds at its default tolerance, and once that is tightened to reach the gap."""
    eps, times = 1e-4, []
    while True:
        seconds, B = grpreg.path(X, y, SIZE, weights, logistic=logistic, eps=eps)
        # It abandons a logistic path, at a point that it has not finished, once the fit saturates.
        B = B if len(B) == len(weights) else B[:-1]
        gap, times = worst_gap(X, y, weights, B, logistic), [*times, seconds]
        if gap <= GAP or seconds > PATIENCE or len(times) == 5:
            return times[0], seconds
        eps *= np.clip(0.9 * GAP / gap, 0.03, 0.5)


def paths(seed):
    header(
        "Size", "Model", "gsmodel", "grpreg", "Speed-up", "At its default", "Speed-up", "Objective"
    )
    speedups = []
    for m, n in SHAPES:
        for name, mcp, logistic in ("lasso", 0, 0), ("MCP", 1, 0), ("logistic lasso", 0, 1):
            X, y, weights = table(m, n, logistic, seed)
            B, ours = best_time(solve, X, y, weights, mcp, logistic)
            note = ""
            if mcp:
                default, other = grpreg.path(X, y, SIZE, weights, "grMCP")
                equal = default
                ratios = np.divide(*(objectives(X, y, weights, V, mcp) for V in (B, other)))
                lower, higher = (np.count_nonzero(s * (ratios - 1) > 1e-6) for s in (-1, 1))
                note = f"{lower} lower, {higher} higher; {ratios.min():.3f} to {ratios.max():.3f}"
            else:
                assert worst_gap(X, y, weights, B, logistic) <= GAP
                default, equal = at_equal_gap(X, y, weights, logistic)
            speedups.append((equal / ours, default / ours))
            times = (f"{1e3 * t:.0f}" for t in (ours, equal, default))
            factors = (f"{ratio:.1f}" for ratio in speedups[-1])
            row(f"{m}×{n}", name, next(times), next(times), next(factors), *times, *factors, note)
    print("\nGeometric means:", np.exp(np.mean(np.log(speedups), axis=0)).round(1))


def validation(seed):
    header("10 folds, MCP, 400×25", "Milliseconds", "Speed-up")
    X, y, weights = table(400, 25, False, seed)
    labels = np.random.default_rng(seed).permutation(400) % 10
    splits = [(np.flatnonzero(labels != k), np.flatnonzero(labels == k)) for k in range(10)]
    options = {"penalty": "mcp", "penalty_params": {"gamma": GAMMA}, "standardize": "orthonormal"}
    runs = {
        "`cross_validate`": lambda: gs.cross_validate(*model(X, y, True, False)[:2], folds=splits),
        "`cross_validate`, given the grid": lambda: gs.cross_validate(
            *model(X, y, True, False)[:2], weights, folds=splits
        ),
        "`GroupSparseRegressorCV`": lambda: GroupSparseRegressorCV(SIZE, cv=splits, **options).fit(
            X, y
        ),
    }
    # In turns, since these times are short beside the drift of a shared host.
    rounds = [
        [grpreg.path(X, y, SIZE, weights, "grMCP", folds=labels)[0]]
        + [best_time(run)[1] for run in runs.values()]
        for _ in range(7)
    ]
    theirs, *times = np.min(rounds, axis=0)
    for name, ours in zip(runs, times, strict=True):
        row(name, f"{1e3 * ours:.0f}", f"{theirs / ours:.2f}")
    row("`cv.grpreg`, given the grid", f"{1e3 * theirs:.0f}", "")


if __name__ == "__main__":
    options = arguments(__doc__)
    if not grpreg.is_installed():
        raise SystemExit("This needs R's grpreg package, where Rscript finds it.")
    validation(options.seed)
    paths(options.seed)
