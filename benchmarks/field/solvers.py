"""Each takes a case and q, and returns X."""

import runpy
import warnings

import mne
import numpy as np
from mne.inverse_sparse.mxne_optim import iterative_mixed_norm_solver, mixed_norm_solver
from scipy.optimize import nnls

import gsmodel as gs

mne.set_log_level("ERROR")


def ours(case, q, nonneg=False):
    shape, is_complex = (case.A.shape[1], case.B.shape[1]), np.iscomplexobj(case.A)
    X = gs.GroupVariable(shape, gs.Groups.of_rows(case.size), complex=is_complex, nonneg=nonneg)
    cost = 0.5 * gs.sum_squares(case.A @ X - case.B) + case.weight * gs.lpq(X, q=q)
    gs.Problem(gs.Minimize(cost)).solve()
    return X.value


def from_the_truth(case, q, nonneg=False):
    """Reweighted least squares on the true groups, from their plain fit."""
    rows = np.isin(np.arange(case.A.shape[1]) // case.size, case.truth)
    X = np.zeros((len(rows), case.B.shape[1]), case.A.dtype)
    data, ridge = np.pad(case.B, ((0, rows.sum()), (0, 0))), np.zeros(rows.sum())
    for _ in range(60 if nonneg else 500):
        stacked = np.vstack([case.A[:, rows], np.diag(np.sqrt(ridge))])
        if nonneg:
            X[rows] = np.transpose([nnls(stacked, column)[0] for column in data.T])
        else:
            X[rows] = np.linalg.lstsq(stacked, data)[0]
        norms = case.norms(X[rows]).repeat(case.size)
        alive = norms > 1e-6 * norms.max()
        ridge = case.weight * q * np.maximum(norms, 1e-6 * norms.max()) ** (q - 2)
    X[rows] *= alive[:, None]
    return X


def mne_python(case, q):
    """MxNE or irMxNE at a relative gap of about 1e-6, by its default method."""
    A, B, size = case.A, case.B, case.size
    if np.iscomplexobj(A):  # a source's two parts are its two orientations
        A = np.stack([np.r_[A.real, A.imag], np.r_[-A.imag, A.real]], axis=2).reshape(
            2 * len(A), -1
        )
        B, size = np.r_[B.real, B.imag], 2
    tol = 1e-7 * np.sum(B**2)
    options = {"tol": tol, "debias": False, "n_orient": size}
    with warnings.catch_warnings(action="ignore"):
        if q == 1:
            rows, active, _ = mixed_norm_solver(B, A, case.weight, **options)
        else:
            rows, active, _ = iterative_mixed_norm_solver(B, A, case.weight, 20, **options)
    X = np.zeros((A.shape[1], B.shape[1]))
    X[active] = rows
    return X[::2] + 1j * X[1::2] if np.iscomplexobj(case.A) else X


def yardstick(path):
    """From a file that defines `swap_search` and `newton_on_variances` of (A, B, size, λ)."""
    defined = runpy.run_path(path)
    methods = {0.5: defined["swap_search"], 1: defined["newton_on_variances"]}
    return lambda case, q: methods[q](case.A, case.B, case.size, case.weight)


def admm(case, steps=1000, rho=1.0):
    """The nonnegative group lasso, with one inverse."""
    inverse = np.linalg.inv(case.A.T @ case.A + rho * np.eye(case.A.shape[1]))
    fitted, inverse = inverse @ (case.A.T @ case.B), rho * inverse
    Z = U = np.zeros_like(fitted)
    for _ in range(steps):
        V = fitted + inverse @ (Z - U) + U
        Z = np.maximum(V, 0)
        Z *= 1 - case.weight / np.maximum(rho * case.norms(Z), case.weight)[:, None]
        U = V - Z
    return Z
