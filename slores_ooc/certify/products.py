"""Products of shifted columns with a batch of models or dual points, in float64.

Each comes with the sum of the sizes of its terms, which its rounding error is proportional to.
"""

from collections.abc import Iterator

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks import Block, products, wide
from slores_ooc.blocks.access import entries_before, span
from slores_ooc.jit import kernel

#: No call is further from its shift, which gives the sizes without a second product.
_FARTHEST_CALL = 2


def combine(block: Block, columns: np.ndarray, shift: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """From models x columns, (values, sizes) x models x samples."""
    out = np.zeros((2, len(coef), block.n_rows))
    if block.is_packed:
        out[0] = [products.combine(block, columns, shift, row) for row in coef]
        out[1] = _FARTHEST_CALL * np.abs(coef).sum(axis=1)[:, None]
        return out
    if block.is_sparse:
        unshifted = coef * (shift[columns] == 0)

        def of_rows(rows: slice) -> None:
            _combine_entries(block, columns, unshifted, *rows.indices(block.n_rows)[:2], out)

        threads.split(of_rows, block.n_rows, products.work_of(block, columns) * len(coef))
    sizes = np.abs(coef)
    for part, rows, tile in _tiles(block, columns, shift):
        out[0, :, rows] += coef[:, part] @ tile
        out[1, :, rows] += sizes[:, part] @ np.abs(tile, out=tile)
    return out


def correlate(block: Block, columns: np.ndarray, shift: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """From points x samples, (values, sizes) x points x columns."""
    out = np.zeros((2, len(duals), len(columns)))
    if block.is_packed:
        out[0] = [products.correlate(block, columns, shift, dual) for dual in duals]
        out[1] = _FARTHEST_CALL * np.abs(duals).sum(axis=1)[:, None]
        return out
    if block.is_sparse:

        def of_columns(part: slice) -> None:
            _correlate_entries(block, columns, *part.indices(len(columns))[:2], duals, out)

        threads.run(of_columns, products.shares(block, columns))
        out[:, :, shift[columns] != 0] = 0
    sizes = None
    for part, rows, tile in _tiles(block, columns, shift):
        sizes = np.abs(duals) if sizes is None else sizes
        out[0][:, part] += duals[:, rows] @ tile.T
        out[1][:, part] += sizes[:, rows] @ np.abs(tile, out=tile).T
    return out


def _tiles(
    block: Block, columns: np.ndarray, shift: np.ndarray
) -> Iterator[tuple[slice | list[int], slice, np.ndarray]]:
    """Places in `columns`, rows, and the shifted values there. Of a sparse block, only the columns with a shift."""
    if block.is_sparse:
        for at in np.flatnonzero(shift[columns]).tolist():
            entries = slice(*block.indptr[columns[at] : columns[at] + 2])
            tile = np.zeros((1, block.n_rows))
            tile[0, block.rows[entries]] = block.data[entries]
            yield [at], slice(None), tile - shift[columns[at]]
        return
    yield from wide.tiles(block, columns, shift)


@kernel
def _combine_entries(
    block: Block, columns: np.ndarray, coef: np.ndarray, top: int, bottom: int, out: np.ndarray
) -> None:
    data = block.data
    rows = block.rows
    for model in range(len(coef)):
        for a, j in enumerate(columns):
            if coef[model, a] == 0:
                continue
            start = np.uint64(block.indptr[j] + entries_before(block, j, top))
            for at in range(start, np.uint64(block.indptr[j] + entries_before(block, j, bottom))):
                term = coef[model, a] * data[at]
                out[0, model, rows[at]] += term
                out[1, model, rows[at]] += abs(term)


@kernel
def _correlate_entries(
    block: Block, columns: np.ndarray, first: int, stop: int, duals: np.ndarray, out: np.ndarray
) -> None:
    data = block.data
    rows = block.rows
    for point in range(len(duals)):
        for a in range(first, stop):
            start, length = span(block, columns[a])
            total = size = 0.0
            for at in range(start, start + length):
                term = data[at] * duals[point, rows[at]]
                total += term
                size += abs(term)
            out[0, point, a] = total
            out[1, point, a] = size
