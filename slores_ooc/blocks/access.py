"""Column primitives for kernels. Numba picks the form for the layout when it compiles, so a kernel is written once.

Each takes a `shift`, which is subtracted from every row of the column, so that one far from zero loses no precision.
A sparse column with a shift costs as much as a full one, so few have one (see `moments.shifts`).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from slores_ooc.blocks.block import MISSING_CODE, Block
from slores_ooc.blocks.packed import access as packed
from slores_ooc.jit import PRIMITIVE, Kernel, primitive


def row_of(rows: Any, at: Any, k: Any) -> Any:
    """The row of the entry at offset `at`, which is the column's `k`-th."""
    return k if rows is None else rows[at]


@overload(row_of, strict=False)
def _row_of(rows: Any, at: Any, k: Any) -> Any:
    if isinstance(rows, types.NoneType):
        return lambda rows, at, k: k
    return lambda rows, at, k: rows[at]


def fill_of(fill: Any, j: Any) -> Any:
    return None if fill is None else fill[j]


@overload(fill_of, strict=False)
def _fill_of(fill: Any, j: Any) -> Any:
    if isinstance(fill, types.NoneType):
        return lambda fill, j: None
    return lambda fill, j: fill[j]


def centred(stored: Any, fill: Any, shift: Any) -> Any:
    """A stored entry as float64, less the shift."""
    return (fill if fill is not None and stored == MISSING_CODE else float(stored)) - shift


# Not reassociated: (x - shift) * v must never become x * v - shift * v.
@overload(centred, strict=False, jit_options={"fastmath": False})
def _centred(stored: Any, fill: Any, shift: Any) -> Any:
    if isinstance(fill, types.NoneType):
        return lambda stored, fill, shift: np.float64(stored) - shift
    return lambda stored, fill, shift: (fill if stored == MISSING_CODE else np.float64(stored)) - shift


def plus(rows: Any, total: Any, term: Any) -> Any:
    """A step of a sum over a column."""
    return total + term


@overload(plus, strict=False, jit_options={"fastmath": {"reassoc", "contract"}})
def _plus_in_any_order(rows: Any, total: Any, term: Any) -> Any:
    return (lambda rows, total, term: total + term) if isinstance(rows, types.NoneType) else None


# Adding in order keeps a sparse loop scalar, which is faster than the gather instructions that SIMD would need.
@overload(plus, strict=False, jit_options={"fastmath": False})
def _plus_in_order(rows: Any, total: Any, term: Any) -> Any:
    return None if isinstance(rows, types.NoneType) else (lambda rows, total, term: total + term)


@intrinsic
def _prefetch(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        call = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(call, [builder.inttoptr(arguments[0], pointer), flag(0), flag(3), flag(1)])  # read, keep, data

    return types.void(types.uint64), generate


def look_ahead(rows: Any, at: Any, array: Any) -> None:
    """Start fetching the row of `array` that a later entry will need. With many rows, each is a cache miss."""


@overload(look_ahead, strict=False)
def _look_ahead(rows: Any, at: Any, array: Any) -> Any:
    def fetch(rows, at, array):  # type: ignore[no-untyped-def]
        row = rows[min(at + np.uint64(24), np.uint64(len(rows) - 1))]
        address = np.uint64(array.ctypes.data) + np.uint64(row) * np.uint64(array.strides[0])
        _prefetch(address)
        if array.ndim > 1:  # the row may span two cache lines
            _prefetch(address + np.uint64(array.strides[0] - 1))

    return (lambda rows, at, array: None) if isinstance(rows, types.NoneType) else fetch


def unstored_sums(rows: Any, start: Any, length: Any, first: Any, second: Any) -> Any:
    """Over the rows that a column does not store: the sums of `first`, of `second`, and of their product."""


@overload(unstored_sums, strict=False)
def _unstored_sums(rows: Any, start: Any, length: Any, first: Any, second: Any) -> Any:
    def walk(rows, start, length, first, second):  # type: ignore[no-untyped-def]
        at = np.int64(start)
        one = 0.0
        two = 0.0
        both = 0.0
        for i in range(len(first)):
            if at < start + length and rows[at] == i:
                at += 1
            else:
                one += first[i]
                two += second[i]
                both += first[i] * second[i]
        return one, two, both

    return (lambda rows, start, length, first, second: (0.0, 0.0, 0.0)) if isinstance(rows, types.NoneType) else walk


def add_to_unstored(rows: Any, start: Any, length: Any, amount: Any, out: Any) -> None:
    """Add to `out` at the rows that a column does not store."""


@overload(add_to_unstored, strict=False)
def _add_to_unstored(rows: Any, start: Any, length: Any, amount: Any, out: Any) -> Any:
    def walk(rows, start, length, amount, out):  # type: ignore[no-untyped-def]
        at = np.int64(start)
        for i in range(len(out)):
            if at < start + length and rows[at] == i:
                at += 1
            else:
                out[i] += amount

    return (lambda rows, start, length, amount, out: None) if isinstance(rows, types.NoneType) else walk


def _unless_packed(packed_form: Kernel) -> Callable[[Kernel], Kernel]:
    """Make a primitive of the decorated function, with another form for packed blocks."""

    def register(plain_form: Kernel) -> Kernel:
        def choose(block: Any, *others: Any) -> Kernel:
            return packed_form if block[0].ndim == 2 else plain_form

        overload(plain_form, strict=False, jit_options=PRIMITIVE)(choose)
        return plain_form

    return register


@primitive
def span(block: Block, j: int) -> tuple[Any, Any]:
    """Where column j starts, and its length. Unsigned, because a test for negative indices would prevent SIMD."""
    return np.uint64(block.indptr[j]), np.uint64(block.indptr[j + 1] - block.indptr[j])


@_unless_packed(packed.dot)
def dot(block: Block, j: int, shift: float, vector: np.ndarray) -> float:
    start, length = span(block, j)
    data = block.data
    rows = block.rows
    fill = fill_of(block.fill, j)
    total = 0.0
    for k in range(length):
        total += centred(data[start + k], fill, shift) * vector[row_of(rows, start + k, k)]
    if shift != 0 and length < block.n_rows:
        total -= shift * unstored_sums(rows, start, length, vector, vector)[0]
    return total


@_unless_packed(packed.weighted_dot)
def weighted_dot(block: Block, j: int, shift: float, weights: np.ndarray, vector: np.ndarray) -> float:
    start, length = span(block, j)
    data = block.data
    rows = block.rows
    fill = fill_of(block.fill, j)
    total = 0.0
    for k in range(length):
        i = row_of(rows, start + k, k)
        total = plus(rows, total, centred(data[start + k], fill, shift) * weights[i] * vector[i])
    if shift != 0 and length < block.n_rows:
        total -= shift * unstored_sums(rows, start, length, weights, vector)[2]
    return total


@_unless_packed(packed.add)
def add(block: Block, j: int, shift: float, factor: float, out: np.ndarray) -> None:
    """out += factor * column."""
    start, length = span(block, j)
    data = block.data
    rows = block.rows
    fill = fill_of(block.fill, j)
    if shift == 0 and length < block.n_rows:  # in the precision of `out`, which saves two conversions an entry
        own = out.dtype.type(factor)
        for k in range(length):
            out[row_of(rows, start + k, k)] += own * out.dtype.type(data[start + k])
        return
    for k in range(length):
        out[row_of(rows, start + k, k)] += factor * centred(data[start + k], fill, shift)
    if length < block.n_rows:
        add_to_unstored(rows, start, length, -factor * shift, out)


@_unless_packed(packed.sums)
def sums(block: Block, j: int, shift: float, weights: np.ndarray, vector: np.ndarray) -> tuple[float, float, float]:
    """The weighted sum and sum of squares of a column, and its product with `vector`, in one pass."""
    start, length = span(block, j)
    data = block.data
    rows = block.rows
    fill = fill_of(block.fill, j)
    first = second = product = 0.0
    for k in range(length):
        i = row_of(rows, start + k, k)
        look_ahead(rows, start + k, weights)
        x = centred(data[start + k], fill, shift)
        weighted = x * weights[i]
        first += weighted
        second += weighted * x
        product = plus(rows, product, x * vector[i])
    if shift != 0 and length < block.n_rows:
        weight, total, _ = unstored_sums(rows, start, length, weights, vector)
        first -= shift * weight
        second += shift * weight * shift
        product -= shift * total
    return first, second, product


@primitive
def entries_before(block: Block, j: int, row: int) -> int:
    """How many of a column's entries lie above a row."""
    start = block.indptr[j]
    length = block.indptr[j + 1] - block.indptr[j]
    low, high = max(0, row - block.n_rows + length), min(row, length)  # rows ascend without repeats
    while low < high:
        k = (low + high) // 2
        low, high = (k + 1, high) if row_of(block.rows, start + k, k) < row else (low, k)
    return low
