"""Results that print as a table, in a terminal or a notebook, and convert to a DataFrame."""

import html
import math
from collections.abc import Container, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

from gsmodel.expressions.leaves import Parameter
from gsmodel.storage import Stored

_MAX_SHOWN = 40


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, Real) and value != value):
        return "-"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value):.4g}"
    return "".join(c if c.isprintable() else " " for c in str(value))


def parameter_columns(
    parameters: Iterable[Parameter], taken: Container[str] = ()
) -> dict[str, float]:
    """The real scalars among them, under headings that differ from each other and from `taken`."""
    columns: dict[str, float] = {}
    for parameter in parameters:
        if not (parameter.shape or parameter._complex):
            heading = parameter.name()
            while heading in columns or heading in taken:
                heading += "′"
            columns[heading] = math.nan if parameter.value is None else parameter.value
    return columns


class Table(Stored):
    """A subclass gives `_columns`, and perhaps `_notes` to stand beneath them."""

    #: Whether a long table shows only evenly spaced rows.
    _thinned = False

    def _columns(self) -> dict[str, Sequence[Any]]:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return []

    def _shown(self) -> dict[str, Sequence[Any]]:
        return self._columns()

    def to_frame(self) -> Any:
        """The whole table as a pandas DataFrame."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError('to_frame needs pandas: pip install "gsmodel[pandas]"') from error
        return pandas.DataFrame(self._columns())

    def _cells(self) -> tuple[list[list[str]], list[bool], list[str]]:
        """The rows of text with the header first, which columns hold words, and the notes."""
        columns, notes = self._shown(), [_cell(note) for note in self._notes()]
        words = [any(isinstance(v, str) for v in column) for column in columns.values()]
        rows = list(zip(*columns.values(), strict=True))
        if self._thinned and len(rows) > _MAX_SHOWN:
            notes.append(f"12 of {len(rows)} rows are shown; to_frame() has them all.")
            rows = [rows[round(step * (len(rows) - 1) / 11)] for step in range(12)]
        return [[_cell(value) for value in row] for row in (list(columns), *rows)], words, notes

    def __repr__(self) -> str:
        rows, words, notes = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        lines = (
            "  ".join(
                cell.ljust(width) if left else cell.rjust(width)
                for cell, width, left in zip(row, widths, words, strict=True)
            ).rstrip()
            for row in rows
        )
        return "\n".join([*lines, *notes])

    def _repr_html_(self) -> str:
        rows, words, notes = self._cells()

        def line(row: list[str], tag: str) -> str:
            cells = (
                f'<{tag} style="text-align:{"left" if left else "right"}">{html.escape(c)}</{tag}>'
                for c, left in zip(row, words, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line(row, "td") for row in rows[1:])
        # The classes keep MathJax from reading dollar signs in a name.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"
            + "".join(f"<p>{html.escape(note)}</p>" for note in notes)
            + "</div>"
        )
