"""Instructions that Numba has no words for. LLVM finds each processor's own, or a substitute."""

from __future__ import annotations

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic

#: The destinations that are labelled together.
LANES = 16


@intrinsic
def _prefetch(context: object, array: Type, index: Type) -> object:
    """Ask for an element to be brought into the cache. One beyond the end does no harm."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        address, word = (
            builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t),
            cgutils.int32_t,
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])

    return types.void(array, types.uint64), emit


@intrinsic
def _relax(context: object, label: Type, node: Type, onward: Type, cost: Type) -> object:
    """Lower the row of `node` to `cost` plus the row of `onward`, as one vector operation."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> None:
        row = ir.VectorType(ir.DoubleType(), LANES)
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        rows = builder.bitcast(data, row.as_pointer())
        own, other = (builder.gep(rows, [builder.zext(v, ir.IntType(64))]) for v in values[1:3])
        step = ir.Constant(row, ir.Undefined)
        for lane in range(LANES):
            step = builder.insert_element(step, values[3], ir.IntType(32)(lane))
        old, offer = builder.load(own, align=8), builder.fadd(builder.load(other, align=8), step)
        lower = builder.select(builder.fcmp_ordered("<", offer, old), offer, old)
        builder.store(lower, own, align=8)

    return types.void(label, types.uint32, types.uint32, types.float64), emit


# Callers leave out the context.
prefetch: Callable[..., None] = _prefetch
relax: Callable[..., None] = _relax
