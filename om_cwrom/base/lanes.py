"""Sixteen numbers as one value in a compiled kernel: a 4 × 4 block by columns, or one number of 16 instances.

numba vectorizes loops, but does not keep their sums in registers, which is what small dense products need.
LLVM splits this type into whatever vector registers the processor has. ``+``, ``-``, ``*`` and ``/`` work on it.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from om_cwrom.base.compiled import inlined

LANES, SIDE = 16, 4
Lanes: TypeAlias = Any  # these two exist only in compiled code
Pointer: TypeAlias = Any

_intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic
_DOUBLES, _WORDS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_FUSED = ("contract",)
_POWERS_OF_TWO = tuple(math.log(2) ** k / math.factorial(k) for k in range(12, -1, -1))
_ROUNDER = 1.5 * 2.0**52  # a sum with this is a whole number, which is in its last bits


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_LANES, _POINTER = LanesType(), types.CPointer(types.float64)


def _operation(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function of an LLVM builder and values callable from kernels, with these types."""

    def declared(emit: Callable[..., Any]) -> Any:
        found = result(*arguments), lambda _context, builder, _signature, values: emit(builder, *values)
        by_count = (lambda _, a: found), (lambda _, a, b: found), (lambda _, a, b, c: found)
        return _intrinsic(by_count[len(arguments) - 1])

    return declared


def _all(value: float) -> ir.Constant:
    return ir.Constant(_DOUBLES, [value] * LANES)


def _read(builder: Any, pointer: Any, index: Any, count: int) -> Any:
    vector = ir.VectorType(ir.DoubleType(), count)
    return builder.load(builder.bitcast(builder.gep(pointer, [index]), vector.as_pointer()), align=8, typ=vector)


def _picked(builder: Any, vector: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), picks))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def aligned(size: int) -> np.ndarray:
    """An empty array in which no sixteen numbers lie across more cache lines than they must."""
    room = np.empty(size + LANES)
    return room[-room.ctypes.data % (8 * LANES) // 8 :][:size]


@_intrinsic
def address(_context: Any, array: Any) -> tuple:
    """Where a contiguous array of floats starts. Nothing checks an index. See :func:`keep`."""

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    assert array.is_c_contig and array.dtype == types.float64
    return _POINTER(array), build


@_intrinsic
def keep(_context: Any, array: Any) -> tuple:
    """Does nothing. numba frees an array after its last use, so this must follow the last use of its address."""
    return types.void(array), lambda context, *_: context.get_dummy_value()


@_operation(_LANES, _POINTER, types.intp)
def load(builder: Any, pointer: Any, index: Any) -> Any:
    return _read(builder, pointer, index, LANES)


@_operation(types.void, _POINTER, types.intp, _LANES)
def store(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(builder.gep(pointer, [index]), _DOUBLES.as_pointer()), align=8)


@_operation(types.void, _POINTER, types.intp)
def prefetch(builder: Any, pointer: Any, index: Any) -> None:
    """Start these sixteen numbers on their way to the cache. The index may lie outside the array."""
    word, byte = ir.IntType(32), ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
    for half in (0, LANES // 2):
        at = builder.bitcast(builder.gep(pointer, [builder.add(index, index.type(half))]), byte)
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [at, word(0), word(3), word(1)]
        )


@_operation(_LANES, types.float64)
def spread(builder: Any, value: Any) -> Any:
    """One number in every lane."""
    return _picked(builder, builder.insert_element(_all(0.0), value, ir.IntType(32)(0)), [0] * LANES)


@_operation(_LANES, _POINTER, types.intp)
def as_columns(builder: Any, pointer: Any, index: Any) -> Any:
    """The block whose every column is these four numbers."""
    return _picked(builder, _read(builder, pointer, index, SIDE), [lane % SIDE for lane in range(LANES)])


@_operation(_LANES, _POINTER, types.intp)
def as_rows(builder: Any, pointer: Any, index: Any) -> Any:
    """The block whose every row is these four numbers."""
    return _picked(builder, _read(builder, pointer, index, SIDE), [lane // SIDE for lane in range(LANES)])


@_operation(_LANES, _LANES, _LANES)
def larger(builder: Any, a: Any, b: Any) -> Any:
    """``b`` where either is NaN."""
    return _larger(builder, a, b)


@_operation(_LANES, _LANES)
def sqrt(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), [value])


@_operation(_LANES, _LANES)
def exp(builder: Any, value: Any) -> Any:
    """For values up to 0, to rounding. Nothing comes out below 2⁻⁹⁰⁰."""
    power = _larger(builder, _all(-900.0), builder.fmul(value, _all(math.log2(math.e))))
    # numba gives its own flags to a sum that has none, and would then let these three cancel.
    rounded = builder.fadd(power, _all(_ROUNDER), flags=_FUSED)
    rest = builder.fsub(power, builder.fsub(rounded, _all(_ROUNDER), flags=_FUSED), flags=_FUSED)
    series = _all(_POWERS_OF_TWO[0])
    for coefficient in _POWERS_OF_TWO[1:]:
        series = builder.fadd(builder.fmul(series, rest, flags=_FUSED), _all(coefficient), flags=_FUSED)
    biased = builder.add(builder.bitcast(rounded, _WORDS), ir.Constant(_WORDS, [1023] * LANES))
    return builder.fmul(series, builder.bitcast(builder.shl(biased, ir.Constant(_WORDS, [52] * LANES)), _DOUBLES))


@inlined
def product(left: Pointer, first: int, right: Pointer, second: int) -> Lanes:
    """One block times the transpose of another."""
    even = as_columns(left, first) * as_rows(right, second)
    odd = as_columns(left, first + SIDE) * as_rows(right, second + SIDE)
    even += as_columns(left, first + 2 * SIDE) * as_rows(right, second + 2 * SIDE)
    odd += as_columns(left, first + 3 * SIDE) * as_rows(right, second + 3 * SIDE)
    return even + odd


def _define(instruction: str, *symbols: Callable[..., Any]) -> None:
    def lowered(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=_FUSED)

    for symbol in symbols:
        type_callable(symbol)(lambda _context: lambda a, b: _LANES if a == b == _LANES else None)
        lower_builtin(symbol, _LANES, _LANES)(lowered)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
