"""Outlier pursuit, model (23) of Zhang et al. 2023, with samples as rows."""

from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils.validation import check_is_fitted, validate_data

import gsmodel as gs
from gsmodel.arrays import Array
from gsmodel.errors import warn_of_model
from gsmodel.estimators._arguments import check_weight
from gsmodel.estimators._penalty import PenaltyChoice
from gsmodel.storage import Stored


class OutlierPursuit(OutlierMixin, Stored, BaseEstimator):
    """Splits X into a low-rank part L and a few outlying samples E.

    It minimises ½‖X − L − E‖² + alpha·Σ φ(σᵢ(L)) + beta·Σ φ(‖Eᵢ‖). X is not centred. A sample's
    outlier score is the length of what L's subspace, shrunk as in the fit, leaves of it.

    Args:
        alpha: The strength on singular values. None sets their threshold just above the noise,
            which is estimated from the median singular value.
        beta: The strength on samples. None sets their threshold to √d/(√d + √n/2) of the other,
            for n samples of d features, which leaves room for a quarter to be outliers.
        penalty: As in `GroupSparseRegressor`, like `penalty_params`.
        contamination: "auto" calls a sample an outlier when its score passes beta's threshold.
            A share in (0, 0.5] takes that share of the training samples instead.
        solver: As in `Problem.solve`, like `tol` and `max_iter`.

    Attributes:
        low_rank_: L, in the shape of X.
        sparse_: E, whose other rows are exactly zero.
        components_: An orthonormal basis of L's rows, rank × features.
        scores_: Each training sample's outlier score; larger is more outlying.
        labels_: −1 for an outlier and 1 for an inlier.
        offset_: `decision_function` is `score_samples` less this.
        alpha_: The strength used, like `beta_`.
    """

    def __init__(
        self,
        *,
        alpha: float | None = None,
        beta: float | None = None,
        penalty: Any = "group_lasso",
        penalty_params: dict[str, Any] | None = None,
        contamination: float | str = "auto",
        solver: Any = None,
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.penalty = penalty
        self.penalty_params = penalty_params
        self.contamination = contamination
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter

    def _strengths(self, X: Array, penalty: PenaltyChoice) -> tuple[float, float]:
        for name in ("alpha", "beta"):
            if getattr(self, name) is not None and check_weight(getattr(self, name), name) == 0:
                raise gs.ModelError(f"{name} must be positive, or one part would take all of X.")
        roots, alpha = np.sqrt(X.shape), self.alpha
        if alpha is None:
            values = np.linalg.svd(X, compute_uv=False)
            noise = np.median(values) * roots.sum() / roots.max()
            # With no noise at all, a share of the typical sample, which gross outliers leave alone.
            least = 0.1 * np.median(np.linalg.norm(X, axis=1)) or 0.01 * values[0]
            # With few features the median is signal, which must not all be cut.
            alpha = penalty.strength(min(max(1.2 * noise, least), values[0] / 4) or 1.0)
        if self.beta is not None:
            return alpha, self.beta
        ratio = roots[1] / (roots[1] + roots[0] / 2)
        return alpha, penalty.strength(penalty.threshold(alpha) * ratio)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Decompose X; y is ignored."""
        X = validate_data(self, X, dtype=np.float64)
        share = self.contamination
        if share != "auto" and not (isinstance(share, Real) and 0 < float(share) <= 0.5):
            raise gs.ModelError(f'contamination must be "auto" or in (0, 0.5]; got {share!r}.')
        penalty = PenaltyChoice(self.penalty, self.penalty_params)
        alpha, beta = self._strengths(X, penalty)
        term = penalty.term(alpha)
        if term.p != 2:
            raise gs.ModelError("OutlierPursuit measures samples in the Euclidean norm; drop p.")
        # Rotating the features changes nothing, so wide data is solved in its own row space.
        basis = np.linalg.qr(X.T)[0].T if X.shape[1] > len(X) else None
        data = X if basis is None else X @ basis.T
        low_rank, sparse = gs.Variable(data.shape), gs.GroupVariable(data.shape, "rows")
        cost = penalty(gs.singular_values(low_rank), alpha) + penalty(sparse, beta)
        problem = gs.Problem(gs.Minimize(gs.sum_squares(low_rank + sparse - data) / 2 + cost))
        problem.solve(self.solver, tol=self.tol, max_iter=self.max_iter)
        assert problem.solver_stats is not None

        self.alpha_, self.beta_, self.n_iter_ = alpha, beta, max(problem.solver_stats.num_iters, 1)
        self.low_rank_, self.sparse_ = (
            part.value if basis is None else part.value @ basis for part in (low_rank, sparse)
        )
        _, values, axes = np.linalg.svd(self.low_rank_, full_matrices=False)
        values = values[values > 1e-10 * values[0]]
        self.components_ = axes[: len(values)]
        # At a stationary point an inlier's row of L is its row of X, shrunk by these factors.
        self._gains = values / (values + term.weights[0] * term.phi.derivative(values))
        self.scores_ = self._distances(X)
        if isinstance(share, str):
            self.offset_ = -penalty.threshold(beta)
        else:
            self.offset_ = float(np.quantile(-self.scores_, share))
        self.labels_ = np.where(-self.scores_ < self.offset_, -1, 1)
        self._warn_if_degenerate(X)
        return self

    def _warn_if_degenerate(self, X: Array) -> None:
        strengths = f"At alpha={self.alpha_:.3g} and beta={self.beta_:.3g}"
        chosen, flagged = (self.alpha, self.beta) != (None, None), np.sum(self.labels_ < 0)
        if not len(self.components_) and X.any() and min(X.shape) > 1:
            warn_of_model(
                f"{strengths} the low-rank part has rank 0, so samples are judged by their length "
                "alone. Lower alpha or raise beta."
            )
        elif chosen and 2 * flagged > len(X):
            warn_of_model(
                f"{strengths}, {flagged} of the {len(X)} samples are outliers to the low-rank "
                "part. Lower alpha or raise beta, or give contamination."
            )

    def _distances(self, X: Array) -> Array:
        return np.linalg.norm(X - (X @ self.components_.T * self._gains) @ self.components_, axis=1)

    def score_samples(self, X: Any) -> Array:
        """Minus the outlier score: as everywhere in scikit-learn, lower is more outlying."""
        check_is_fitted(self, "offset_")
        return -self._distances(validate_data(self, X, dtype=np.float64, reset=False))

    def decision_function(self, X: Any) -> Array:
        """Negative for outliers."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Array:
        """−1 for an outlier and 1 for an inlier."""
        return np.where(self.decision_function(X) < 0, -1, 1)
