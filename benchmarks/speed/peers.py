"""Time celer, skglm and adelie on the group lasso, tightening each until its gap is small enough.

adelie needs NumPy 1, so this file also runs as a script in adelie's own environment.
"""

import subprocess
import sys
import tempfile
import warnings

import numpy as np
import scipy.sparse as sp
from gaps import GAP, GROUP, largest_weight, relative_gap
from report import best_time, timed

PATIENCE = 8.0


def celer(A, b, weights, loss, tol):
    from celer import celer_path

    if loss != "squares":
        raise NotImplementedError
    alphas = weights / len(b)
    path = celer_path(A, b, "grouplasso", alphas=alphas, groups=GROUP, tol=tol, max_iter=200)
    return path[1].T


def skglm(A, b, weights, loss, tol):
    from skglm.datafits import LogisticGroup, PoissonGroup, QuadraticGroup
    from skglm.penalties import WeightedGroupL2
    from skglm.solvers import GroupBCD, GroupProxNewton
    from skglm.utils.data import grp_converter

    indices, pointers = grp_converter(GROUP, A.shape[1])
    solver = (GroupBCD if loss == "squares" else GroupProxNewton)(tol=tol, fit_intercept=False)
    fits = {"squares": QuadraticGroup, "logistic": LogisticGroup, "poisson": PoissonGroup}
    datafit = fits[loss](pointers, indices)
    x, path = np.zeros(A.shape[1]), []
    for weight in weights:
        penalty = WeightedGroupL2(weight / len(b), np.ones(len(pointers) - 1), pointers, indices)
        x = solver.solve(A, b, datafit, penalty, x.copy(), A @ x if path else np.zeros(len(b)))[0]
        path.append(x)
    return path


def adelie(A, b, weights, loss, tol, threads=1):
    import adelie as ad

    starts = np.arange(0, A.shape[1], GROUP)
    wrap = ad.matrix.sparse if sp.issparse(A) else ad.matrix.dense
    family = {"squares": ad.glm.gaussian, "logistic": ad.glm.binomial, "poisson": ad.glm.poisson}[
        loss
    ]
    state = ad.grpnet(
        wrap(A, method="naive", n_threads=threads),
        family((b > 0) * 1.0 if loss == "logistic" else b),
        groups=starts,
        penalty=np.ones(len(starts)),
        lmda_path=weights / len(b),
        intercept=False,
        early_exit=False,
        progress_bar=False,
        tol=tol**2,  # it bounds a squared change
        irls_tol=tol**2,
        n_threads=threads,
    )
    return state.betas.toarray()


def adelie_threaded(*arguments):
    return adelie(*arguments, threads=2)


def seconds(solver, A, b, weights, loss):
    """The time to a relative gap of 1e-6 at every weight.

    A peer still short of it after `PATIENCE` seconds gets its time so far, which flatters it.
    """
    A = sp.csc_matrix(A) if sp.issparse(A) else np.asfortranarray(A)
    tol, taken = 1e-6, np.inf
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:  # the warm-up, in which numba compiles
            solver(A, b, np.array([0.5 * largest_weight(A, b, loss)]), loss, 1e-9)
        except NotImplementedError:
            return np.inf
        while tol > 1e-14:
            path, taken = timed(solver, A, b, weights, loss, tol)
            gap = max(relative_gap(A, b, w, x, loss) for w, x in zip(weights, path, strict=True))
            if gap <= GAP and taken < 1:
                return min(taken, best_time(solver, A, b, weights, loss, tol)[1])
            if gap <= GAP or taken > PATIENCE:
                break
            tol *= min(0.9 * GAP / gap, 0.5)
    return taken


def all_seconds(A, b, weights, loss="squares", adelie_python=None, names=("celer", "skglm")):
    """Each peer's time, by name."""
    peers = {"celer": celer, "skglm": skglm}
    times = {name: seconds(peers[name], A, b, weights, loss) for name in names}
    if adelie_python:
        with tempfile.TemporaryDirectory() as folder:
            if sp.issparse(A):
                sp.save_npz(f"{folder}/sparse.npz", sp.csc_matrix(A))
            dense = {} if sp.issparse(A) else {"A": A}
            np.savez(f"{folder}/case.npz", b=b, weights=weights, loss=loss, **dense)
            output = subprocess.check_output([adelie_python, __file__, folder], text=True)
        times["adelie"] = float(output.split()[-1])
    return times


if __name__ == "__main__":
    case = np.load(f"{sys.argv[1]}/case.npz")
    matrix = case["A"] if "A" in case else sp.load_npz(f"{sys.argv[1]}/sparse.npz")
    problem = matrix, case["b"], case["weights"], str(case["loss"])
    print(min(seconds(peer, *problem) for peer in (adelie, adelie_threaded)))
