"""Outlier pursuit, models (23) and (29) of Zhang et al. 2023, with samples as rows."""

from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.linalg import matrix_rank
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

import gsmodel as gs
from gsmodel.arrays import Array
from gsmodel.errors import warn_of_model
from gsmodel.estimators._arguments import check_weight, unchanged_on_error
from gsmodel.estimators._penalty import PenaltyChoice
from gsmodel.storage import Stored


def _curvature(atoms: Array | None) -> float:
    """The largest second derivative of the loss in one sample's codes."""
    return 1.0 if atoms is None else float(np.linalg.norm(atoms, 2)) ** 2


class OutlierPursuit(OutlierMixin, Stored, BaseEstimator):
    r"""Splits X into a low-rank part L and a few outlying samples E.

    .. math:: \min_{L, E} \; \frac{1}{2} \|X - L - E\|_F^2
        + \alpha \sum_j \varphi(\sigma_j(L)) + \beta \sum_i \varphi(\|E_i\|_2)

    X is not centred. A sample's outlier score is the length of what L's subspace, shrunk as in the
    fit, leaves of it.

    Args:
        alpha: The strength on singular values. None sets their threshold just above the noise,
            which is estimated from the median singular value.
        beta: The strength on samples. None sets their threshold to √d/(√d + √n/2) of the other,
            for n samples of d features, which leaves room for a quarter to be outliers.
        penalty: φ: the name of a penalty of the language, or a function such as `gs.mcp`.
        penalty_params: Its shape arguments, such as `{"gamma": 1}`.
        contamination: "auto" calls a sample an outlier when its score passes beta's threshold.
            A share in (0, 0.5] takes that share of the training samples instead.
        solver: None tries several starts under a nonconvex penalty, and keeps the best.
            "ALTERNATING" makes one run from L = E = 0.
        tol: The relative stationarity at which to stop; None is the solver's default.
        max_iter: The most iterations; None is the solver's default.

    Attributes:
        low_rank_: L, in the shape of X.
        sparse_: E, whose other rows are exactly zero.
        components_: An orthonormal basis of L's rows, rank × features.
        scores_: Each training sample's outlier score; larger is more outlying.
        labels_: −1 for an outlier and 1 for an inlier.
        offset_: `decision_function` is `score_samples` less this.
        alpha_: The strength used, like `beta_`.

    Examples:
        >>> import numpy as np
        >>> from gsmodel.estimators import OutlierPursuit
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(80, 2)) @ rng.normal(size=(2, 40))
        >>> X[:3] = rng.normal(size=(3, 40))
        >>> np.flatnonzero(OutlierPursuit().fit_predict(X) == -1).tolist()
        [0, 1, 2]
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

    def _strengths(
        self, X: Array, atoms: Array | None, penalty: PenaltyChoice
    ) -> tuple[float, float]:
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
        count, rank = [X.shape[1]] * 2 if atoms is None else (len(atoms), matrix_rank(atoms))
        ratio = np.sqrt(count) / (np.sqrt(rank) + roots[0] / 2)
        return alpha, penalty.strength(penalty.threshold(alpha) * ratio, _curvature(atoms))

    def fit(self, X: Any, y: Any = None) -> Self:
        """Decompose X.

        Args:
            X: Samples × features.
            y: Ignored.
        """
        with unchanged_on_error(self):
            self._fit(validate_data(self, X, dtype=np.float64))
        return self

    def _fit(self, X: Array) -> None:
        self._decompose(X, None)

    def _decompose(self, X: Array, atoms: Array | None) -> Array:
        """Fit with outliers that combine these atoms, or any for None; return their codes."""
        share = self.contamination
        if share != "auto" and not (isinstance(share, Real) and 0 < float(share) <= 0.5):
            raise gs.ModelError(f'contamination must be "auto" or in (0, 0.5]; got {share!r}.')
        penalty = PenaltyChoice(self.penalty, self.penalty_params)
        alpha, beta = self._strengths(X, atoms, penalty)
        term = penalty.term(alpha)
        if term.p != 2:
            raise gs.ModelError("Outlier pursuit measures samples in the Euclidean norm; drop p.")
        # Rotating the features changes nothing, so wide data is solved in its own row space.
        rows = X if atoms is None else np.vstack([X, atoms])
        basis = np.linalg.qr(rows.T)[0].T if rows.shape[1] > len(rows) else None
        data, words = np.split(rows if basis is None else rows @ basis.T, [len(X)])
        low_rank = gs.Variable(data.shape)
        codes = gs.GroupVariable((len(X), len(words) or data.shape[1]), "rows")
        sparse = codes if atoms is None else codes @ words
        cost = penalty(gs.singular_values(low_rank), alpha) + penalty(codes, beta)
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
            curvature = _curvature(atoms)
            self.offset_ = -curvature * penalty.threshold(beta / curvature)
        else:
            self.offset_ = float(np.quantile(-self.scores_, share))
        self.labels_ = np.where(-self.scores_ < self.offset_, -1, 1)
        self._warn_if_degenerate(X)
        return np.asarray(codes.value)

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

    def _residuals(self, X: Array) -> Array:
        return X - (X @ self.components_.T * self._gains) @ self.components_

    def _distances(self, X: Array) -> Array:
        return np.linalg.norm(self._residuals(X), axis=1)

    def score_samples(self, X: Any) -> Array:
        """Minus the outlier score: as everywhere in scikit-learn, lower is more outlying.

        Args:
            X: Samples × features.
        """
        check_is_fitted(self, "offset_")
        return -self._distances(validate_data(self, X, dtype=np.float64, reset=False))

    def decision_function(self, X: Any) -> Array:
        """Negative for outliers.

        Args:
            X: Samples × features.
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Array:
        """−1 for an outlier and 1 for an inlier.

        Args:
            X: Samples × features.
        """
        return np.where(self.decision_function(X) < 0, -1, 1)


class DictionaryOutlierPursuit(OutlierPursuit):
    r"""Outlier pursuit where the outlying part of a sample is a combination of known atoms.

    .. math:: \min_{L, C} \; \frac{1}{2} \|X - L - CD\|_F^2
        + \alpha \sum_j \varphi(\sigma_j(L)) + \beta \sum_i \varphi(\|C_i\|_2)

    The dictionary D is given. A sample's outlier score is ‖Dr‖, where r is what L's shrunk subspace
    leaves of it. Noise outside the atoms' span does not count, so fainter outliers are found than
    by `OutlierPursuit`.

    Args:
        dictionary: D, atoms × features, in the order of X's columns. Each atom is scaled to
            length 1. None is the identity, which gives `OutlierPursuit`.
        alpha: The strength on singular values. None sets their threshold just above the noise.
        beta: The strength on codes. None sets the threshold on scores to √m/(√k + √n/2) of the
            other, for n samples and m atoms of rank k.
        penalty: φ: the name of a penalty of the language, or a function such as `gs.mcp`.
        penalty_params: Its shape arguments, such as `{"gamma": 1}`.
        contamination: "auto" calls a sample an outlier when its score passes beta's threshold.
            A share in (0, 0.5] takes that share of the training samples instead.
        solver: None tries several starts under a nonconvex penalty, and keeps the best.
            "ALTERNATING" makes one run from L = C = 0.
        tol: The relative stationarity at which to stop; None is the solver's default.
        max_iter: The most iterations; None is the solver's default.

    Attributes:
        dictionary_: D, with atoms of length 1.
        codes_: C, samples × atoms, whose other rows are exactly zero.
        sparse_: The product CD. The remaining attributes are those of `OutlierPursuit`.

    Examples:
        >>> import numpy as np
        >>> from gsmodel.estimators import DictionaryOutlierPursuit
        >>> rng = np.random.default_rng(0)
        >>> atoms = rng.normal(size=(4, 40))
        >>> X = rng.normal(size=(80, 2)) @ rng.normal(size=(2, 40))
        >>> X[:3] += rng.normal(size=(3, 4)) @ atoms
        >>> model = DictionaryOutlierPursuit(atoms).fit(X)
        >>> np.flatnonzero(model.codes_.any(axis=1)).tolist()
        [0, 1, 2]
    """

    def __init__(
        self,
        dictionary: Any = None,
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
        super().__init__(
            alpha=alpha,
            beta=beta,
            penalty=penalty,
            penalty_params=penalty_params,
            contamination=contamination,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
        )
        self.dictionary = dictionary

    def _unit_atoms(self) -> Array:
        given, width = self.dictionary, self.n_features_in_
        if given is None:
            return np.eye(width)
        try:
            atoms = check_array(given, dtype=np.float64, input_name="dictionary")
        except (TypeError, ValueError) as error:
            raise gs.ModelError(
                f"dictionary must be a dense, finite, real array of atoms × features: {error}"
            ) from None
        if atoms.shape[1] != width:
            raise gs.ModelError(
                f"dictionary has {atoms.shape[1]} columns, but X has {width} feature(s). Give one "
                "atom a row" + (": pass dictionary.T." if len(atoms) == width else ".")
            )
        names = getattr(self, "feature_names_in_", None)
        columns = list(getattr(given, "columns", ()))
        if names is not None and any(isinstance(c, str) for c in columns) and columns != [*names]:
            raise gs.ModelError("dictionary must have the columns of X, in the same order.")
        peaks = np.abs(atoms).max(axis=1, keepdims=True)
        if not peaks.all():
            raise gs.ModelError(f"Atom {np.argmin(peaks)} of dictionary is zero; drop it.")
        atoms = atoms / peaks  # so that no square overflows
        return atoms / np.linalg.norm(atoms, axis=1, keepdims=True)

    def _fit(self, X: Array) -> None:
        self.dictionary_ = self._unit_atoms()
        self.codes_ = self._decompose(X, self.dictionary_)

    def _distances(self, X: Array) -> Array:
        return np.linalg.norm(self._residuals(X) @ self.dictionary_.T, axis=1)
