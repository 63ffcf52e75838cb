"""Groups of features, given by position or by column name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.expressions.penalty_node import _read_weights
from gsmodel.linear import Groups, Segments


def _is_list(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def feature_groups(groups: Any, n_features: int, names: Array | None) -> Groups:
    """Read an estimator's `groups`; `names` are the DataFrame's columns, if X was one."""
    position = {} if names is None else {name: number for number, name in enumerate(names)}

    def locate(feature: Any) -> Any:
        if isinstance(feature, str) and feature not in position:
            hint = "X has no such column" if position else "X is not a DataFrame with named columns"
            raise ModelError(f"groups names the feature {feature!r}, but {hint}.")
        return position[feature] if isinstance(feature, str) else feature

    if groups is None:
        labels = None if names is None else list(names)
        return Groups(Segments.uniform(n_features, 1), np.arange(n_features), labels)
    if hasattr(groups, "to_dict") and position and set(groups.index) == set(position):
        groups = [groups[name] for name in position]  # a Series of labels, indexed by column
    if isinstance(groups, Mapping):
        if not all(map(_is_list, groups.values())):
            raise ModelError("A dict of groups maps each label to a list of features.")
        listed = Groups.from_indices([map(locate, members) for members in groups.values()])
        groups = Groups(listed.segments, listed.indices, list(groups))
    elif isinstance(groups, list | tuple) and groups and all(map(_is_list, groups)):
        groups = Groups.from_indices([map(locate, members) for members in groups])
    return Groups.resolve(groups, (n_features,))


def weights_of(groups: Groups, weights: Any) -> Array:
    """Read an estimator's `group_weights`."""
    if not isinstance(weights, str):
        return _read_weights(weights, groups.labels)
    if weights != "sqrt":
        raise ModelError(f'group_weights must be None, "sqrt", a list or a dict; got {weights!r}.')
    return np.sqrt(groups.sizes)
