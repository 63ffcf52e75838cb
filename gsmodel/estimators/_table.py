"""A pandas DataFrame as a matrix: a text or category column becomes one indicator a level."""

from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.errors import ModelError, warn_of_model
from gsmodel.linear import Groups, Segments

#: A table with more indicator entries than this is encoded as a sparse matrix.
_MAX_DENSE = 20_000_000
#: With this many rows, a level for each is no accident.
_MANY = 20


def is_table(X: Any) -> bool:
    return hasattr(X, "iloc") and X.ndim == 2


def _is_finite(X: Any) -> bool:
    return bool(np.isfinite(X.to_numpy(float, na_value=np.nan)).all())


def _is_number_column(column: Any) -> bool:
    if column.dtype.name == "category" or column.dtype.kind in "biufc":
        return column.dtype.name != "category"
    values = column.dropna().unique()
    if all(isinstance(value, Real | np.bool_) or hasattr(value, "as_tuple") for value in values):
        return True
    try:  # whole numbers that are written as text are codes, such as postcodes
        numbers = np.array(values, dtype=object).astype(float)
    except (TypeError, ValueError):
        return False
    return bool((numbers != numbers.round()).any())


def _check_complete(name: Any, column: Any) -> None:
    if (missing := column.isna().to_numpy()).any():
        raise ModelError(
            f"Column {name!r} has {missing.sum()} missing value(s) (NaN), first in the row "
            f"{column.index[missing].tolist()[0]!r}. Fill them, as with "
            f"X[{name!r}].fillna(...), or drop those rows."
        )


def _numbers(name: Any, column: Any) -> Array:
    if column.dtype.kind in "cmM":
        what = "Complex data not supported" if column.dtype.kind == "c" else "It holds times"
        raise ModelError(f"Column {name!r} is of type {column.dtype}. {what}; give real numbers.")
    try:
        values = column.to_numpy(dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"Column {name!r} held numbers in the fit, but {error}.") from None
    if not np.isfinite(values).all():
        raise ModelError(f"Column {name!r} contains infinity or NaN. Replace it, or drop the row.")
    return values


def _levels(name: Any, column: Any) -> list[Any] | None:
    """In their declared order, or else sorted; None for a column of numbers."""
    try:
        if column.dtype.kind in "mM" or _is_number_column(column):
            return None
        levels = column.dropna().unique().tolist()
    except TypeError as error:  # lists or dicts in the cells
        raise ModelError(f"Column {name!r} must hold numbers or labels: {error}.") from None
    if column.dtype.name == "category":
        seen = set(levels)
        return [level for level in column.cat.categories.tolist() if level in seen]
    if len({isinstance(level, str) for level in levels}) > 1:
        text = next(level for level in levels if isinstance(level, str))
        raise ModelError(
            f"Column {name!r} mixes text, such as {text!r}, with other values. Write "
            f"pd.to_numeric(X[{name!r}]) for a quantity, or X[{name!r}].astype(str) for labels."
        )
    if len(levels) == len(column) >= _MANY:
        warn_of_model(f"Column {name!r} has another label in every row. If it is an id, drop it.")
    return sorted(levels, key=str)


class Encoding:
    """How the columns of the table that a fit saw become features.

    No level is dropped, so the fit does not depend on which comes first.
    """

    def __init__(self, X: Any) -> None:
        self._names = list(X.columns)
        columns = [column for _, column in X.items()]
        self._levels = [_levels(*pair) for pair in zip(self._names, columns, strict=True)]
        self._declared: list[list[Any]] = [
            column.cat.categories.tolist() if column.dtype.name == "category" else []
            for column in columns
        ]
        self.categorical = np.array([levels is not None for levels in self._levels], dtype=bool)
        self.widths = np.array([len(levels or [0]) for levels in self._levels], dtype=int)

    def feature_names(self) -> list[Any]:
        return [
            name if levels is None else f"{name}={level}"
            for name, levels in zip(self._names, self._levels, strict=True)
            for level in levels or [None]
        ]

    def expand(self, groups: Groups) -> Groups:
        """Groups of columns, as groups of their features."""
        if not self.categorical.any():
            return groups
        sizes = groups.segments.sum(self.widths[groups.indices]).astype(int)
        return Groups(Segments(sizes), Segments(self.widths).take(groups.indices)[1], groups.labels)

    def _codes(self, number: int, column: Any) -> Array:
        """Each row's level; −1 for one that was declared but did not occur in the fit."""
        name, levels = self._names[number], self._levels[number] or []
        places = dict.fromkeys(self._declared[number], -1) | {v: i for i, v in enumerate(levels)}
        codes, found = column.factorize()
        found = found.tolist()
        if unseen := [level for level in found if level not in places]:
            raise ModelError(
                f"Column {name!r} has the category {unseen[0]!r}, which the fit did not see; it "
                f"saw {', '.join(map(repr, levels[:8]))}{', ...' * (len(levels) > 8)}. Replace "
                "it, or declare all the categories with pd.Categorical before the fit."
            )
        if absent := [level for level in found if places[level] < 0]:
            warn_of_model(
                f"No row of the fit had the category {absent[0]!r} in column {name!r}, so it has "
                "no effect of its own."
            )
        return np.array([places[level] for level in found], dtype=int)[codes]

    def matrix(self, X: Any) -> Any:
        """The features of a table with these columns, in this order."""
        plain = not self.categorical.any() and all(kind.kind in "biuf" for kind in X.dtypes)
        if plain and (hasattr(X, "sparse") or _is_finite(X)):
            return X
        rows, (codes, values) = len(X), np.zeros((2, len(X), X.shape[1]))
        for number, (name, (_, column)) in enumerate(zip(self._names, X.items(), strict=True)):
            _check_complete(name, column)
            if self.categorical[number]:
                found = self._codes(number, column)
                codes[:, number], values[:, number] = np.maximum(found, 0), found >= 0
            else:
                values[:, number] = _numbers(name, column)
        places = codes.astype(int) + (self.widths.cumsum() - self.widths)
        parts = values.ravel(), places.ravel(), np.arange(rows + 1) * X.shape[1]
        matrix = sp.csr_array(parts, shape=(rows, self.widths.sum()))
        return matrix if rows * (self.widths - 1).sum() > _MAX_DENSE else matrix.toarray()
