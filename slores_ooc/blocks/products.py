"""Products of chosen columns with vectors, accumulated in float64. `shift` has one value per column of the block."""

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks.access import add, centred, dot, fill_of
from slores_ooc.blocks.block import Block
from slores_ooc.jit import vector_kernel


def typical_entries(block: Block, n_columns: int) -> float:
    return len(block.data) * n_columns / max(block.width, 1)


def correlate(block: Block, columns: np.ndarray, shift: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Each column's product with `vector`."""
    out = np.empty(len(columns))
    threads.split(
        lambda part: _correlate(block, columns[part], shift, vector, out[part]),
        len(columns),
        typical_entries(block, len(columns)),
    )
    return out


def combine(block: Block, columns: np.ndarray, shift: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """The sum of the columns times their coefficients."""
    out = np.zeros(block.n_rows)
    _combine(block, columns, shift, coef, out)
    return out


def gram(block: Block, columns: np.ndarray, shift: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted products of all pairs of columns."""
    out = np.empty((len(columns), len(columns)))
    _gram(block, columns, shift, weights, np.empty(block.n_rows), out)
    return out


@vector_kernel
def _correlate(block: Block, columns: np.ndarray, shift: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for a, j in enumerate(columns):
        out[a] = dot(block, j, shift[j], vector)


@vector_kernel
def _combine(block: Block, columns: np.ndarray, shift: np.ndarray, coef: np.ndarray, out: np.ndarray) -> None:
    for a, j in enumerate(columns):
        if coef[a] != 0:
            add(block, j, shift[j], coef[a], out)


@vector_kernel
def _gram(
    block: Block, columns: np.ndarray, shift: np.ndarray, weights: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    for a, j in enumerate(columns):
        for i in range(len(scratch)):
            scratch[i] = 0.0
        add(block, j, shift[j], 1.0, scratch)
        for i in range(len(scratch)):
            scratch[i] *= weights[i]
        for b in range(a + 1):
            out[a, b] = out[b, a] = dot(block, columns[b], shift[columns[b]], scratch)


@vector_kernel
def decode(
    block: Block, columns: np.ndarray, centre: np.ndarray, scale: np.ndarray, top: int, tile: np.ndarray
) -> None:
    """Write (x - centre) · scale for a dense block's columns, from the row `top` on. Each has a row of `tile`."""
    data = block.data
    for a, j in enumerate(columns):
        start = np.uint64(block.indptr[j] + top)
        fill, own_centre, own_scale = fill_of(block.fill, j), centre[a], scale[a]
        for i in range(np.uint64(tile.shape[1])):
            tile[a, i] = centred(data[start + i], fill, own_centre) * own_scale
