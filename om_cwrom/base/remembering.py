"""A cache that does not keep its keys alive."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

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
