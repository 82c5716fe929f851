"""Means, deviations and centred products of columns, accurate however far from zero a column lies."""

from typing import NamedTuple

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks.access import add, centred, dot, entries_before, fill_of, row_of, span, sums
from slores_ooc.blocks.block import Block
from slores_ooc.blocks.packed import tally
from slores_ooc.blocks.packed.products import tables
from slores_ooc.blocks.products import correlate
from slores_ooc.jit import kernel, vector_kernel

EPS = float(np.finfo(float).eps)
#: A column whose deviation is below this share of its mean varies by rounding alone, and counts as constant.
_CONSTANT = 8 * EPS
#: One pass is trusted while the point it measured from is within four deviations of the mean.
_NEAR = 16.0
#: The squares of a smaller deviation underflow. A column that varies by less is given this one, as an upper bound.
FAINT = 1e-150
#: A column with a smaller deviation cannot be standardised. A store's statistics round the bound above.
TOO_FAINT = 2 * FAINT
#: A sparse column whose mean is this many deviations from zero is nine tenths full, so a shift costs it little.
_NEARLY_FULL = 3.0
#: One whose typical values differ by less than this share of their size needs a shift, whatever it costs.
_HUDDLED = 1e-3
#: NumPy measures this many cells in a moment, where compiling the kernel would take seconds.
_TINY = 1 << 13


class Moments(NamedTuple):
    mean: np.ndarray
    #: The population deviation; exactly 0 for a constant column.
    deviation: np.ndarray
    #: Vectors x columns: each vector's product with the centred column.
    products: np.ndarray
    #: The deviation of a column that counts as constant although it is not exactly so; else 0.
    blur: np.ndarray

    @staticmethod
    def of(mean: np.ndarray, variance: np.ndarray, products: np.ndarray) -> "Moments":
        deviation = np.sqrt(np.maximum(variance, 0))
        # A store's statistics may hold a variance that underflowed; a product shows that the column varies.
        deviation[(deviation < FAINT) & ((deviation > 0) | products.any(axis=0))] = FAINT
        constant = deviation <= _CONSTANT * np.abs(mean)
        # No two values are closer than ε / 2 of their size, so a deviation far below that is the mean's own rounding.
        blur = np.where(constant & (deviation > 1e-6 * EPS * np.abs(mean)), deviation, 0)
        deviation[constant] = 0
        products[:, constant] = 0
        return Moments(mean, deviation, products, blur)

    def rounding(self, n_rows: int) -> np.ndarray:
        """A bound on the error of each deviation, and of a product with a vector of weighted norm 1.

        The first term covers sums of `n_rows` terms in any order, measured from up to four deviations away.
        The second covers the rounding of means, which enters when statistics of several row ranges are merged.
        """
        return EPS * (32 * (n_rows + 8) * self.deviation + 4 * np.abs(self.mean))


def measure(block: Block, weights: np.ndarray, vectors: np.ndarray | None = None) -> Moments:
    """Moments under `weights`, which sum to 1, and centred products with each of the `vectors`."""
    return Moments.of(*raw_moments(block, weights, np.empty((0, block.n_rows)) if vectors is None else vectors))


def raw_moments(block: Block, weights: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `measure`, but mean, variance and products as computed, with no column declared constant."""
    if block.is_packed:
        return _of_calls(block, weights, vectors)
    if is_tiny(block):
        return _of_tiny(block, weights, vectors)
    given = vectors if len(vectors) else weights[None]  # the kernel's first pass takes one vector along
    out = np.empty((2 + len(given), block.width))
    columns = np.arange(block.width)
    totals = given.sum(axis=1)
    pivot = int(np.argmax(weights))

    def run(part: slice) -> None:
        _measure(block, columns[part], weights, pivot, given, totals, np.empty(block.n_rows), out)

    threads.split(run, block.width, block.n_entries)
    return out[0], out[1], out[2 : 2 + len(vectors)]


def is_tiny(block: Block) -> bool:
    return block.width * block.n_rows <= _TINY


def _of_tiny(block: Block, weights: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Always in two passes, the second from the mean that the first found."""
    grid = block.as_dense().decoded().grid.astype(np.float64)
    origin = grid[:, np.argmax(weights)].copy()
    origin += (grid - origin[:, None]) @ weights
    grid -= origin[:, None]
    rest = grid @ weights
    squares = (grid * weights * grid).sum(axis=1)
    faint = (squares < FAINT * FAINT) & (grid[:, weights > 0] != 0).any(axis=1)
    products = vectors @ grid.T - np.outer(vectors.sum(axis=1), rest)
    return origin + rest, np.where(faint, FAINT * FAINT, squares - rest * rest), products


def _of_calls(block: Block, weights: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    totals = np.empty((block.width, 4))

    def weigh(part: slice) -> None:
        totals[part] = tally.weigh_codes(block.data[part], weights)

    threads.split(weigh, block.width, block.data.size)
    mean, variance = tally.mean_and_variance(totals, tables(np.zeros(block.width), block.fill))
    products = [correlate(block, np.arange(block.width), mean, vector) for vector in vectors]
    return mean, variance, np.array(products).reshape(len(vectors), block.width)


def shifts(block: Block, moments: Moments, typical_rows: np.ndarray) -> np.ndarray:
    """What kernels subtract from each column: its mean, or its median on `typical_rows` if outliers drag the mean.

    Most sparse columns get no shift, which would fill them in.
    """
    if block.is_packed:
        return moments.mean.copy()
    out = np.zeros(block.width)
    # A sparse column with a larger deviation is mostly zero, or has outliers that a shift would not help with.
    columns = np.flatnonzero(moments.deviation < 2 * np.abs(moments.mean) if block.is_sparse else moments.mean)
    if not len(columns):
        return out
    sample = np.zeros((len(columns), len(typical_rows)))
    mean = moments.mean[columns]
    if block.is_sparse:
        _sample(block, columns, typical_rows, sample)
    else:
        sample[:] = block.take_rows(typical_rows).decoded().grid[columns]
    sample.sort(axis=1)
    middle = len(typical_rows) // 2
    median = sample[:, middle]
    out[columns] = np.where((sample[:, 1] <= mean) & (mean <= sample[:, -2]), mean, median)
    if block.is_sparse:
        step = np.minimum(median - sample[:, middle - 1], sample[:, middle + 1] - median)
        huddled = (step > 0) & (step < _HUDDLED * np.abs(median))
        nearly_full = _NEARLY_FULL * moments.deviation[columns] < np.abs(mean)
        out[columns] = np.where(huddled | nearly_full, median, 0)
    return out


@kernel
def _sample(block: Block, columns: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Write the columns' entries at `rows` into `out`, which holds zeros."""
    for a, j in enumerate(columns):
        start = block.indptr[j]
        length = block.indptr[j + 1] - block.indptr[j]
        for b, row in enumerate(rows):
            low = entries_before(block, j, row)
            if low < length and row_of(block.rows, start + low, low) == row:
                out[a, b] = centred(block.data[start + low], fill_of(block.fill, j), 0.0)


@vector_kernel
def _measure(
    block: Block,
    columns: np.ndarray,
    weights: np.ndarray,
    pivot: int,
    vectors: np.ndarray,
    totals: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    lead = vectors[0]
    for j in columns:
        origin = 0.0
        if block.indptr[j + 1] - block.indptr[j] == block.n_rows:
            origin = centred(block.data[block.indptr[j] + pivot], fill_of(block.fill, j), 0.0)
        first, second, product = sums(block, j, origin, weights, lead)
        faint = False
        if second < FAINT * FAINT:
            start, length = span(block, j)
            for k in range(length):
                differs = centred(block.data[start + k], fill_of(block.fill, j), origin) != 0
                faint |= differs and weights[row_of(block.rows, start + k, k)] > 0
        if faint or first * first <= _NEAR * (second - first * first):
            out[2, j] = product - first * totals[0]
            for v in range(1, len(vectors)):
                out[2 + v, j] = dot(block, j, origin, vectors[v]) - first * totals[v]
        else:  # measure again from the mean just found; the column is nearly full, so writing it out costs little
            for i in range(len(scratch)):
                scratch[i] = 0.0
            add(block, j, 0.0, 1.0, scratch)
            origin += first
            first = second = 0.0
            for i in range(len(scratch)):
                scratch[i] = centred(scratch[i], None, origin)
                first += weights[i] * scratch[i]
                second += weights[i] * scratch[i] * scratch[i]
            for v in range(len(vectors)):
                product = 0.0
                for i in range(len(scratch)):
                    product += scratch[i] * vectors[v, i]
                out[2 + v, j] = product - first * totals[v]
        out[0, j] = origin + first
        out[1, j] = FAINT * FAINT if faint else second - first * first
