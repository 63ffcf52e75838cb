"""A CVXPY problem as a model, and the model's solution as that problem's."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from gsmodel.errors import ModelError, SolverError
from gsmodel.expressions.base import Expression, walk
from gsmodel.expressions.build import as_expression
from gsmodel.expressions.constraints import Constraint, Maximize, Minimize
from gsmodel.expressions.leaves import Variable
from gsmodel.expressions.loss_atoms import pnorm
from gsmodel.importing.atoms import name_of, operands, translated
from gsmodel.importing.leaves import LinkedParameter, variable_like
from gsmodel.problem import Problem

_RELATIONS = {"Inequality": "<=", "Equality": "==", "NonPos": "<=", "NonNeg": ">=", "Zero": "=="}
#: CVXPY's settings for its own compiler, which mean nothing here.
_IGNORED = ("ignore_dpp", "enforce_dpp", "canon_backend")


class Converted(NamedTuple):
    model: Problem
    variables: dict[Any, Variable]


class _Reader:
    def __init__(self) -> None:
        self.variables: dict[Any, Variable] = {}
        self.implied: list[Constraint] = []
        #: The nodes are kept, so that no other takes their id.
        self._known: dict[int, tuple[Any, Any]] = {}

    def read(self, root: Any) -> Any:
        """An expression, or the value if it holds no variable or parameter."""
        for node in walk([root], lambda node: () if id(node) in self._known else operands(node)):
            if id(node) not in self._known:
                self._known[id(node)] = node, self._node(node)
        return self._known[id(root)][1]

    def _node(self, node: Any) -> Any:
        if isinstance(node, cp.Constant):
            return node.value
        if len(node.shape) > 2:
            raise ModelError(f"gsmodel has no arrays of shape {node.shape}, as {node!s:.60} is.")
        if isinstance(node, cp.Parameter):
            return LinkedParameter(node)
        if isinstance(node, cp.Variable):
            return self._variable(node)
        args = [self._known[id(arg)][1] for arg in operands(node)]
        if any(isinstance(arg, Expression) for arg in args):
            return translated(node, args)
        if not node.is_constant():
            raise ModelError(f"gsmodel cannot take CVXPY's {name_of(node)}.")
        return node.value

    def _variable(self, node: Any) -> Variable:
        own, implied = variable_like(node)
        self.variables[node] = own
        self.implied += implied
        for bound, relation in zip(node.bounds or (), (">=", "<="), strict=False):
            bound = self.read(bound) if isinstance(bound, cp.Expression) else bound
            self.implied.append(Constraint(own, relation, bound))
        return own

    def constraint(self, source: Any) -> Constraint:
        kind, sides = name_of(source), [self.read(arg) for arg in source.args]
        if kind == "SOC":
            return pnorm(sides[1], 2, source.axis if source.args[1].ndim > 1 else None) <= sides[0]
        if kind not in _RELATIONS:
            raise ModelError(
                f"gsmodel cannot take CVXPY's {kind} constraint; it has <=, >=, == and SOC."
            )
        (left, right, *_), relation = [*sides, 0.0], _RELATIONS[kind]
        if relation == "<=" and not isinstance(left, Expression):  # a bound may be infinite
            left, relation, right = right, ">=", left
        return Constraint(as_expression(left), relation, right)


def converted(problem: Any) -> Converted:
    if not isinstance(problem, cp.Problem):
        raise ModelError(f"from_cvxpy takes a cvxpy.Problem; got a {type(problem).__name__}.")
    reader = _Reader()
    sense = Minimize if isinstance(problem.objective, cp.Minimize) else Maximize
    objective = sense(reader.read(problem.objective.expr))
    constraints = [reader.constraint(constraint) for constraint in problem.constraints]
    return Converted(Problem(objective, constraints + reader.implied), reader.variables)


#: A problem's structure cannot change, so one conversion serves all its solves.
_CONVERTED: "WeakKeyDictionary[Any, Converted]" = WeakKeyDictionary()


def solve(problem: Any, *arguments: Any, **options: Any) -> float:
    if problem not in _CONVERTED:
        _CONVERTED[problem] = converted(problem)
    model, variables = _CONVERTED[problem]
    for source, own in variables.items():
        usable = source.value is not None and np.isfinite(source.value).all()
        own._value = own._checked(source.value) if usable else None
    if isinstance(initial := options.get("initial"), dict):
        options["initial"] = {variables.get(v, v): value for v, value in initial.items()}
    value = model.solve(*arguments, **{k: v for k, v in options.items() if k not in _IGNORED})
    stats, status = model.solver_stats, model.status
    assert stats
    if status == "user_limit" and not np.isfinite(value):
        raise SolverError("The solve met its limit before it had a point. Raise the limit.")
    primal = {source.id: own._value for source, own in variables.items()}
    duals = {}
    for source, constraint in zip(problem.constraints, model.constraints, strict=False):
        for stale in source.dual_variables:
            stale.save_value(None)
        if constraint.dual_value is not None and name_of(source) != "SOC":
            duals[source.id] = np.asarray(constraint.dual_value)
    with np.errstate(invalid="ignore"):
        problem.unpack(Solution(status, value, primal, duals, {}))
    problem._value = value
    problem._solver_stats = SolverStats(
        "gsmodel", stats.solve_time, stats.setup_time, stats.num_iters, stats.extra_stats
    )
    return value
