"""Plots in matplotlib. Each draws on `ax`, or on new axes, and returns the axes."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.datasets.checks import check_choice, check_real
from gsmodel.errors import ModelError
from gsmodel.expressions.base import Expression
from gsmodel.expressions.constraints import Minimize
from gsmodel.expressions.data import read_array
from gsmodel.expressions.leaves import GroupVariable, Variable
from gsmodel.linear import Groups
from gsmodel.penalties import Penalty
from gsmodel.problem import Problem
from gsmodel.studies import Comparison, CrossValidation, Path, RecoveryCurve, Tuned
from gsmodel.studies.copies import form_of

__all__ = ["convergence", "group_norms", "path", "penalties", "proxes", "recovery", "validation"]

_MARKERS = "osD^vP"
_GREY = "0.72"
#: As many lines as there are colours get a name.
_NAMED = 10
_UNNAMED: dict[str, Any] = {"color": _GREY, "linewidth": 0.8}


def _text(label: Any) -> str:
    """A user's words, safe from mathtext and from the rule that hides a label starting with _."""
    text = str(label).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('gs.plot needs matplotlib: pip install "gsmodel[plot]"') from error
    ax = pyplot.subplots(figsize=(6.4, 3.8), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _finish(ax: Any, xlabel: str, ylabel: str) -> Any:
    ax.set_xlabel(_text(xlabel), usetex=False)
    ax.set_ylabel(ylabel, usetex=False)
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(fontsize="small", edgecolor="none").get_texts():
            text.set_usetex(False)
    return ax


def _expect(value: Any, kind: Any, source: str) -> None:
    if not isinstance(value, kind):
        raise ModelError(f"This plot takes {source}; got a {type(value).__name__}.")


def _shapes(terms: Any) -> list[tuple[str, float, Penalty]]:
    """The label, weight and φ of each penalty."""
    if not isinstance(terms, Mapping):
        terms = {str(t): t for t in (terms if isinstance(terms, list | tuple) else [terms])}
    shapes = []
    for name, term in terms.items():
        _expect(term, Expression, "penalties such as gs.mcp(x, 1), or a dict of them")
        objective = form_of(Problem(Minimize(term))).objective
        found: list[Any] = [*objective.penalties, *objective.spectral]
        if len(found) != 1 or objective.losses or np.ptp(np.minimum(found[0].weights, 1e300)):
            raise ModelError(f"{name} must be a single penalty, with one weight for all groups.")
        shapes.append((_text(name), float(found[0].weights[0]), found[0].phi))
    return shapes


def penalties(terms: Any, *, limit: float = 3.0, ax: Any = None) -> Any:
    """Plot the cost of one group against its norm.

    Args:
        terms: A penalty such as `0.5 * gs.lpq(x)`, or a list or a dict by name of them.
        limit: The largest norm shown.
        ax: The matplotlib axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> ax = gs.plot.penalties({"lasso": gs.group_lasso(x), "MCP": gs.mcp(x, lam=1)})
    """
    check_real("limit", limit, 1e-300)
    shapes, ax = _shapes(terms), _axes(ax)
    t = limit * np.linspace(0, 1, 600) ** 2
    for label, weight, phi in shapes:
        ax.plot(t, weight * phi.value(t), label=label)
    return _finish(ax, "group norm", "penalty")


def proxes(terms: Any, *, limit: float = 3.0, ax: Any = None) -> Any:
    """Plot what the unit-step prox of a penalty does to a group's norm.

    Args:
        terms: A penalty such as `0.5 * gs.lpq(x)`, or a list or a dict by name of them.
        limit: The largest norm shown.
        ax: The matplotlib axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> ax = gs.plot.proxes({"soft": gs.group_lasso(x), "hard": 0.5 * gs.group_l0(x)})
    """
    check_real("limit", limit, 1e-300)
    shapes, ax = _shapes(terms), _axes(ax)
    y = np.linspace(0, limit, 1201)
    ax.plot(y, y, ":", color=_GREY)
    for label, weight, phi in shapes:
        ax.plot(y, phi.prox(y, weight), label=label)
    return _finish(ax, "norm before the prox", "norm after the prox")


def _true_norms(truth: Any, variable: Variable, groups: Groups) -> Array:
    array = read_array(truth.get(variable) if isinstance(truth, Mapping) else truth, "truth")
    if array.shape != variable.shape:
        raise ModelError(f"truth must have shape {variable.shape}, not {array.shape}.")
    return groups.norms(array)


def group_norms(estimates: Any, truth: Any = None, *, ax: Any = None) -> Any:
    """Plot the norms of the nonzero groups as marks, over bars for those of the truth.

    Args:
        estimates: A solved `GroupVariable`, a dict of them by name, or the result of `gs.compare`,
            which brings its own truth.
        truth: The true value of the variable, or `{variable: value}`.
        ax: The matplotlib axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [1.8, 2.4, 0, 0]
        >>> ax = gs.plot.group_norms(x, truth=[3, 4, 0, 0])
    """
    series: list[tuple[str, Variable, Groups, Array]] = []
    if isinstance(estimates, Comparison):
        parts = estimates._labels, estimates, estimates._groups, estimates._truths
        for label, run, grouped, known in zip(*parts, strict=True):
            if run.values and grouped:
                variable = next((v for v in grouped if v in (known or ())), next(iter(grouped)))
                series.append((label, variable, grouped[variable], run.values[variable]))
                truth = known.get(variable) if truth is None and known else truth
    else:
        named = estimates if isinstance(estimates, Mapping) else {"estimate": estimates}
        for label, own in named.items():
            _expect(own, GroupVariable, "a GroupVariable, a dict of them, or a comparison")
            if own.value is None:
                raise ModelError(f"{own.name()} has no value to plot; solve first.")
            series.append((label, own, own.groups, own.value))
    if not series or len({len(groups) for _, _, groups, _ in series}) > 1:
        raise ModelError("Plotting group norms needs solutions, all with the same groups.")
    _, variable, groups, _ = series[0]
    true = None if truth is None else _true_norms(truth, variable, groups)
    ax = _axes(ax)
    if true is not None:
        at = np.flatnonzero(true)
        ax.bar(at, true[at], 0.8, color=_GREY, edgecolor=_GREY, linewidth=0.8, label="truth")
    for number, (label, _, own_groups, value) in enumerate(series):
        norms, marker = own_groups.norms(value), _MARKERS[number % len(_MARKERS)]
        at = np.flatnonzero(norms)
        ax.plot(at, norms[at], marker, ms=5, mfc="none", clip_on=False, label=_text(label))
    ax.set_xlim(-1, len(groups))
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    if len(groups) <= 30:
        labels = [_text(label) for label in groups.labels]
        turned = {"rotation": 45, "ha": "right"} if max(map(len, labels)) > 2 else {}
        ax.set_xticks(range(len(groups)), labels, usetex=False, **turned)
    return _finish(ax, "group", "norm")


def convergence(
    runs: Any, *, measure: str = "residual", against: str = "iteration", ax: Any = None
) -> Any:
    """Plot how solves progressed, from their histories.

    Args:
        runs: A solved problem, a dict of them by name, or the result of `gs.compare`.
        measure: The solver's own "residual", or the "objective".
        against: "iteration" or "seconds".
        ax: The matplotlib axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> data = gs.datasets.group_sparse(24, 32, group_size=4, active=2)
        >>> x = gs.GroupVariable(32, groups=4)
        >>> cost = gs.sum_squares(data.A @ x - data.b) + 0.1 * gs.group_lasso(x)
        >>> runs = gs.compare(gs.Problem(gs.Minimize(cost)), solvers=["ADMM", "PROX_GRAD"])
        >>> ax = gs.plot.convergence(runs)
    """
    check_choice("measure", measure, ("residual", "objective"))
    check_choice("against", against, ("iteration", "seconds"))
    if isinstance(runs, Comparison):
        histories = {label: run.history for label, run in zip(runs._labels, runs, strict=True)}
    else:
        histories = {}
        for name, problem in (runs if isinstance(runs, Mapping) else {None: runs}).items():
            _expect(problem, Problem, "a solved problem, a dict of them, or a comparison")
            if (stats := problem.solver_stats) is None:
                raise ModelError("The problem has no history to plot; solve first.")
            histories[stats.solver_name if name is None else name] = stats.history
    ax, positive = _axes(ax), True
    for label, history in histories.items():
        if history:
            x, y = (np.array([getattr(r, field) for r in history]) for field in (against, measure))
            # A residual of exactly 0 is drawn at rounding level, which a log axis can show.
            y = np.maximum(y, np.finfo(float).eps) if measure == "residual" else y
            positive &= bool((y > 0).all())
            ax.plot(
                x, y, marker="o", ms=3, markevery=1 if len(y) <= 30 else [-1], label=_text(label)
            )
    if positive and np.isfinite(ax.dataLim.intervaly).all():
        ax.set_yscale("log")
    if against == "iteration" and ax.get_xscale() == "linear":
        ax.xaxis.get_major_locator().set_params(integer=True)
    return _finish(ax, against, measure)


def _along(ax: Any, values: Array, name: str, ylabel: str) -> Any:
    """Lay the parameter out in the order that it was solved."""
    if values.min() > 0 and values.max() > 20 * values.min():
        ax.set_xscale("log")
    ax.xaxis.set_inverted(bool(values[0] > values[-1]))
    return _finish(ax, name, ylabel)


def _name(result: Path) -> str:
    return result.parameter.name() if result.parameter._named else "parameter"


def path(
    result: Any, truth: Any = None, *, variable: Variable | None = None, ax: Any = None
) -> Any:
    """Plot each group's norm along a path, with the names of the first ten groups to enter.

    Args:
        result: That of `gs.path`, `gs.tune` or `gs.cross_validate`, or a fitted cross-validated
            estimator. A dotted line marks the chosen value, if there is one.
        truth: The variable's true value, to colour true and false groups in place of naming them.
        variable: The variable to draw, if several have groups. An estimator takes neither this
            nor `truth`.
        ax: The matplotlib axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> data = gs.datasets.group_sparse(24, 32, group_size=4, active=2, noise=0.05)
        >>> x, lam = gs.GroupVariable(32, groups=4), gs.Parameter(nonneg=True)
        >>> cost = gs.sum_squares(data.A @ x - data.b) + lam * gs.group_lasso(x)
        >>> ax = gs.plot.path(gs.path(gs.Problem(gs.Minimize(cost)), lam), truth=data.x)
    """
    chosen = true = None
    if isinstance(result, Tuned | CrossValidation):
        chosen, result = result.path.values[result.index], result.path
    if hasattr(result, "_group_path"):
        if truth is not None or variable is not None:
            raise ModelError("An estimator's path takes neither truth nor variable.")
        (labels, norms), values, name = result._group_path, result.alphas_, "alpha"
        chosen = result.alpha_
    else:
        _expect(result, Path, "the result of gs.path or gs.tune, or a fitted CV estimator")
        variable = result._grouped(variable)
        groups, norms = result._groups[variable], result.group_norms(variable)
        labels, values, name = groups.labels, result.values, _name(result)
        true = None if truth is None else _true_norms(truth, variable, groups) > 0
    ax, entered = _axes(ax), (norms > 0).any(axis=0)
    if true is None:
        order = np.flatnonzero(entered)
        first = order[np.argsort((norms > 0).argmax(axis=0)[order], kind="stable")[:_NAMED]]
        for group in order.tolist():
            named = {"label": _text(labels[group]), "linewidth": 1.2, "zorder": 3}
            ax.plot(values, norms[:, group], **named if group in first else _UNNAMED)
    else:
        for shown, colour, label in ((~true, "C3", "false groups"), (true, "C0", "true groups")):
            lines = ax.plot(values, norms[:, entered & shown], color=colour, linewidth=1)
            if lines:
                lines[0].set_label(label)
    if chosen is not None:
        ax.axvline(chosen, color="0.3", linestyle=":", linewidth=1)
    return _along(ax, values, name, "group norm")


def validation(results: Any, *, ax: Any = None) -> Any:
    """Plot the held-out error and its standard error, with the chosen value marked.

    Args:
        results: The result of `gs.cross_validate`, or a dict of them by name. That of `gs.tune`
            shows its scores.
        ax: The matplotlib axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> data = gs.datasets.group_sparse(24, 32, group_size=4, active=2, noise=0.05)
        >>> x, lam = gs.GroupVariable(32, groups=4), gs.Parameter(nonneg=True)
        >>> cost = gs.sum_squares(data.A @ x - data.b) + lam * gs.group_lasso(x)
        >>> result = gs.cross_validate(gs.Problem(gs.Minimize(cost)), lam, [3, 1, 0.3, 0.1, 0.01])
        >>> ax = gs.plot.validation(result)
    """
    alone = "score" if isinstance(results, Tuned) else "held-out error"
    named = results if isinstance(results, Mapping) and results else {alone: results}
    for result in named.values():
        wanted = "the result of gs.cross_validate or gs.tune, or a dict of them"
        _expect(result, (CrossValidation, Tuned), wanted)
    ax, curves = _axes(ax), []
    for name, result in named.items():
        tuned, values = isinstance(result, Tuned), result.path.values
        order, scores = np.argsort(values), result.scores if tuned else result.mean
        x, y = values[order], scores[order]
        label = f"{_text(name)} (chosen: {values[result.index]:.3g})"
        colour = ax.plot(x, y, label=label)[0].get_color()
        if not tuned:
            spread = result.standard_error[order]
            ax.fill_between(x, y - spread, y + spread, color=colour, alpha=0.2, linewidth=0)
        ax.plot(values[result.index], scores[result.index], "o", color=colour)
        curves.append(y)
    if np.nanmax(heights := np.concatenate(curves)) > 20 * np.nanmin(heights) > 0:
        ax.set_yscale("log")
    measures = {getattr(result, "by", "cv") for result in named.values()}
    measure = "mean held-out loss" if measures == {"cv"} else ", ".join(sorted(measures))
    return _along(ax, values, _name(result.path), measure)


def recovery(curve: RecoveryCurve, *, xlabel: str = "active groups", ax: Any = None) -> Any:
    """Plot success rates against the level of difficulty, with confidence intervals as bands.

    Args:
        curve: The result of `gs.recovery_curve`.
        xlabel: What the levels are.
        ax: The matplotlib axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> def make(active, seed):
        ...     data, x = gs.datasets.group_sparse(24, 48, 4, active, seed=seed), gs.Variable(48)
        ...     cost = gs.group_lasso(gs.grouped(x, 4))
        ...     return gs.Problem(gs.Minimize(cost), [data.A @ x == data.b]), data.x
        >>> ax = gs.plot.recovery(gs.recovery_curve(make, levels=[1, 3, 5], trials=3))
    """
    _expect(curve, RecoveryCurve, "the result of gs.recovery_curve")
    ax, numeric = _axes(ax), all(isinstance(level, Real) for level in curve.levels)
    x = np.array(curve.levels) if numeric else np.arange(len(curve.levels))
    order = np.argsort(x)
    for number, (name, rates) in enumerate(curve.rates.items()):
        marker = _MARKERS[number % len(_MARKERS)]
        colour = ax.plot(x[order], rates[order], marker=marker, ms=4, label=_text(name))[0]
        band = curve.intervals[name][order].T
        ax.fill_between(x[order], *band, color=colour.get_color(), alpha=0.15, linewidth=0)
    if not numeric or (len(x) <= 12 and x.dtype.kind == "i"):
        ax.set_xticks(x, [_text(level) for level in curve.levels], usetex=False)
    ax.set_ylim(-0.03, 1.03)
    return _finish(ax, xlabel, "success rate")
