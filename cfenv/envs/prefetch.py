"""Ask the processor for memory before it is needed. A hint: it never changes a result."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from cfenv.arrays import Floats
from cfenv.compiled import inline_kernel

_LINE_BYTES = 64
_MOST_BYTES = 2**15
"""More than this would push out what is in use."""


def _hint(address: int) -> None:
    """Does nothing unless it is compiled."""


@intrinsic
def _llvm_prefetch(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        read, second_level, data = word(0), word(2), word(1)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), read, second_level, data])

    return types.void(address), generate


@overload(_hint, inline="always")
def _compiled_hint(address):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    # numba refuses annotations that differ, and supplies the first argument itself.
    return lambda address: _llvm_prefetch(address)  # type: ignore[call-arg]


@inline_kernel
def prefetch(values: Floats, quarter: int) -> None:
    """Start loading one quarter of an array. All of it at once would stall the processor."""
    lines = min(values.nbytes, _MOST_BYTES) // (4 * _LINE_BYTES)
    for line in range(quarter * lines, (quarter + 1) * lines):
        _hint(values.ctypes.data + line * _LINE_BYTES)
