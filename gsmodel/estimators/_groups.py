"""Groups of features, given by position or by column name."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.errors import ModelError, warn_of_model
from gsmodel.expressions.penalty_node import _read_weights
from gsmodel.linear import Groups, Segments


def _is_list(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def _in_column_order(values: Any, names: Sequence[Any] | None, argument: str) -> Any:
    """A Series with one value a feature, read by name if its index names the columns."""
    if names is None or not hasattr(values, "to_dict") or values.ndim != 1:
        return values
    index = list(values.index)
    if index == list(names):
        return list(values)
    by_name = dict(zip(index, values, strict=True))
    missing = [name for name in names if name not in by_name]
    if not missing:
        if len(by_name) < len(index):
            raise ModelError(f"{argument} is a Series whose index names a column twice.")
        return [by_name[name] for name in names]
    if index == list(range(len(index))):
        return list(values)
    if len(missing) < len(names):
        raise ModelError(
            f"{argument} is a Series indexed by column, but it lacks the column {missing[0]!r}. "
            f"To count by position, pass {argument}.to_numpy()."
        )
    if any(isinstance(key, str) for key in index):
        warn_of_model(
            f"The index of the Series {argument} names no column of X, so it is read by position. "
            f"If that is meant, pass {argument}.to_numpy()."
        )
    return list(values)


def _located(lists: list[list[Any]], n_features: int, names: Sequence[Any] | None) -> Groups:
    """Lists of features. Integers are positions, unless they can only be column names."""
    position = {name: number for number, name in enumerate(names or ())}
    numbers = {feature for members in lists for feature in members if isinstance(feature, Integral)}
    named = numbers <= position.keys() and any(position[number] != number for number in numbers)
    if named and numbers <= set(range(n_features)):
        warn_of_model(
            "The integers in groups are read as positions, but they are also the names of other "
            "columns of X. Give the columns text names, or pass X.to_numpy()."
        )
        named = False

    def locate(feature: Any) -> Any:
        if not isinstance(feature, Hashable) or (isinstance(feature, Integral) and not named):
            return feature
        if feature not in position:
            hint = "X has no such column" if position else "X is not a DataFrame with named columns"
            raise ModelError(f"groups names the feature {feature!r}, but {hint}.")
        return position[feature]

    return Groups.from_indices([map(locate, members) for members in lists])


def feature_groups(groups: Any, n_features: int, names: Sequence[Any] | None) -> Groups:
    """Read an estimator's `groups`; `names` are the DataFrame's columns, if X was one."""
    if groups is None:
        labels = names if names and isinstance(names[0], str) else None
        return Groups(Segments.uniform(n_features, 1), np.arange(n_features), labels)
    if hasattr(groups, "to_dict"):
        groups = _in_column_order(groups, names, "groups")
    if isinstance(groups, Mapping):
        if not all(map(_is_list, groups.values())):
            raise ModelError("A dict of groups maps each label to a list of features.")
        listed = _located([list(members) for members in groups.values()], n_features, names)
        groups = Groups(listed.segments, listed.indices, list(groups))
    elif isinstance(groups, list | tuple) and groups and all(map(_is_list, groups)):
        groups = _located([list(members) for members in groups], n_features, names)
    return Groups.resolve(groups, (n_features,))


def with_own_groups(groups: Groups, wanted: Array, names: Sequence[Any]) -> Groups:
    """The groups, and one more for each `wanted` column that is in none of them."""
    left = np.setdiff1d(np.flatnonzero(wanted), groups.indices)
    if not len(left):
        return groups
    labels = [names[number] for number in left]
    if taken := [label for label in labels if label in groups.labels]:
        raise ModelError(
            f"The column {taken[0]!r} is in no group, and a group has its name. List it in groups."
        )
    sizes = np.append(groups.sizes, np.ones(len(left), dtype=int))
    return Groups(Segments(sizes), np.append(groups.indices, left), [*groups.labels, *labels])


def weights_of(
    groups: Groups, weights: Any, names: Sequence[Any] | None, freedom: Array, listed: int
) -> Array:
    """Read an estimator's `group_weights`.

    `names` are the columns, if each is a group, and `freedom` is each column's degrees of freedom.
    A list may stop after the `listed` groups that the user gave.
    """
    if isinstance(weights, str):
        if weights != "sqrt":
            raise ModelError(
                f'group_weights must be None, "sqrt", a list or a dict; got {weights!r}.'
            )
        return np.sqrt(groups.segments.sum(freedom[groups.indices]))
    weights = _in_column_order(weights, names, "group_weights")
    if isinstance(weights, list | tuple | np.ndarray) and np.shape(weights) == (listed,):
        weights = [*weights, *[1.0] * (len(groups) - listed)]
    return _read_weights(weights, groups.labels)
