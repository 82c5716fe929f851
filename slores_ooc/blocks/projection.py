"""Products of centred, scaled columns with a few float32 vectors: fast, with a bound on their rounding."""

from typing import NamedTuple

import numpy as np

from slores_ooc.blocks.access import centred, look_ahead, span
from slores_ooc.blocks.block import Block
from slores_ooc.blocks.moments import EPS
from slores_ooc.blocks.products import decode
from slores_ooc.jit import vector_kernel

#: Float32 sums run over at most this many rows, which keeps their error bound small for tall data.
_TILE_ROWS = 2048
#: A decoded tile stays in the second-level cache.
_TILE_ENTRIES = 1 << 17


class Units(NamedTuple):
    """Per column of a block: its unit column is (x - centre) / spread."""

    centre: np.ndarray
    spread: np.ndarray


class Projection(NamedTuple):
    #: Columns x vectors.
    products: np.ndarray
    #: Per column: a product's error is at most this times the norms of the unit column and of the vector.
    rounding: np.ndarray
    #: Per column: a bound on the unit column's product with any vector inside the envelope; infinite if not known.
    enveloped: np.ndarray


class Basis(NamedTuple):
    #: Samples x vectors, float32.
    vectors: np.ndarray
    #: The sum of each vector.
    totals: np.ndarray
    #: Per sample, and for their sum in the last place: a bound on the size of what the basis leaves out.
    envelope: np.ndarray


def project(block: Block, columns: np.ndarray, units: Units, basis: Basis) -> Projection:
    products = np.zeros((len(columns), basis.vectors.shape[1]))
    if block.is_sparse:
        enveloped = np.empty(len(columns))
        _project_sparse(block, columns, units, basis, products, enveloped)
        full = block.indptr[columns + 1] - block.indptr[columns] == block.n_rows
        uncentred = np.where(full, 0, np.abs(units.centre[columns]) / units.spread[columns])
        return Projection(products, 4 * EPS * (block.n_rows + 8) * (1 + uncentred), enveloped)
    height = -(-block.n_rows // -(-block.n_rows // _TILE_ROWS))
    width = max(1, min(len(columns), _TILE_ENTRIES // height))
    buffer = np.empty(width * height, np.float32)
    with np.errstate(all="ignore"):  # an overflow gives NaN, which callers treat as undecided
        for first in range(0, len(columns), width):
            group = columns[first : first + width]
            centre, scale = units.centre[group], 1 / units.spread[group]
            for top in range(0, block.n_rows, height):
                vectors = basis.vectors[top : top + height]
                tile = buffer[: len(group) * len(vectors)].reshape(len(group), -1)
                decode(block, group, centre, scale, top, tile)
                products[first : first + width] += tile @ vectors
    rounding = (height + 8) * float(np.finfo(np.float32).eps) * 0.51
    return Projection(products, np.full(len(columns), rounding), np.full(len(columns), np.inf))


@vector_kernel
def _project_sparse(
    block: Block, columns: np.ndarray, units: Units, basis: Basis, products: np.ndarray, enveloped: np.ndarray
) -> None:
    data, rows, vectors, envelope = block.data, block.rows, basis.vectors, basis.envelope
    for a, j in enumerate(columns):
        start, length = span(block, j)
        shift = units.centre[j] if length == block.n_rows else 0.0
        rest = units.centre[j] - shift
        size = abs(rest) * envelope[-1]
        for k in range(length):
            x, i = centred(data[start + k], None, shift), rows[start + k]
            look_ahead(rows, start + k, vectors)
            look_ahead(rows, start + k, envelope)
            size += abs(x) * envelope[i]
            for v in range(np.uint64(vectors.shape[1])):
                products[a, v] += x * vectors[i, v]
        for v in range(vectors.shape[1]):
            products[a, v] = (products[a, v] - rest * basis.totals[v]) / units.spread[j]
        enveloped[a] = size / units.spread[j] * (1 + 1e-6)
