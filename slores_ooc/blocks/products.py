"""Products of chosen columns with a vector, on all threads. `shift` has one value per column of the block.

They are accumulated in the vector's precision, or better.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks.access import add, centred, dot, fill_of, sums
from slores_ooc.blocks.block import Block
from slores_ooc.blocks.packed import products as packed
from slores_ooc.blocks.packed.layout import CALLS_PER_WORD
from slores_ooc.jit import vector_kernel

#: A packed call takes a tenth of the time of any other entry.
_CALLS_PER_ENTRY = 10
#: Starting on a column takes as long as this many entries.
_COLUMN_OVERHEAD = 16
#: Weighing more columns than this would take a good part of the time of their product.
_EVENLY_SPREAD = 1 << 20


def work_of(block: Block, columns: np.ndarray) -> float:
    """The cost of one product with these columns, in entries."""
    if block.is_sparse and len(columns) < block.width:
        return float(_lengths(block, columns).sum())
    return whole_work(block) * len(columns) / max(block.width, 1)


def _lengths(block: Block, columns: np.ndarray) -> np.ndarray:
    return block.indptr[1:].take(columns) - block.indptr.take(columns)


def whole_work(block: Block) -> float:
    return block.n_entries / (_CALLS_PER_ENTRY if block.is_packed else 1)


def shares(block: Block, columns: np.ndarray) -> list[slice]:
    """The columns in one run for each thread that is worth waking, all with about as many entries."""
    if threads.allowed() == 1 or not len(columns):
        return [slice(None)]
    if not block.is_sparse or len(columns) > _EVENLY_SPREAD:
        count = min(threads.worth(whole_work(block) * len(columns) / block.width), len(columns))
        return [slice(len(columns) * part // count, len(columns) * (part + 1) // count) for part in range(count)]
    ends = np.cumsum(_lengths(block, columns) + _COLUMN_OVERHEAD)
    if (count := threads.worth(ends[-1])) == 1:
        return [slice(None)]
    cuts = [0, *ends.searchsorted(ends[-1] * np.arange(1, count) / count).tolist(), len(columns)]
    return [slice(start, stop) for start, stop in pairwise(cuts) if start < stop]


def _tables(block: Block, columns: np.ndarray, shift: np.ndarray) -> np.ndarray:
    return packed.tables(shift[columns], None if block.fill is None else block.fill[columns])


def correlate(block: Block, columns: np.ndarray, shift: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Each column's product with `vector`."""
    if block.is_packed:
        return _correlate_calls(block, columns, _tables(block, columns, shift), vector)
    out = np.empty(len(columns))
    threads.run(lambda part: _correlate(block, columns[part], shift, vector, out[part]), shares(block, columns))
    return out


def moments(block: Block, columns: np.ndarray, shift: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each column's weighted sum, and its weighted sum of squares."""
    out = np.empty((2, len(columns)))
    threads.run(
        lambda part: _moments(block, columns[part], shift, weights, out[0, part], out[1, part]), shares(block, columns)
    )
    return out


def squared_norms(block: Block, columns: np.ndarray, shift: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of packed columns."""
    return _correlate_calls(block, columns, _tables(block, columns, shift) ** 2, weights)


def _correlate_calls(block: Block, columns: np.ndarray, values: np.ndarray, vector: np.ndarray) -> np.ndarray:
    out = np.zeros(len(columns))
    values = values.astype(vector.dtype, copy=False)
    own = np.require(vector, None, ["C", "W"])  # a read-only one would make the kernel compile anew
    threads.run(
        lambda part: packed.correlate(block.data, columns[part], values[part], own, out[part]), shares(block, columns)
    )
    return out


def combine(
    block: Block, columns: np.ndarray, shift: np.ndarray, coef: np.ndarray, dtype: Any = np.float64
) -> np.ndarray:
    """The sum of the columns times their coefficients."""
    used = np.flatnonzero(coef)
    columns = columns[used]
    coef = coef[used]
    if block.is_packed:
        return _combine_calls(block, columns, _tables(block, columns, shift) * coef[:, None], dtype)

    def add_up(part: slice) -> np.ndarray:
        out = np.zeros(block.n_rows, dtype)
        _combine(block, columns[part], shift, coef[part], out)
        return out

    total, *others = threads.run(add_up, shares(block, columns))
    for other in others:
        total += other
    return total


def _combine_calls(block: Block, columns: np.ndarray, values: np.ndarray, dtype: Any) -> np.ndarray:
    """Each thread takes some rows, so the sums do not depend on how many threads there are."""
    out = np.zeros(block.n_rows, dtype)
    extra = -len(columns) % 4
    columns = np.concatenate([columns, np.zeros(extra, np.int64)])
    values = np.concatenate([values, np.zeros((extra, 4))], dtype=dtype)

    def add_up(words: slice) -> None:
        first, stop, _ = words.indices(block.data.shape[1])
        packed.combine(block.data, columns, values, first, out[first * CALLS_PER_WORD : stop * CALLS_PER_WORD])

    threads.split(add_up, block.data.shape[1], work_of(block, columns))
    return out


@vector_kernel
def _correlate(block: Block, columns: np.ndarray, shift: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for a, j in enumerate(columns):
        out[a] = dot(block, j, shift[j], vector)


@vector_kernel
def _moments(
    block: Block, columns: np.ndarray, shift: np.ndarray, weights: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    for a, j in enumerate(columns):
        first[a], second[a], _ = sums(block, j, shift[j], weights, weights)


@vector_kernel
def _combine(block: Block, columns: np.ndarray, shift: np.ndarray, coef: np.ndarray, out: np.ndarray) -> None:
    for a, j in enumerate(columns):
        add(block, j, shift[j], coef[a], out)


@vector_kernel
def decode(
    block: Block, columns: np.ndarray, centre: np.ndarray, scale: np.ndarray, top: int, tile: np.ndarray
) -> None:
    """Write (x - centre) · scale for a dense block's columns, from the row `top` on. Each has a row of `tile`."""
    data = block.data
    for a, j in enumerate(columns):
        start = np.uint64(block.indptr[j] + top)
        fill = fill_of(block.fill, j)
        own_centre = centre[a]
        own_scale = scale[a]
        for i in range(np.uint64(tile.shape[1])):
            tile[a, i] = centred(data[start + i], fill, own_centre) * own_scale
