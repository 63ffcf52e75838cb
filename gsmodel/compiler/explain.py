"""Describe a canonical form, and what each backend makes of it."""

import numpy as np

from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LossTerm, PenaltyTerm, Terms
from gsmodel.canonical.softmax import as_exponentials
from gsmodel.compiler.dispatch import verdicts
from gsmodel.expressions.printing import MAX_SHOWN
from gsmodel.losses.base import norm_formula


def _argument(arg: Affine) -> str:
    field = "complex" if arg.complex else "real"
    if arg.unknowns is not None:
        return f"e: {arg.size} {field} unknowns"
    how = "an explicit" if arg.map.explicit else "a matrix-free"
    return f"e: {arg.size} {field} entries of {how} affine map"


def _weight(weights: float | np.ndarray) -> str:
    low, high = np.min(weights), np.max(weights)
    return f"{low:.4g}" if low == high else f"[{low:.4g} to {high:.4g}]"


def _lines(terms: Terms) -> list[str]:
    lines = []
    for term in terms.all[:MAX_SHOWN]:
        if isinstance(term, LossTerm):
            text = f"loss {_weight(term.weight)} · {term.loss.formula('e')}"
        elif isinstance(term, PenaltyTerm):
            formula = term.phi.formula(norm_formula("e_g", term.p, False))
            text = (
                f"penalty {_weight(term.weights)} · Σ {formula} over {term.segments.count} groups"
            )
        else:
            text = f"penalty {_weight(term.weights)} · Σ {term.phi.formula('σ(e)')}"
        lines.append(f"{text}; {_argument(term.arg)}")
    if len(terms.all) > MAX_SHOWN:
        lines.append(f"{len(terms.all) - MAX_SHOWN} more terms")
    return lines + ["a linear term"] * (terms.linear is not None)


def explain(form: CanonicalForm) -> str:
    lines = [
        f"Canonical form: {'convex' if form.convex else 'nonconvex'}, {form.size} real unknowns"
    ]
    lines += [f"  minimise {line}" for line in _lines(form.objective) or ["a constant"]]
    for constraint in form.constraints[:MAX_SHOWN]:
        if isinstance(constraint, AffineConstraint):
            kind = "bounds" if constraint.is_box else "affine"
            text = f"{kind} e {'=' if constraint.equality else '≤'} 0; {_argument(constraint.arg)}"
        else:
            text = f"at most {constraint.bound:.4g}: {' + '.join(_lines(constraint.terms))}"
        lines.append(f"  subject to {text}")
    if len(form.constraints) > MAX_SHOWN:
        lines.append(f"  and {len(form.constraints) - MAX_SHOWN} more constraints")
    answers = verdicts(form)
    chosen = next((b for b, reason in answers if reason is None and b.priority is not None), None)
    lines.append(f"Backend chosen: {chosen.name if chosen else 'none'}")
    for backend, reason in answers:
        if backend is not chosen:
            willing = f'accepts; ask for it with solver="{backend.name}"'
            lines.append(f"  {backend.name}: {f'declines: {reason}' if reason else willing}")
    if chosen:
        lines += chosen.describe(form if chosen._takes_softmax else as_exponentials(form))
    return "\n".join(lines)
