"""Expressions as mathematics, in plain text or LaTeX."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gsmodel.expressions.base import Expression
from gsmodel.expressions.data import describe
from gsmodel.expressions.leaves import OperatorLeaf, Parameter, Variable
from gsmodel.losses.base import norm_formula

if TYPE_CHECKING:
    from gsmodel.expressions.penalty_node import PenaltyAtom

#: Longer sums and lists are cut short.
MAX_SHOWN = 8
_MAX_NODES = 150
_GREEK = {"λ": r"\lambda", "μ": r"\mu", "θ": r"\theta", "κ": r"\kappa"}
_SIGNS = {"<=": ("≤", r"\le"), ">=": ("≥", r"\ge"), "==": ("=", "=")}
_SIGNS |= {"·": ("·", r"\,"), "∘": ("∘", r"\circ "), " ": (" ", r"\,"), "…": ("…", r"\dots")}


def latex_text(name: str) -> str:
    """A user's name as inert LaTeX text: anything that LaTeX or HTML could act on is replaced."""
    if len(name) == 1 and name.isascii() and name.isalpha():
        return name
    kept = (
        c if c.isalnum() or c in " .,:;()[]+-=√'" else r"}\_\text{" if c == "_" else "?"
        for c in name
    )
    return rf"\text{{{''.join(kept)}}}"


class Printer:
    """Prints expressions, giving each unnamed leaf a letter of its own."""

    def __init__(self, latex: bool = False, taken: Sequence[str] = ()) -> None:
        self.latex = latex
        self._taken = set(taken)
        self._symbols: dict[int, tuple[str, Any]] = {}
        self._nodes = 0

    def sign(self, sign: str) -> str:
        return _SIGNS[sign][self.latex]

    def text(self, node: Expression) -> str:
        self._nodes += 1
        return node._text(self) if self._nodes <= _MAX_NODES else self.sign("…")

    def line(self) -> None:
        """Start a new line, which has its own allowance of nodes."""
        self._nodes = 0

    def operand(self, node: Expression, precedence: int) -> str:
        text = self.text(node)
        return text if node._precedence >= precedence else self._bracketed(text)

    def _bracketed(self, text: str) -> str:
        return rf"\left({text}\right)" if self.latex else f"({text})"

    def number(self, value: complex) -> str:
        text = f"{value:.4g}".replace("inf", r"\infty" if self.latex else "∞")
        if self.latex and "e" in text and not isinstance(value, complex):
            mantissa, exponent = text.split("e")
            return rf"{mantissa}\cdot 10^{{{int(exponent)}}}"
        return f"({text})" if isinstance(value, complex) else text

    def symbol(self, leaf: Any) -> str:
        key = id(getattr(leaf, "_data", leaf))
        if key not in self._symbols:
            given = leaf._name if getattr(leaf, "_named", True) else None
            self._symbols[key] = (given or self._letter(leaf), leaf)
            self._taken.add(self._symbols[key][0])
        name = self._symbols[key][0]
        return (_GREEK[name] + " " if name in _GREEK else latex_text(name)) if self.latex else name

    def _letter(self, leaf: Any) -> str:
        if isinstance(leaf, Variable):
            letters = "XYZUV" if leaf.ndim == 2 else "xyzuv"
        elif isinstance(leaf, Parameter):
            letters = "λμθκ"
        else:
            letters = "ABCDFGH" if len(leaf.shape) == 2 else "bcdfh"
        free = (letter for letter in letters if letter not in self._taken)
        return next(free, f"{letters[0]}{len(self._taken)}")

    def legend(self) -> list[str]:
        """What each symbol printed so far stands for."""
        lines = []
        for name, leaf in list(self._symbols.values())[: 3 * MAX_SHOWN]:
            what = describe(leaf.shape)
            if isinstance(leaf, Variable):
                traits = "nonnegative " * leaf._nonneg + "complex " * leaf._complex
                groups = f" in {len(leaf.groups)} groups" if hasattr(leaf, "groups") else ""
                what = f"unknown {traits}{what}{groups}"
            elif isinstance(leaf, Parameter):
                known = leaf.value is not None and not leaf.shape
                what = f"parameter, {leaf.value:.4g}" if known else f"parameter, {what}"
            elif isinstance(leaf, OperatorLeaf):
                what += ", matrix-free"
            lines.append(f"{name}: {what}")
        return lines

    def sum(self, coefficients: Sequence[float], nodes: Sequence[Expression]) -> str:
        text = ""
        for coefficient, node in list(zip(coefficients, nodes, strict=True))[:MAX_SHOWN]:
            term = self.operand(node, 1)
            if abs(coefficient) != 1:
                term = self.number(abs(coefficient)) + self.sign("·") + term
            minus = "-" if self.latex else "−"
            text += (
                f" {minus if coefficient < 0 else '+'} {term}"
                if text
                else minus * (coefficient < 0) + term
            )
        return text + f" + {self.sign('…')}" * (len(nodes) > MAX_SHOWN)

    def product(self, left: Expression, right: Expression, sign: str) -> str:
        return self.operand(left, 1) + self.sign(sign) + self.operand(right, 1)

    def suffixed(self, node: Expression, suffix: str) -> str:
        if not suffix:
            return self.text(node)
        if self.latex:
            suffix = r"^\top" if suffix == "ᵀ" else suffix.replace("…", r"\dots")
        return self.operand(node, 2) + suffix

    def call(self, name: str, args: Sequence[Expression]) -> str:
        shown = [self.text(arg) for arg in args[:MAX_SHOWN]]
        inside = ", ".join(shown + [self.sign("…")] * (len(args) > MAX_SHOWN))
        name = rf"\operatorname{{{name.replace('_', ' ')}}}" if self.latex else name
        return name + self._bracketed(inside)

    def relation(self, left: Expression, relation: str, right: Expression) -> str:
        return f"{self.text(left)} {self.sign(relation)} {self.text(right)}"

    def penalty(self, atom: "PenaltyAtom") -> str:
        view = atom._view
        if atom._recipe.varying:
            return self.call(atom._name, atom._args)
        weighted = isinstance(atom._weights, Expression) or not np.all(atom._weights == 1)
        if atom._name == "norm1" and view.expr.ndim < 2 and not weighted:
            return norm_formula(self.text(view.expr), 1, self.latex)
        if view.groups is None:
            size = (r"\sigma_g" if self.latex else "σ_g") + self._bracketed(self.text(view.expr))
        else:
            group = self.operand(view.expr, 2)
            size = norm_formula(
                f"{{{group}}}_g" if self.latex else f"{group}_g", atom._p, self.latex
            )
        formula = atom._recipe.make(()).formula(size, self.latex)
        return (r"\sum_g " if self.latex else "Σ_g ") + "w_g " * weighted + formula
