"""Each of CVXPY's atoms in our language. Operands without variables or parameters are arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom

from gsmodel.errors import ModelError
from gsmodel.expressions import build, exponentials, functions, loss_atoms, piecewise, powers
from gsmodel.expressions.affine import Concatenate, Function, Select
from gsmodel.expressions.base import Expression
from gsmodel.expressions.penalty_atoms import norm_nuc
from gsmodel.linear import dense

Rule = Callable[..., Expression]


def _shaped(result: Expression, atom: Any) -> Expression:
    if result.shape == atom.shape:
        return result
    return Select(result, result._positions.reshape(atom.shape), "")


def _rearranged(atom: Any, *args: Any) -> Expression:
    """What the atom does to entries, it does to their positions."""
    parts = build.joinable(args)
    starts = np.cumsum([0, *(part.size for part in parts)])
    places = [start + part._positions for start, part in zip(starts, parts, strict=False)]
    source = parts[0] if len(parts) == 1 else Concatenate(parts)
    picked = np.asarray(atom.numeric(places)).astype(np.intp).reshape(atom.shape)
    return Select(source, picked, "[…]" if picked.size < source.size else "")


def _index(atom: Any, arg: Any) -> Expression:
    key = getattr(atom, "_orig_key", None)
    plain = isinstance(key, slice | int)
    return build.index(build.as_expression(arg), key) if plain else _rearranged(atom, arg)


def _sum(atom: Any, *args: Any) -> Expression:
    total = build.as_expression(args[0])
    for arg, source in zip(args[1:], atom.args[1:], strict=True):
        if isinstance(arg, Expression) or not source.is_zero() or source.size > total.size:
            total = build.combine(total, arg, 1.0)
    return total


def _product(atom: Any, left: Any, right: Any) -> Expression:
    left, right = build.as_expression(left), build.as_expression(right)
    if not (left.shape and right.shape):
        return build.entrywise_product(left, right)
    if (left._role or right._role) and atom.size == 1:  # a row of weights times a column of costs
        left, right = left.flatten(), right.flatten()
    return build.matmul(left, right)


def _transpose(atom: Any, arg: Any) -> Expression:
    return build.as_expression(arg).T


def _pnorm(atom: Any, arg: Any) -> Expression:
    return loss_atoms.pnorm(arg, float(atom.original_p), _axis(atom))


def _norm1(atom: Any, arg: Any) -> Expression:
    """CVXPY writes any norm of one entry so, such as that of a group of one."""
    return loss_atoms.pnorm(arg, 2 if atom.args[0].size == 1 else 1, _axis(atom))


def _is_zero(value: Any) -> bool:
    return not isinstance(value, Expression) and np.size(value) == 1 and not np.any(value)


def _extreme(one_sided: Rule, general: Rule) -> Rule:
    def rule(atom: Any, *args: Any) -> Expression:
        others = [arg for arg in args if not _is_zero(arg)]
        return one_sided(others[0]) if len(args) == 2 and len(others) == 1 else general(*args)

    return rule


def _negated(atom: Any, arg: Any) -> Expression:
    negated = -build.as_expression(arg)
    scales, parts = negated._flat  # type: ignore[attr-defined]
    return parts[0] if scales == (1.0,) else negated  # so that neg(e) is seen to be one


def _axis(atom: Any) -> int | None:
    axis = getattr(atom, "axis", None)
    axis = axis[0] if isinstance(axis, tuple) and len(axis) == 1 else axis
    return None if isinstance(axis, tuple) else axis


def _reduction(function: Rule, *settings: Any) -> Rule:
    return lambda atom, arg: function(arg, *settings, axis=_axis(atom))


def _quad_over_lin(atom: Any, arg: Any, denominator: Any) -> Expression:
    axis = _axis(atom)
    squares = loss_atoms.sum_squares(arg) if axis is None else loss_atoms.square(arg).sum(axis)
    plain = not isinstance(denominator, Expression) and denominator == 1
    return squares if plain else squares / denominator


def _quad_form(atom: Any, arg: Any, P: Any) -> Expression:
    if not isinstance(P, Expression) and P.diagonal().real.sum() < 0:
        return -loss_atoms.quad_form(arg, -P)
    return loss_atoms.quad_form(arg, P)


def _power(atom: Any, arg: Any) -> Expression:
    if isinstance(atom.p, cp.Parameter):
        raise ModelError("Its exponent must be a number.")
    return powers.power(arg, float(getattr(atom.p, "value", atom.p)))


def _entrywise(function: Rule) -> Rule:
    return lambda atom, *args: function(*args)


_RULES: dict[str, Rule] = {
    "AddExpression": _sum,
    "NegExpression": _negated,
    "MulExpression": _product,
    "multiply": _entrywise(build.entrywise_product),
    "DivExpression": _entrywise(build.divide),
    "index": _index,
    "transpose": _transpose,
    "Wrap": _entrywise(build.as_expression),
    "Sum": _reduction(functions.sum),
    "real": _entrywise(functions.real),
    "imag": _entrywise(functions.imag),
    "conj": _entrywise(functions.conj),
    "Pnorm": _pnorm,
    "norm1": _norm1,
    "norm_inf": _reduction(loss_atoms.pnorm, np.inf),
    "normNuc": _entrywise(norm_nuc),
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _quad_form,
    "Power": _power,
    "power": _power,
    "abs": _entrywise(loss_atoms.abs),
    "huber": _entrywise(loss_atoms.huber),
    "HuberAtom": _entrywise(loss_atoms.huber),
    "logistic": _entrywise(loss_atoms.logistic),
    "exp": _entrywise(exponentials.exp),
    "log_sum_exp": _reduction(exponentials.log_sum_exp),
    "maximum": _extreme(piecewise.pos, piecewise.maximum),
    "minimum": _extreme(lambda e: -piecewise.neg(e), piecewise.minimum),
    "max": _reduction(piecewise.max),
    "min": _reduction(piecewise.min),
    **dict.fromkeys(
        ["special_index", "reshape", "Promote", "broadcast_to", "Hstack", "Vstack", "Concatenate"],
        _rearranged,
    ),
}


def _linear(atom: Any, args: Sequence[Any]) -> Expression:
    """Any other linear atom, such as a convolution, by the matrix that CVXPY has for it."""
    (place,) = (number for number, arg in enumerate(args) if isinstance(arg, Expression))
    probe = cp.Variable(atom.args[place].shape)
    probe.value = np.zeros(probe.shape)
    twin = atom.copy([probe if number == place else arg for number, arg in enumerate(atom.args)])
    slopes = twin.grad[probe]
    matrix = sp.csr_array(slopes if sp.issparse(slopes) else np.reshape(slopes, (probe.size, -1)))
    return build.matmul(matrix.T, args[place].flatten()).reshape(atom.shape)


class _Evaluation:
    """An atom of parameters alone, left to CVXPY."""

    def __init__(self, atom: Any) -> None:
        self._atom, self.__name__ = atom, name_of(atom)

    def __call__(self, *values: Any) -> Any:
        return dense(self._atom.numeric(list(values)))


def name_of(atom: Any) -> str:
    return type(atom).__name__.removesuffix("Approx")


def operands(atom: Any) -> list[Any]:
    """A scalar that CVXPY has spread to a shape stays a scalar, where another operand has that."""
    args = [*atom.args, atom.M] if name_of(atom) in ("huber", "HuberAtom") else atom.args
    if name_of(atom) in ("multiply", "DivExpression", "AddExpression", "maximum", "minimum"):
        plain = [arg.args[0] if name_of(arg) == "Promote" else arg for arg in args]
        return plain if any(arg.shape == atom.shape for arg in plain) else args
    return args


def translated(atom: Any, args: Sequence[Any]) -> Expression:
    """`args` are the `operands`, of which at least one is an expression."""
    rule = next((_RULES[c.__name__] for c in type(atom).__mro__ if c.__name__ in _RULES), None)
    own = [arg for arg in args if isinstance(arg, Expression)]
    if not any(arg._has_variables for arg in own) and not (rule and isinstance(atom, AffAtom)):
        parts = [build.as_expression(arg) for arg in args[: len(atom.args)]]
        return Function(_Evaluation(atom), atom.shape, parts)
    try:
        if rule:
            return _shaped(rule(atom, *args), atom)
        if isinstance(atom, AffAtom) and len(own) == 1 and not atom.is_complex():
            return _linear(atom, args)
    except ModelError as error:
        raise ModelError(
            f"gsmodel cannot take this use of CVXPY's {name_of(atom)}. {error}"
        ) from None
    raise ModelError(
        f"gsmodel cannot take CVXPY's atom {name_of(atom)}, in {atom!s:.80}. It has norms, "
        "squares, huber, logistic, exp, log_sum_exp, maxima and linear atoms. Solve this one with "
        "CVXPY."
    )
