"""Remembered results: a cache that does not keep its keys alive, and whether the last input still holds."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

Owner = TypeVar("Owner")
Value = TypeVar("Value")


def remembered(work: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """Each result is kept for as long as its argument lives, so it must not refer to that."""
    results: WeakKeyDictionary[Owner, Value] = WeakKeyDictionary()

    @wraps(work)
    def recall(owner: Owner) -> Value:
        if owner not in results:
            results[owner] = work(owner)
        return results[owner]

    return recall


def differs(values: np.ndarray, last: np.ndarray) -> bool:
    """Equal numbers of another type differ too: a complex step cannot use a real result."""
    return values.dtype != last.dtype or not np.array_equal(values, last)
