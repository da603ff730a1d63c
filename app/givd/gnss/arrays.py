"""Names for the array types, and the few operations on columns that every package needs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[np.str_]
Numbers: TypeAlias = float | Floats
Selection: TypeAlias = Bools | Ints | slice

_LARGE_GROUP = 200


def factorize(*columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """Number the distinct rows of some columns, in sorted order.

    Returns each row's group, and each group's first row.
    """
    key = np.zeros(len(columns[0]), dtype=np.int64)
    first = np.zeros(0, dtype=np.int64)
    for column in columns:
        values, code = np.unique(column, return_inverse=True)
        _, first, key = np.unique(key * len(values) + code, return_index=True, return_inverse=True)
    return key, first


def group_median(group: Ints, values: Floats, groups: int) -> Floats:
    """The median of each group's values; NaN for a group with none."""
    count = np.bincount(group, minlength=groups)
    if len(values) > _LARGE_GROUP * groups:
        # Linear in the rows: short integers sort by radix, and a median needs no sorting.
        by_group = np.argsort(group.astype(np.min_scalar_type(groups)), kind="stable")
        parts = np.split(values[by_group], np.cumsum(count)[:-1])
        return np.array([np.median(part) if len(part) else np.nan for part in parts])
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    start = np.cumsum(count) - count
    middle = (ordered[start + (count - 1) // 2] + ordered[start + count // 2]) / 2
    return np.where(count > 0, middle, np.nan)


def rms(values: Floats) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def steps(values: NDArray[Any], before: float) -> NDArray[Any]:
    """As `np.diff(values, prepend=before)`, in a fraction of its time on a stream's few epochs."""
    return values - np.concatenate(([before], values[:-1]))
