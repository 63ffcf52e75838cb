"""An estimator's `penalty` and `penalty_params`, as an expression of the language."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gsmodel.canonical import PenaltyTerm
from gsmodel.errors import ModelError
from gsmodel.expressions import penalty_atoms
from gsmodel.expressions.base import Expression
from gsmodel.expressions.constraints import Minimize
from gsmodel.expressions.leaves import GroupVariable
from gsmodel.problem import Problem

_NAMED: dict[str, Callable[..., Expression]] = {
    name: function
    for name, function in inspect.getmembers(penalty_atoms, inspect.isfunction)
    if function.__module__ == penalty_atoms.__name__ and not name.startswith(("norm", "_"))
}


class PenaltyChoice:
    """A penalty of the language, by name or as a function, with its shape arguments."""

    def __init__(self, penalty: Any, params: Any, argument: str = "penalty") -> None:
        function = _NAMED.get(penalty) if isinstance(penalty, str) else penalty
        if not callable(function):
            raise ModelError(
                f"{argument} must be a function such as gs.mcp, or one of {', '.join(_NAMED)}; "
                f"got {penalty!r}."
            )
        if params is not None and not isinstance(params, Mapping):
            raise ModelError(f"{argument}_params must be a dict or None; got {params!r}.")
        self._function, self._params, self._argument = function, dict(params or {}), argument
        if "weights" in self._params:
            raise ModelError(f"{argument}_params cannot hold weights; use group_weights.")
        signature = inspect.signature(function)
        lam = signature.parameters.get("lam")
        #: MCP and SCAD carry their own strength, `lam`. Unless it is given, alpha is that.
        self.alpha_is_lam = bool(lam and lam.default is lam.empty and "lam" not in self._params)
        try:
            signature.bind(None, **self._params, **({"lam": 1} if self.alpha_is_lam else {}))
        except TypeError as error:
            name = getattr(function, "__name__", penalty)
            raise ModelError(f"{argument}_params do not suit {name}: {error}.") from None

    def __call__(self, view: Any, alpha: Any, weights: Any = None) -> Expression:
        """The penalty on these groups at strength alpha, a number or a Parameter."""
        params = self._params if weights is None else {**self._params, "weights": weights}
        if self.alpha_is_lam:
            return self._function(view, lam=alpha, **params)
        return alpha * self._function(view, **params)

    def term(self, alpha: float) -> PenaltyTerm:
        """The penalty of one group at a positive strength: its weight, φ and inner norm."""
        objective = (
            Problem(Minimize(self(GroupVariable(2, 2), alpha)))._compiler.form()[0].objective
        )
        if len(objective.all) != 1 or not objective.penalties:
            raise ModelError(f"Here {self._argument} must be a single penalty, not a sum.")
        return objective.penalties[0]

    def threshold(self, alpha: float) -> float:
        """The largest y at which 0 minimises ½(t − y)² + the penalty of t."""
        term = self.term(alpha)
        t = np.geomspace(1e-40, 1e40, 16_001)
        return float(np.min(t / 2 + term.weights[0] * term.phi.value(t) / t))

    def strength(self, threshold: float, curvature: float = 1.0) -> float:
        """The least alpha at which 0 minimises curvature·t²/2 − threshold·t + the penalty."""
        if self.alpha_is_lam or threshold == 0:
            return threshold
        term = self.term(1.0)
        t = 2 * threshold / curvature * np.geomspace(1e-9, 1, 2001)
        gains = t * (threshold - curvature * t / 2)
        return float(np.max(gains / (term.weights[0] * term.phi.value(t))))
