"""A vector of 16 floats for compiled code, so that a kernel reads as if it ran one trial.

The idea: a processor can add or multiply many numbers in one instruction. One search cannot use
that, since each proposal waits for the last, but 16 independent trials can. Each trial is a *lane*.
A kernel has no `if` for a single lane. It computes both results, and `where` picks between them.

The layout: the last axis of an array has length LANES, and holds the trials. `load(a, (i, j))` is
`a[i, j, :]` as one value, and `store` writes one back. From a flat array, `load` reads LANES
neighbours. `spread` copies a number into every lane. Arithmetic, comparisons and `where` act lane
by lane, and round alike whatever vector width the processor has.

numba has no such type, so this file teaches it one. Each `intrinsic` returns its signature and a
function that emits the LLVM instruction. You need not read those to follow the kernels.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from sade.kernels import compiled, intrinsic

LANES = 16
_CACHE_LINE = 64


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Pointer to the lanes that start at `array[index]`, for the first two arguments."""
    array_type, index_type = signature.args[:2]
    if array_type.layout != "C":
        raise TypeError("lanes are read from contiguous arrays only")
    array = context.make_array(array_type)(context, builder, arguments[0])
    if hasattr(index_type, "types"):
        parts = list(
            zip(cgutils.unpack_tuple(builder, arguments[1]), index_type.types, strict=True)
        )
    else:
        parts = [(arguments[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    shape = cgutils.unpack_tuple(builder, array.shape)
    shape[-1] = context.get_constant(types.intp, LANES)  # a constant stride spares a multiplication
    pointer = cgutils.get_item_pointer2(context, builder, array.data, shape, None, "C", index)
    return builder.bitcast(pointer, context.get_value_type(Lanes(array_type.dtype)).as_pointer())


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    """Convert lanes to `dtype`, or copy a number into every lane."""
    vector = context.get_value_type(Lanes(dtype))
    if not isinstance(kind, Lanes):
        number = context.cast(builder, value, kind, dtype)
        first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
    if kind.dtype == dtype:
        return value
    return (builder.fpext if dtype == types.float64 else builder.fptrunc)(value, vector)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Lanes(array.dtype)(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _as_lanes(context, builder, arguments[2], value, array.dtype)
        builder.store(lanes, _address(context, builder, signature, arguments), align=4)

    return types.void(array, index, value), emit


@intrinsic
def spread(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_lanes(context, builder, arguments[0], number, number)

    return Lanes(number)(number), emit


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        other = _as_lanes(context, builder, arguments[2], otherwise, chosen.dtype)
        return builder.select(arguments[0], arguments[1], other)

    return chosen(mask, chosen, otherwise), emit


@intrinsic
def add_times(_: Any, start: Any, factor: Any, x: Any) -> Any:
    """start + factor·x in float32, as one instruction where the processor has it.

    `factor` must be 0 or ± a power of two. The product is then exact, so fusing changes nothing.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
        return builder.call(fused, [arguments[1], arguments[2], arguments[0]])

    return start(start, factor, x), emit


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Sum of the lanes, as a fixed tree."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, width = arguments[0], LANES
        while width := width // 2:
            partners = ir.VectorType(ir.IntType(32), LANES)([k ^ width for k in range(LANES)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, partners))
        return builder.extract_element(value, ir.IntType(32)(0))

    return lanes.dtype(lanes), emit


def _define(symbol: Any, instruction: Callable[..., Any], result: Lanes | None = None) -> None:
    """Give lanes an operator. The right operand may be a number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            other = _as_lanes(context, builder, arguments[1], right, left.dtype)
            return instruction(builder, arguments[0], other)

        return (result or left)(left, right), emit

    @overload(symbol, strict=False)
    def implementation(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if isinstance(left, Lanes) else None


_MASK = Lanes(types.boolean)
_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), _MASK)
_define(operator.le, lambda builder, a, b: builder.fcmp_ordered("<=", a, b), _MASK)
_define(operator.eq, lambda builder, a, b: builder.fcmp_ordered("==", a, b), _MASK)


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Zeros that start on a cache line, so that no load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -memory.ctypes.data % _CACHE_LINE
    return memory[skip : skip + size].view(dtype).reshape(shape)


@compiled
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Inner product of contiguous float64 vectors. Unlike BLAS, the same on every processor."""
    whole = len(a) - len(a) % LANES
    partial = spread(0.0)
    for i in range(0, whole, LANES):
        partial = partial + load(a, i) * load(b, i)
    result = total(partial)
    for i in range(whole, len(a)):
        result += a[i] * b[i]
    return result
