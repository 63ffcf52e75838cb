"""Which entries of an array belong to which group."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from gsmodel.arrays import Array, Shape
from gsmodel.errors import ModelError, warn_of_model
from gsmodel.linear.segments import Segments


class Groups:
    """Groups of entries of an array, which count in C order.

    Build them with `from_sizes`, `from_indices`, `of_rows` or `of_columns`, or let `groups=` do it.

    Examples:
        >>> groups = gs.Groups.from_sizes([2, 1])
        >>> len(groups), groups.norms([3, 4, -1]).tolist()
        (2, [5.0, 1.0])
        >>> gs.GroupVariable((6, 10), gs.Groups.of_rows(3)).groups.sizes.tolist()
        [30, 30]
    """

    def __init__(
        self,
        segments: Segments,
        indices: Array,
        labels: Sequence[Hashable] | None = None,
        size: int | None = None,
    ) -> None:
        self.segments = segments
        #: The entries of every group, one group after another.
        self.indices = indices
        #: The label of each group; its number unless labels were given.
        self.labels: Sequence[Hashable] = range(segments.count) if labels is None else labels
        self._size = size

    @classmethod
    def from_sizes(cls, sizes: Iterable[int]) -> "Groups":
        """Consecutive groups of these sizes.

        Args:
            sizes: Positive integers, which add up to the size of the array.
        """
        array = _integers(sizes, "Group sizes")
        if (array < 1).any():
            raise ModelError(f"Group sizes must be at least 1, but one is {array.min()}.")
        total = int(array.sum())
        return cls(Segments(array), np.arange(total), size=total)

    @classmethod
    def from_indices(cls, indices: Iterable[Iterable[int]]) -> "Groups":
        """One group for each list of indices.

        Args:
            indices: Lists of positions, from 0. They may overlap and may leave entries out.
        """
        lists = [_integers(entry, f"The indices of group {g}") for g, entry in enumerate(indices)]
        if not lists:
            raise ModelError("Groups.from_indices needs at least one list of indices.")
        segments, flat = Segments(np.array([len(entry) for entry in lists])), np.concatenate(lists)
        if flat.min() < 0:
            raise ModelError(f"Group indices count from 0, but one is {flat.min()}.")
        pairs = np.sort(segments.owners * (int(flat.max()) + 1) + flat)
        if not np.diff(pairs).all():
            raise ModelError("A group lists an index twice; groups may overlap only each other.")
        return cls(segments, flat)

    @classmethod
    def of_rows(cls, count: int = 1) -> "Groups":
        """Groups of consecutive whole rows, in whichever matrix they are used on.

        Args:
            count: The number of rows in a group. It must divide the number in the matrix.
        """
        return _Bands("rows", count)

    @classmethod
    def of_columns(cls, count: int = 1) -> "Groups":
        """Groups of consecutive whole columns, in whichever matrix they are used on.

        Args:
            count: The number of columns in a group. It must divide the number in the matrix.
        """
        return _Bands("columns", count)

    @classmethod
    def resolve(cls, groups: Any, shape: Shape) -> "Groups":
        """Read anything that `groups=` accepts, for an array of this shape.

        Args:
            groups: A group size, labels, `"rows"`, `"columns"` or a `Groups`.
            shape: The shape of the array, as a tuple.
        """
        size = math.prod(shape)
        if isinstance(groups, Groups):
            return groups._on(shape)
        if isinstance(groups, str):
            if groups not in ("rows", "columns") or len(shape) != 2:
                raise ModelError(
                    f'Named groups are the "rows" or "columns" of a matrix; got {groups!r} '
                    f"for shape {shape}."
                )
            return _Bands(groups, 1)._on(shape)
        if isinstance(groups, Integral) and not isinstance(groups, bool):
            width = int(groups)
            if width < 1 or size % width:
                raise ModelError(
                    f"{size} entries do not split into groups of {width}. "
                    "For unequal groups use gs.Groups.from_sizes."
                    + " For whole rows use gs.Groups.of_rows."
                    * (len(shape) == 2)
                )
            if len(shape) == 2 and width % shape[1]:
                warn_of_model(
                    f"groups={width} counts entries, so it cuts up the rows of this {shape[0]}×"
                    f"{shape[1]} matrix. For whole rows write gs.Groups.of_rows({width}). To keep "
                    f"these groups write gs.Groups.from_sizes([{width}] * {size // width})."
                )
            return cls(Segments.uniform(size // width, width), np.arange(size), size=size)
        return cls._from_labels(groups, shape)

    @classmethod
    def _from_labels(cls, groups: Any, shape: Shape) -> "Groups":
        if isinstance(groups, Mapping | set) or not np.iterable(groups):
            raise ModelError(
                'groups must be a group size, one label per entry or row, "rows", "columns" or '
                f"a gs.Groups; got {type(groups).__name__}."
            )
        flat = _flat_labels(groups, shape)
        if len(flat) != math.prod(shape):
            _check_row_labels(flat, shape)
            return across_columns(cls._from_labels(flat, shape[:1]), shape[1])
        distinct = set(flat)
        if any(label is None or (label != label) is not False for label in map(_plain, distinct)):
            raise ModelError(
                "groups has a missing label (None or NaN). To leave entries unpenalised, give "
                "them a label with weight 0, or use gs.Groups.from_indices."
            )
        try:
            labels = sorted(distinct)
        except TypeError:
            labels = sorted(distinct, key=lambda label: (type(label).__name__, str(label)))
        number = {label: g for g, label in enumerate(labels)}
        owners = np.array([number[label] for label in flat])
        return cls(
            Segments(np.bincount(owners)), np.argsort(owners, kind="stable"), labels, len(flat)
        )

    def _on(self, shape: Shape) -> "Groups":
        """These groups in an array of this shape, which they must fit."""
        size = math.prod(shape)
        if self._size not in (None, size):
            advice = ""
            if len(shape) == 2 and self._size == shape[0]:
                advice = (
                    " To group whole rows give one label for each row, as in groups="
                    "np.repeat(np.arange(len(sizes)), sizes), or write gs.Groups.of_rows(k)."
                )
            raise ModelError(
                f"The groups cover {self._size} entries, but there are {size}.{advice}"
            )
        if self.indices.max() >= size:
            raise ModelError(
                f"Group index {self.indices.max()} is out of range for {size} entries."
            )
        return self

    @property
    def sizes(self) -> Array:
        """The number of entries in each group."""
        return self.segments.sizes.copy()

    def norms(self, values: Array, p: float = 2) -> Array:
        """The norm of each group of an array.

        Args:
            values: The array, real or complex.
            p: The order of the norm, from 1 to `np.inf`.
        """
        return self.segments.norms(np.ravel(values)[self._on(np.shape(values)).indices] * 1.0, p)

    def __len__(self) -> int:
        return self.segments.count

    def __repr__(self) -> str:
        low, high = self.segments.sizes.min(), self.segments.sizes.max()
        return f"Groups({len(self)} of size {low if low == high else f'{low} to {high}'})"


class _Bands(Groups):
    """Groups of whole rows or columns. They have no entries until they meet a shape."""

    def __init__(self, lines: str, count: int) -> None:
        if not isinstance(count, Integral) or isinstance(count, bool) or count < 1:
            raise ModelError(
                f"Groups.of_{lines} takes the number of {lines} in a group, a positive integer; "
                f"got {count!r:.60}. For unequal groups give labels."
            )
        self._lines: str = lines
        self._count: int = int(count)

    def _on(self, shape: Shape) -> Groups:
        if len(shape) != 2:
            raise ModelError(
                f"{self} needs a matrix; got shape {shape}. For consecutive entries of a vector "
                f"write groups={self._count}."
            )
        layout = np.arange(math.prod(shape)).reshape(shape)
        layout = layout if self._lines == "rows" else layout.T
        if len(layout) % self._count:
            raise ModelError(
                f"The {len(layout)} {self._lines} of shape {shape} do not split into groups of "
                f"{self._count}. For unequal groups give labels."
            )
        segments = Segments.uniform(len(layout) // self._count, self._count * layout.shape[1])
        return Groups(segments, layout.reshape(-1), size=layout.size)

    def norms(self, values: Array, p: float = 2) -> Array:
        return self._on(np.shape(values)).norms(values, p)

    def __getattr__(self, name: str) -> Any:
        if name in ("segments", "indices", "labels", "sizes"):
            raise AttributeError(
                f"{self} has no groups to count or list until it is used on a matrix. Ask the "
                "variable's .groups, or gs.Groups.resolve(groups, shape)."
            )
        return object.__getattribute__(self, name)  # raises the original error again

    def __bool__(self) -> bool:
        return True  # Python would ask for the length

    def __repr__(self) -> str:
        return f"Groups.of_{self._lines}({self._count})"


def across_columns(groups: Groups, columns: int) -> Groups:
    """Groups of a vector's entries, as groups of the whole rows of a matrix."""
    indices = (groups.indices[:, None] * columns + np.arange(columns)).reshape(-1)
    size = None if groups._size is None else groups._size * columns
    return Groups(Segments(groups.sizes * columns), indices, groups.labels, size)


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) else label


def _flat_labels(groups: Any, shape: Shape) -> list[Any]:
    flat = np.asarray(groups).tolist() if hasattr(groups, "__array__") else list(groups)
    if not any(isinstance(label, list | np.ndarray | range | set) for label in flat):
        return flat
    if len(shape) == 2 and [len(row) for row in flat] == [shape[1]] * shape[0]:
        return [label for row in flat for label in row]
    raise ModelError(
        f"Nested groups must be one label per entry, in the shape {shape}. "
        "For lists of indices use gs.Groups.from_indices."
    )


def _check_row_labels(labels: list[Any], shape: Shape) -> None:
    """Labels that are not one for each entry must be one for each row."""
    if len(shape) != 2:
        raise ModelError(
            f"groups has {len(labels)} labels for {math.prod(shape)} entries. A flat list "
            "gives one label per entry; for group sizes use gs.Groups.from_sizes."
        )
    rows, columns = shape
    if len(labels) != rows:
        advice = "For group sizes use gs.Groups.from_sizes."
        if len(labels) == columns:
            advice = f"To label the columns write groups=np.tile(labels, {rows})."
        raise ModelError(
            f"groups has {len(labels)} labels for {rows * columns} entries in {rows} rows. A flat "
            f"list gives one label per entry or one per row. {advice}"
        )
    if all(isinstance(label, tuple) and len(label) == columns for label in labels):
        raise ModelError(
            f"groups has a tuple of {columns} for each row, which could label the row or its "
            "entries. Write lists to label the entries, or strings to label the rows."
        )


def _integers(values: Any, what: str) -> Array:
    array = np.array(list(values) if np.iterable(values) else values)
    if array.ndim != 1 or array.size == 0 or array.dtype.kind not in "iu":
        raise ModelError(f"{what} must be a non-empty list of integers; got {values!r:.60}.")
    return array.astype(np.intp)
