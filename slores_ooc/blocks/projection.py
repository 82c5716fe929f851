"""Products of centred, scaled columns with a few narrow vectors: fast, with a bound on their rounding."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from slores_ooc.blocks.access import centred, look_ahead, span
from slores_ooc.blocks.block import Block
from slores_ooc.blocks.moments import EPS
from slores_ooc.blocks.packed import digits
from slores_ooc.blocks.products import decode
from slores_ooc.jit import vector_kernel

#: Float32 sums run over at most this many rows, which keeps their error bound small for tall data.
_TILE_ROWS = 2048
#: A decoded tile stays in the second-level cache.
_TILE_ENTRIES = 1 << 17
#: What float32 can lose of a number that underflows.
_UNDERFLOW = 1e-37
#: Sums of calls are exact but for the few operations that put the fill in the place of the code 3.
_FILLING = 32 * EPS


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
    #: Samples x vectors: int8 for packed blocks, else float32.
    vectors: np.ndarray
    #: The sum of each vector.
    totals: np.ndarray
    #: Per sample, and for their sum in the last place: a bound on the size of what the basis leaves out.
    envelope: np.ndarray


def side_by_side(bases: Sequence[Basis], sparse: bool) -> Any:
    """The vectors of several problems in the form in which they share one pass over dense columns."""
    if sparse:
        return None
    vectors = bases[0].vectors if len(bases) == 1 else np.hstack([basis.vectors for basis in bases])
    return digits.Digits.of(vectors) if vectors.dtype == np.int8 else vectors


def project(
    block: Block, columns: np.ndarray, units: Sequence[Units], bases: Sequence[Basis], shared: Any
) -> Iterator[Projection]:
    """For each problem in turn. `shared` is `side_by_side` of the bases, and the first problem has all the rows."""
    if block.is_sparse:
        yield from (_of_sparse(block, columns, *own) for own in zip(units, bases, strict=True))
        return
    if block.is_packed:
        fill = None if block.fill is None else block.fill[columns]
        products = digits.products(block.data, columns, fill, shared)
        rounding = 0.0
        floor = _FILLING
        centre = np.zeros(len(columns))
        spread = np.ones(len(columns))
    else:
        centre = units[0].centre[columns]
        spread = units[0].spread[columns]
        products, rounding = _of_dense(block, columns, centre, spread, shared)
        floor = _UNDERFLOW
    ends = np.cumsum([len(basis.totals) for basis in bases])
    for own, basis, part in zip(units, bases, np.split(products, ends[:-1], axis=1), strict=True):
        with np.errstate(all="ignore"):  # NaN counts as undecided
            stretch = spread / own.spread[columns]
            offset = (centre - own.centre[columns]) / own.spread[columns]
            part = part * stretch[:, None] + offset[:, None] * basis.totals
            # The sums were of the column as first centred, and of the vectors, whose totals are rounded too.
            errors = rounding * np.hypot(1, offset) + floor * stretch + (block.n_rows + 8) * EPS * np.abs(offset)
        yield Projection(part, errors, np.full(len(columns), np.inf))


def _of_sparse(block: Block, columns: np.ndarray, units: Units, basis: Basis) -> Projection:
    products = np.zeros((len(columns), len(basis.totals)))
    enveloped = np.empty(len(columns))
    _project_sparse(block, columns, units, basis, products, enveloped)
    full = block.indptr[columns + 1] - block.indptr[columns] == block.n_rows
    with np.errstate(all="ignore"):
        uncentred = np.where(full, 0, np.abs(units.centre[columns]) / units.spread[columns])
    return Projection(products, 4 * EPS * (block.n_rows + 8) * (1 + uncentred), enveloped)


def _of_dense(
    block: Block, columns: np.ndarray, centre: np.ndarray, spread: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, float]:
    products = np.zeros((len(columns), vectors.shape[1]))
    height = -(-block.n_rows // -(-block.n_rows // _TILE_ROWS))
    width = max(1, min(len(columns), _TILE_ENTRIES // height))
    buffer = np.empty(width * height, np.float32)
    with np.errstate(all="ignore"):  # an overflow gives NaN, which callers treat as undecided
        for first in range(0, len(columns), width):
            part = slice(first, first + width)
            group = columns[part]
            scale = 1 / spread[part]
            for top in range(0, block.n_rows, height):
                strip = vectors[top : top + height]
                tile = buffer[: len(group) * len(strip)].reshape(len(group), -1)
                decode(block, group, centre[part], scale, top, tile)
                products[part] += tile @ strip
    return products, (height + 8) * float(np.finfo(np.float32).eps) * 0.51


@vector_kernel
def _project_sparse(
    block: Block, columns: np.ndarray, units: Units, basis: Basis, products: np.ndarray, enveloped: np.ndarray
) -> None:
    data = block.data
    rows = block.rows
    vectors = basis.vectors
    envelope = basis.envelope
    for a, j in enumerate(columns):
        start, length = span(block, j)
        shift = units.centre[j] if length == block.n_rows else 0.0
        rest = units.centre[j] - shift
        size = abs(rest) * envelope[-1]
        for k in range(length):
            x = centred(data[start + k], None, shift)
            i = rows[start + k]
            look_ahead(rows, start + k, vectors)
            look_ahead(rows, start + k, envelope)
            size += abs(x) * envelope[i]
            for v in range(np.uint64(vectors.shape[1])):
                products[a, v] += x * vectors[i, v]
        for v in range(vectors.shape[1]):
            products[a, v] = (products[a, v] - rest * basis.totals[v]) / units.spread[j]
        enveloped[a] = size / units.spread[j] * (1 + 1e-6)
