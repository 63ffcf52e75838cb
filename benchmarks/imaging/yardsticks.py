"""What an imaging user would write by hand: a few lines of NumPy for each model."""

import numpy as np


def gradient(X):
    G = np.zeros((2, *X.shape))
    np.subtract(X[1:], X[:-1], out=G[0, :-1])
    np.subtract(X[:, 1:], X[:, :-1], out=G[1, :, :-1])
    return G


def gradient_adjoint(G):
    X = -G[0] - G[1]
    X[1:] += G[0, :-1]
    X[:, 1:] += G[1, :, :-1]
    return X


def pixel_norms(G):
    return np.sqrt(np.einsum("dijc,dijc->ij", G, G))


def denoising_objective(X, noisy, weight):
    return np.sum((X - noisy) ** 2) / 2 + weight * pixel_norms(gradient(X)).sum()


def dual_fista(noisy, weight, gap):
    """Beck and Teboulle's method for total variation, stopped by its duality gap."""
    P = ahead = np.zeros((2, *noisy.shape))
    for step in range(1, 100_000):
        new = ahead + gradient((noisy - gradient_adjoint(ahead)) / 8)
        new *= (weight / np.maximum(pixel_norms(new), weight))[:, :, None]
        P, ahead = new, new + (step - 1) / (step + 2) * (new - P)
        if step % 10 == 0:
            X = noisy - gradient_adjoint(P)
            value = denoising_objective(X, noisy, weight)
            if value - (np.sum(noisy**2) - np.sum(X**2)) / 2 <= gap * value:
                break
    return X


def reweighted_fista(A, b, weight, rounds=10, steps=25):
    """ℓ½ on the real unknowns of an operator of norm 1. The floor under |x| shrinks each round."""
    x = A.rmatvec(b).real
    for floor in 0.3 ** np.arange(rounds):
        thresholds, ahead = weight / (2 * np.sqrt(np.abs(x) + floor)), x
        for step in range(steps):
            moved = ahead - A.rmatvec(A.matvec(ahead) - b).real
            new = moved - np.clip(moved, -thresholds, thresholds)
            x, ahead = new, new + step / (step + 3) * (new - x)
    return x


def inexact_alm(M, weight, tol=1e-7):
    """Lin, Chen and Ma's robust PCA of a tall matrix, with the SVD through its Gram matrix."""
    top = np.sqrt(np.linalg.eigvalsh(M.T @ M)[-1])
    Y, low, rho = M / max(top, np.abs(M).max() / weight), np.zeros_like(M), 1.25 / top
    for _ in range(1000):
        target = M + Y / rho
        sparse = target - low
        sparse -= np.clip(sparse, -weight / rho, weight / rho)
        target -= sparse
        squares, V = np.linalg.eigh(target.T @ target)
        V, values = V[:, squares > rho**-2], np.sqrt(squares[squares > rho**-2])
        low = (target @ V * (1 - 1 / (rho * values))) @ V.T
        misfit = M - low - sparse
        if np.linalg.norm(misfit) <= tol * np.linalg.norm(M):
            break
        Y, rho = Y + rho * misfit, min(1.5 * rho, 1.25e7 / top)
    return low


def simplex_admm(A, B, weight, tol=1e-6, rho=1.0):
    """The group lasso on columns that sum to one, with one inverse, until they do to `tol`."""
    inverse = np.linalg.inv(A.T @ A + rho * np.eye(A.shape[1]))
    sums = inverse.sum(axis=1)
    inverse -= np.outer(sums, sums) / sums.sum()
    fitted, inverse = inverse @ (A.T @ B) + (sums / sums.sum())[:, None], rho * inverse
    Z = U = np.zeros_like(fitted)
    for step in range(20_000):
        V = fitted + inverse @ (Z - U) + U
        Z = np.maximum(V, 0)
        Z *= 1 - weight / np.maximum(rho * np.linalg.norm(Z, axis=1), weight)[:, None]
        U = V - Z
        if step % 10 == 0 and np.abs(Z.sum(axis=0) - 1).max() <= tol:
            break
    return Z
