"""A hint to the processor, for tables that are too large for its cache."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, overload

from storagegym._util.arrays import Floats32

READ, ALL_CACHES, DATA = 0, 3, 1  # the arguments of LLVM's prefetch
VALUES_IN_A_LINE = 16  # of float32, in the 64 bytes that the processor loads at once


def prefetch(table: Floats32, place: int) -> None:
    """Begin to load this value, which a later step will read. A place past the end does no harm."""


@intrinsic  # type: ignore[untyped-decorator]
def _hint(typing: Any, table: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        values = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        kind = ir.FunctionType(ir.VoidType(), [byte, number, number, number])
        address = builder.bitcast(builder.gep(values, [arguments[1]]), byte)
        call = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [address, *map(number, (READ, ALL_CACHES, DATA))])

    return types.void(table, types.int64), generate


@overload(prefetch, jit_options={"forceinline": True, "_nrt": False})  # type: ignore[untyped-decorator]
def _compiled(table: Any, place: Any) -> Callable[[Any, Any], None]:
    def hint(table: Any, place: Any) -> None:
        _hint(table, place)

    return hint
