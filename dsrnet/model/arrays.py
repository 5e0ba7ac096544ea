"""The two kinds of array that the model passes around."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Objects: TypeAlias = NDArray[np.signedinteger[Any]]
"""Positions in the catalogue, from 0. A set of objects is kept in ascending order."""

Floats: TypeAlias = NDArray[np.float64]

NOTHING: Objects = np.empty(0, np.int64)
NOTHING.flags.writeable = False


def object_set(positions: Iterable[int]) -> Objects:
    """Return the distinct `positions` in ascending order."""
    return np.array(sorted(set(positions)), np.int64)


def swapped(held: Objects, evicted: Objects, inserted: Objects) -> Objects:
    """Return the set `held` without `evicted`, and then with `inserted`."""
    return object_set([*set(held.tolist()).difference(evicted.tolist()), *inserted.tolist()])


def without(objects: Objects, others: Objects) -> Objects:
    """Return the members of the set `objects` that are not in `others`."""
    return object_set(set(objects.tolist()).difference(others.tolist()))
