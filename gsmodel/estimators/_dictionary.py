"""Classification by a dictionary with class-specific atoms (Zhang et al. 2023, section 4.3)."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.preprocessing import normalize
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from gsmodel.arrays import Array
from gsmodel.errors import ConvergenceWarning, ModelError
from gsmodel.estimators._arguments import check_count, check_flag, check_weight
from gsmodel.estimators._dictionary_learning import (
    atoms_per_class,
    class_subspaces,
    classes_using,
    coding_errors,
    learn,
    separating_alpha,
)
from gsmodel.estimators._penalty import PenaltyChoice
from gsmodel.linear import Segments
from gsmodel.storage import Stored

_RAISES = 4
# Curing the last few borrowed atoms would cost the classes many of their own.
_BORROWED = 0.1


def _warn_if_confusable(used: Array, labels: Array) -> None:
    if len(empty := labels[~used.any(axis=1)]):
        message = f"Class {empty[0]} kept no atom, so it cannot be recognised. Lower alpha."
    elif len(np.unique(used, axis=0)) < len(used):
        message = (
            "Two classes use the same atoms, so they cannot be told apart. Raise alpha, or use a "
            "penalty that is at least as concave as the loss."
        )
    else:
        return
    warnings.warn(message, stacklevel=3)


class StructuredDictionaryClassifier(ClassifierMixin, Stored, BaseEstimator):
    r"""Learns atoms that each class uses few of, and predicts the class that reconstructs best.

    .. math:: \min_{Z, D} \; \frac{1}{2} \|X - ZD\|_F^2 + \alpha \sum_{c, j} \varphi(\|Z_{cj}\|_2)

    Here :math:`Z_{cj}` holds the codes of class c on atom j. The atoms have length at most 1, and
    start from each class's principal directions.

    Args:
        n_atoms: The size of the dictionary; None chooses up to 40 a class, by cross-validating the
            classes' principal directions on the training samples. A class starts with no more
            atoms than samples, and with fewer than there are features.
        alpha: The penalty's strength. None takes one from the data, and raises it, up to about
            threefold, if that stops classes from borrowing each other's atoms.
        penalty: φ: the name of a penalty of the language, or a function such as `gs.mcp`.
        penalty_params: Its shape arguments, such as `{"q": 0.3}`.
        loss: "squared", or a penalty ψ for the robust form, which has Σ ψ(‖xᵢ − zᵢD‖) in place of
            the squares. ψ is rounded to a parabola below 5% of the mean sample length.
        loss_params: The shape arguments of ψ.
        coding_alpha: A new sample's code z minimises ‖x − zD‖ + coding_alpha·‖z‖₁ on each class's
            atoms.
        normalize: Whether to scale every sample to length 1 first.
        tol: Stop when a pass lowers the objective by less than this share.
        max_iter: The most passes over the atoms.

    Attributes:
        components_: The atoms, one a row.
        class_atoms_: Classes × atoms: which atoms each class uses.
        objective_history_: The objective at the start and after each pass.
        alpha_: The strength used.
        n_iter_: The passes made.

    Examples:
        >>> import numpy as np
        >>> from gsmodel.estimators import StructuredDictionaryClassifier
        >>> rng = np.random.default_rng(0)
        >>> y, planes = np.arange(90) % 3, rng.normal(size=(3, 2, 20))
        >>> X = np.einsum("nr,nrd->nd", rng.normal(size=(90, 2)), planes[y])
        >>> model = StructuredDictionaryClassifier(n_atoms=6).fit(X[:60], y[:60])
        >>> model.class_atoms_.sum(axis=1).tolist(), float(model.score(X[60:], y[60:]))
        ([2, 2, 2], 1.0)
    """

    def __init__(
        self,
        n_atoms: int | None = None,
        *,
        alpha: float | None = None,
        penalty: Any = "lpq",
        penalty_params: dict[str, Any] | None = None,
        loss: Any = "squared",
        loss_params: dict[str, Any] | None = None,
        coding_alpha: float = 0.01,
        normalize: bool = True,
        tol: float = 1e-3,
        max_iter: int = 200,
    ) -> None:
        self.n_atoms = n_atoms
        self.alpha = alpha
        self.penalty = penalty
        self.penalty_params = penalty_params
        self.loss = loss
        self.loss_params = loss_params
        self.coding_alpha = coding_alpha
        self.normalize = normalize
        self.tol = tol
        self.max_iter = max_iter

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Classes are told apart by their subspaces, and two features leave no room for those.
        tags.classifier_tags.poor_score = True
        return tags

    def _scaled(self, X: Array) -> Array:
        if not check_flag(self.normalize, "normalize"):
            return X
        # `normalize` alone takes samples in tiny units for zero.
        return normalize(X / np.maximum(np.abs(X).max(axis=1, keepdims=True), 1e-300))

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the dictionary, and which atoms belong to each class.

        Args:
            X: Samples × features.
            y: The class of each sample.
        """
        X, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        labels, owners = np.unique(y, return_inverse=True)
        if len(labels) < 2:
            raise ModelError("y holds only one class; two are needed.")
        if self.n_atoms is not None:
            check_count(self.n_atoms, "n_atoms (one or more for each class)", len(labels))
        check_weight(self.coding_alpha, "coding_alpha")
        tol, max_iter = check_weight(self.tol, "tol"), check_count(self.max_iter, "max_iter")
        if self.alpha is not None and check_weight(self.alpha, "alpha") == 0:
            raise ModelError("alpha must be positive, or every class would use every atom.")
        penalty = PenaltyChoice(self.penalty, self.penalty_params)
        loss = None
        if self.loss != "squared":
            loss = PenaltyChoice(self.loss, self.loss_params, "loss").term(1.0)
            if loss.p != 2 or loss.phi.flat_from == 0:
                raise ModelError("loss must grow with the Euclidean length of the residual.")

        X, classes = (
            self._scaled(X[np.argsort(owners, kind="stable")]),
            Segments(np.bincount(owners)),
        )
        n_atoms = self.n_atoms or len(labels) * atoms_per_class(X, classes)
        atoms, codes = class_subspaces(X, classes, n_atoms)
        alpha = self.alpha or separating_alpha(X, classes, atoms, codes, penalty, loss)
        start, own = (atoms, codes), classes_using(codes, classes)
        # Borrowing can begin only once the codes have shrunk, which the start does not show.
        # If no stronger alpha cures it, the first one is used after all.
        raised = [] if self.alpha else [alpha * 1.3**step for step in range(_RAISES + 1)]
        for attempt, strength in enumerate([*raised, alpha]):
            atoms, codes = start[0].copy(), start[1].copy()
            history: list[float] = []
            for objective in learn(X, classes, atoms, codes, penalty.term(strength), loss):
                history.append(objective)
                used = classes_using(codes, classes)
                settled = len(history) > 1 and history[-2] - objective <= tol * objective
                separate = used.any(axis=1).all() and (used & ~own).sum() <= _BORROWED * own.sum()
                rejected = attempt < len(raised) and not separate
                if settled or rejected or len(history) > max_iter:
                    break
            if not rejected:
                break
        if not settled:
            message = f"The dictionary was still improving after max_iter={max_iter} passes."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        _warn_if_confusable(used, labels)
        self.classes_, self.components_, self.class_atoms_ = labels, atoms, used
        self.alpha_ = strength
        self.objective_history_, self.n_iter_ = np.array(history), len(history) - 1
        return self

    def reconstruction_errors(self, X: Any) -> Array:
        """Samples × classes: the length of what each class's atoms leave of each sample.

        Args:
            X: Samples × features.
        """
        check_is_fitted(self, "components_")
        X = self._scaled(validate_data(self, X, dtype=np.float64, reset=False))
        return coding_errors(X, self.components_, self.class_atoms_, self.coding_alpha)

    def decision_function(self, X: Any) -> Array:
        """Minus the reconstruction errors; with two classes, the second one's advantage.

        Args:
            X: Samples × features.
        """
        errors = self.reconstruction_errors(X)
        return errors[:, 0] - errors[:, 1] if errors.shape[1] == 2 else -errors

    def predict(self, X: Any) -> Array:
        """The class with the least reconstruction error.

        Args:
            X: Samples × features.
        """
        best = self.reconstruction_errors(X).argmin(axis=1)
        return self.classes_[best]
