"""The problem: a model, and the results of its last solve."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from gsmodel.arrays import Array, as_complex
from gsmodel.backend import Backend, Progress, Settings, Solution
from gsmodel.canonical import CanonicalForm
from gsmodel.certificates import Certificate, certify, negated
from gsmodel.certificates.fingerprint import edited, fingerprint
from gsmodel.compiler.canonicalize import Compiler
from gsmodel.compiler.dispatch import choose, installed_solvers, read_options
from gsmodel.compiler.explain import explain
from gsmodel.compiler.relax import penalised, relaxed
from gsmodel.errors import ModelError
from gsmodel.expressions.base import Expression
from gsmodel.expressions.constraints import Constraint, Objective
from gsmodel.expressions.leaves import Parameter, Variable
from gsmodel.expressions.printing import MAX_SHOWN, Printer
from gsmodel.habits import CVXPY_SOLVERS, PROBLEM, advising_getattr
from gsmodel.progress import watched
from gsmodel.solving import SolverStats, check_settings, read_initial, run, warn_if_unfinished
from gsmodel.storage import Stored


def _read_constraints(constraints: Any) -> tuple[Constraint, ...]:
    if constraints is None:
        return ()
    several = isinstance(constraints, Iterable) and not isinstance(constraints, Expression)
    listed = tuple(constraints) if several else (constraints,)
    for number, constraint in enumerate(listed):
        if not isinstance(constraint, Constraint):
            raise ModelError(
                f"Constraint {number} is a {type(constraint).__name__}. Give a flat list of "
                "comparisons of gsmodel expressions, such as [x >= 0, A @ x == b]."
            )
    return listed


def through_cvxpy(solver: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """One of CVXPY's solvers by name, with its own options, is a solve by the CVXPY backend."""
    name = solver.upper() if isinstance(solver, str) else None
    if name not in CVXPY_SOLVERS or name in installed_solvers():
        return solver, options
    return "CVXPY", {"cvxpy_solver": name, "cvxpy_options": options}


class Problem(Stored):
    """An objective and constraints, to be solved as often as the parameters change.

    Args:
        objective: A `Minimize` or a `Maximize`.
        constraints: A flat list of constraints, such as `[x >= 0, A @ x == b]`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> cost = gs.sum_squares(x - [3, 4, 0, 1]) / 2 + 2 * gs.group_lasso(x)
        >>> problem = gs.Problem(gs.Minimize(cost))
        >>> _ = problem.solve()
        >>> x.value.round(3).tolist()  # each group's norm shrinks by 2, or to zero
        [1.8, 2.4, 0.0, 0.0]
    """

    #: What the certificate needs of the last solve: its limit, and a fingerprint of its data.
    _time_limit: float | None = None
    _fingerprint: list[Array] | None = None

    if not TYPE_CHECKING:
        __getattr__ = advising_getattr(PROBLEM)

    def __init__(
        self, objective: Objective, constraints: Iterable[Constraint] | None = None
    ) -> None:
        if not isinstance(objective, Objective):
            raise ModelError("The first argument of Problem must be gs.Minimize(...).")
        self._objective = objective
        self._constraints = _read_constraints(constraints)
        self._compiler = Compiler(objective, self._constraints)
        self._value: float | None = None
        self._stats: SolverStats | None = None
        self._solution: Solution | None = None
        self._solved_form: CanonicalForm | None = None
        self._certificate: Certificate | None = None

    @property
    def objective(self) -> Objective:
        """The objective, as given."""
        return self._objective

    @property
    def constraints(self) -> list[Constraint]:
        """The constraints, as given."""
        return list(self._constraints)

    @property
    def value(self) -> float | None:
        """The objective at the point that the last solve returned; ±inf if there is none."""
        return self._value

    @property
    def status(self) -> str | None:
        """`optimal`, `optimal_inaccurate`, `user_limit`, `infeasible` or `unbounded`.

        `optimal` says that the method converged; `certificate` says to what.
        """
        return self._solution.status if self._solution else None

    @property
    def solver_stats(self) -> SolverStats | None:
        """The backend, times, iteration count and history of the last solve."""
        return self._stats

    @property
    def certificate(self) -> Certificate | None:
        """What is proved about the last solve's point, checked on first access.

        The checks keep to that solve's `time_limit`, and need its data to be unchanged.
        """
        form, solution = self._solved_form, self._solution
        if self._certificate is None and solution and form:
            x, before, value = solution.x, self._fingerprint, self._value or 0.0
            value *= self._objective._sign
            if x is not None and before is not None and edited(form, before, x, value):
                raise ModelError(
                    "The model's data has been edited since the solve, and is referenced, not "
                    "copied. Read problem.certificate before editing, or solve again; "
                    "problem.certify() judges the variables' values against the new data."
                )
            self._certificate = self._judge(form, x, solution, self._time_limit)
        return self._certificate

    def certify(self) -> Certificate:
        """Judge the values that the variables hold now, wherever they came from.

        Returns:
            A `Certificate`. Its checks have no time limit.

        Examples:
            >>> x = gs.GroupVariable(4, groups=2)
            >>> cost = gs.sum_squares(x - [3, 4, 0, 1]) / 2 + 2 * gs.group_lasso(x)
            >>> problem = gs.Problem(gs.Minimize(cost))
            >>> x.value = [1.8, 2.4, 0, 0]
            >>> problem.certify().level
            'global'
        """
        form, lowering = self._compiler.form()
        tops: dict[Any, Any] = {node._args[0]: node.value for node in self._compiler.maxima}
        for variable in lowering.variables:
            if variable.value is None and variable not in tops:
                raise ModelError(
                    f"{variable.name()} has no value to certify; solve, or set .value."
                )
        return self._judge(form, lowering.pack({v: np.asarray(t) for v, t in tops.items()}), None)

    def _judge(
        self, form: CanonicalForm, x: Any, solution: Solution | None, seconds: float | None = None
    ) -> Certificate:
        certificate = certify(form, x, solution, seconds)
        return certificate if self._objective._sign > 0 else negated(certificate)

    def variables(self) -> list[Variable]:
        """The variables, in order of appearance."""
        return list(self._compiler.variables)

    def parameters(self) -> list[Parameter]:
        """The parameters, in order of appearance."""
        return list(self._compiler.parameters)

    def is_convex(self) -> bool:
        """Whether the model is convex, so that a stationary point is a global minimum."""
        return self._compiler.is_convex()

    def is_dcp(self) -> bool:
        """CVXPY's name for `is_convex`."""
        return self.is_convex()

    def explain(self) -> str:
        """The canonical form, the backend that `solve()` would use, and what the others say.

        Examples:
            >>> x = gs.GroupVariable(4, groups=2)
            >>> problem = gs.Problem(gs.Minimize(gs.sum_squares(x - 1) + gs.group_lasso(x)))
            >>> print(problem.explain())
            Canonical form: convex, 4 real unknowns
            ...
            Backend chosen: NATIVE
            ...
        """
        return explain(self._compiler.form()[0])

    def relax(self) -> "Problem":
        """The group-lasso counterpart on the same variables: each φ becomes t.

        Returns:
            A new problem, with the objective's and the constraints' penalties replaced.

        Examples:
            >>> x = gs.GroupVariable(4, groups=2)
            >>> problem = gs.Problem(gs.Minimize(gs.sum_squares(x - 1) + gs.lpq(x, q=0.5)))
            >>> problem.is_convex(), problem.relax().is_convex()
            (False, True)
        """
        constraints = [
            Constraint(relaxed(c._left), c._relation, relaxed(c._right)) for c in self._constraints
        ]
        return Problem(type(self._objective)(relaxed(self._objective.expr)), constraints)

    def with_penalty(self, penalty: Callable[..., Expression], **arguments: Any) -> "Problem":
        """The same model on the same variables, with each group lasso replaced by this penalty.

        Groups, weights and inner norms stay, as does an ℓ1 norm beside a group lasso. In a model
        without groups, the ℓ1 norm is what is replaced.

        Args:
            penalty: A penalty of the language, such as `gs.lpq`.
            **arguments: Its shape arguments, such as `q=0.5`.

        Returns:
            A new problem, with the same constraints.

        Examples:
            >>> x = gs.GroupVariable(4, groups=2)
            >>> cost = gs.sum_squares(x - [3, 4, 0, 1]) / 2 + 2 * gs.group_lasso(x)
            >>> problem = gs.Problem(gs.Minimize(cost))
            >>> _ = problem.with_penalty(gs.group_l0).solve()
            >>> x.value.round(3).tolist()  # the group that stays is not shrunk
            [3.0, 4.0, 0.0, 0.0]
        """
        for name, value in arguments.items():  # CVXPY's parameters stand for those linked to them
            arguments[name] = next((p for p in self.parameters() if p._stands_for(value)), value)
        cost = penalised(self._objective.expr, penalty, arguments)
        return Problem(type(self._objective)(cost), self._constraints)

    def _count(self, constraint: Constraint, bounded: Array) -> int:
        """How many canonical constraints one of the user's became."""
        parts = self._compiler.parts(constraint, bounded) if bounded.any() else None
        return len(parts.parts) if parts else int(bounded.any())

    def to_cvxpy(self) -> tuple[Any, dict[Variable, Any]]:
        """A convex model as a `cvxpy.Problem`, and a dict from our variables to its.

        Parameters enter with their current values.

        Examples:
            >>> x = gs.Variable()
            >>> exported, variables = gs.Problem(gs.Minimize(gs.square(x - 3)), [x <= 1]).to_cvxpy()
            >>> round(float(exported.solve()), 3), round(variables[x].value.item(), 3)
            (4.0, 1.0)
        """
        from gsmodel.compiler.cvxpy_export import export

        masks = [constraint._bounded() for constraint in self._constraints]
        counts = [*map(self._count, self._constraints, masks)]
        return export(self._compiler.form()[0], self._objective._sign, masks, counts)

    def solve(
        self,
        solver: str | Backend | None = None,
        *,
        initial: Mapping[Variable, Any] | None = None,
        warm_start: bool = True,
        verbose: bool = False,
        tol: float | None = None,
        max_iter: int | None = None,
        time_limit: float | None = None,
        seed: int = 0,
        callback: Callable[[Progress], Any] | None = None,
        progress: bool | None = None,
        **backend_options: Any,
    ) -> float:
        """Solve, set the variables' values, and return the objective value.

        Args:
            solver: A name from `installed_solvers()` or a backend; None chooses the best.
            initial: A start, `{variable: value}`. Variables left out start at zero.
            warm_start: Let the default solver also try the variables' current values.
            verbose: Print the iterations.
            tol: The relative duality gap where there is one, else the relative stationarity.
            max_iter: Stop after this many iterations, with status `user_limit`.
            time_limit: The same, in seconds.
            seed: Seeds any random choice. Equal input gives equal output.
            callback: Called with a `Progress` after each iteration; returning True stops.
            progress: Whether to show the time and the best objective so far. By default a solve
                does after two seconds, in a terminal or a notebook.
            **backend_options: The backend's own, such as the default solver's `effort`.

        Returns:
            The objective at the point found. A minimum is inf if the model is infeasible, and −inf
            if it is unbounded.

        Raises:
            SolverError: The solver or an option is unknown, or the solver refuses or fails.
            ParameterError: A parameter has no value, or one that its use does not allow.

        Examples:
            >>> x = gs.GroupVariable(4, groups=2)
            >>> cost = gs.sum_squares(x - [3, 4, 0, 1]) / 2 + 2 * gs.group_lasso(x)
            >>> problem = gs.Problem(gs.Minimize(cost))
            >>> round(problem.solve(), 3), problem.status, x.support.tolist()
            (8.5, 'optimal', [0])
        """
        started = time.perf_counter()
        settings = Settings(None, None, verbose, tol, max_iter, time_limit, seed, callback)
        backend, form, settings, options = self._prepare(
            solver, settings, initial, warm_start, backend_options
        )
        if verbose:
            print(f"gsmodel: {backend.name}, {form.size} unknowns")
        form.cache.next_solve()
        ready = time.perf_counter()
        with watched(False if verbose else progress, self._objective._sign):
            solution = run(backend, form, settings, options)
        seconds = time.perf_counter() - ready
        value = self._record(form, solution, backend.name, seconds, ready - started, time_limit)
        if verbose:
            print(f"gsmodel: {solution.status}, objective {value:.8g}, {seconds:.3f} s")
        warn_if_unfinished(backend.name, solution)
        return value

    def _prepare(
        self, solver: Any, settings: Settings, initial: Any, warm: bool, options: dict[str, Any]
    ) -> tuple[Backend, CanonicalForm, Settings, Any]:
        check_settings(settings)
        form, lowering = self._compiler.form()
        warm = warm and any(v._value is not None for v in lowering.variables)
        settings = replace(
            settings,
            initial=read_initial(initial, lowering),
            warm=lowering.pack({}) if warm else None,
            named=solver is not None,
        )
        solver, options = through_cvxpy(solver, options)
        backend = choose(form, solver)
        return backend, form, settings, read_options(backend, options)

    def _record(
        self,
        form: CanonicalForm,
        solution: Solution,
        solver: str,
        seconds: float,
        setup: float,
        time_limit: float | None,
    ) -> float:
        x = solution.x
        value = form.objective.value(x) if x is not None else np.inf
        if np.isnan(value):
            raise ModelError("The objective is NaN: the data overflows, or has come to hold NaN.")
        for variable, block in zip(self._compiler.variables, form.blocks, strict=True):
            variable._value = None if x is None else block.read(x)
        self._store_duals(form, solution)
        self._solution, self._solved_form, self._certificate = solution, form, None
        self._time_limit, self._fingerprint = time_limit, fingerprint(form)
        self._stats = SolverStats(
            solver, seconds, setup, solution.iterations, solution.extra, solution.history
        )
        self._value = self._objective._sign * (-np.inf if solution.status == "unbounded" else value)
        return self._value

    def _store_duals(self, form: CanonicalForm, solution: Solution) -> None:
        solved = zip(form.constraints, solution.duals or repeat(None), strict=False)
        for constraint in self._constraints:
            bounded, is_complex = constraint._bounded(), constraint._excess._complex
            own = [next(solved) for _ in range(self._count(constraint, bounded))]
            # Norms bounded by 0 became equations, whose multipliers are not theirs.
            restated = constraint._excess._role and any(getattr(c, "equality", 0) for c, _ in own)
            constraint._dual = None
            if not (any(y is None for _, y in own) or restated or solution.x is None):
                found = [np.array(y, dtype=float).reshape(-1) for _, y in own] or [np.zeros(0)]
                parts = self._compiler.parts(constraint, bounded) if own else None
                rows = parts.dual(found) if parts else found[0]
                dual = np.zeros(constraint.shape, complex if is_complex else float)
                dual[bounded] = as_complex(rows) if is_complex else rows
                constraint._dual = dual if constraint.shape else dual.item()

    def __getstate__(self) -> dict[str, Any]:
        # Operands come before the nodes that use them, so that pickling never recurses deeply.
        state = {"nodes": self._compiler.nodes, **super().__getstate__()}
        if self._solved_form:
            state["_solved_form"] = self._solved_form.without_cache()
        del state["_compiler"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # What an earlier format lacks is as in a new problem.
        Problem.__init__(self, state["_objective"], state["_constraints"])
        super().__setstate__({name: value for name, value in state.items() if name != "nodes"})

    def _rows(self, latex: bool) -> tuple[list[tuple[str, str]], Printer]:
        names = [getattr(node, "_name", None) or "" for node in self._compiler.nodes]
        printer = Printer(latex, names)
        rows = [(self._objective._word, printer.text(self._objective.expr))]
        for number, constraint in enumerate(self._constraints[:MAX_SHOWN]):
            printer.line()
            rows.append(("" if number else "subject to", constraint._text(printer)))
        if len(self._constraints) > MAX_SHOWN:
            rows.append(("", printer.sign("…")))
        return rows, printer

    def __str__(self) -> str:
        rows, printer = self._rows(latex=False)
        rows += [("" if number else "where", line) for number, line in enumerate(printer.legend())]
        return "\n".join(f"{head:<11} {text}" for head, text in rows)

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        rows = (rf"\text{{{head}}} \quad & {text}" for head, text in self._rows(latex=True)[0])
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
