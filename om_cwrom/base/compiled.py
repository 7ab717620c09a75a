"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from om_cwrom.base.kernel_cache import keep_on_disk

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered so that they vectorize; NaN and infinity keep their meaning.
_FAST = {"reassoc", "contract", "arcp", "nsz"}


def compiled(function: Kernel) -> Kernel:
    """Compile ``function`` on first use, free of the GIL, and keep the machine code on disk if that can be done.

    A kernel that calls another has it inlined. A call would reach one copy of it in the process that compiled them and
    another, which rounds differently, in those that load them.
    """
    kernel: Any = numba.njit(nogil=True, forceinline=True, fastmath=_FAST, error_model="numpy")(function)
    keep_on_disk(kernel)
    return cast(Kernel, kernel)


def inlined(function: Kernel) -> Kernel:
    """A helper that only kernels call, and that becomes part of each."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Kernel, numba.njit(fastmath=_FAST, error_model="numpy", **options)(function))  # type: ignore[call-overload]
