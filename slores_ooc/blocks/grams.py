"""Weighted products of pairs of columns, on all threads. `shift` has one value per column of the block."""

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks.access import add, dot, entries_before
from slores_ooc.blocks.block import Block, offsets
from slores_ooc.blocks.packed.layout import CALLS_PER_WORD
from slores_ooc.blocks.products import squared_norms, work_of
from slores_ooc.jit import vector_kernel

#: The entries of this many rows, turned into rows, stay in the second-level cache.
_STRIP = 1024
#: Lines whose length is a power of two would all compete for the same few places in the cache.
_SKEW = 48
#: Correlations from this many rows are within 0.02, and much closer where they are near 1.
SAMPLED_ROWS = 4096
_UNSHARED_CALLS = 2


def gram(block: Block, columns: np.ndarray, shift: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of all pairs."""
    width = len(columns)
    return small_grams(block, columns, np.array([0, width]), shift, weights).reshape(width, width)


def small_grams(
    block: Block, columns: np.ndarray, starts: np.ndarray, shift: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Of the pairs within each run of columns: one square matrix after the other."""
    corners = offsets(np.diff(starts) ** 2)
    out = np.empty(corners[-1])
    count = threads.worth(work_of(block, columns) * len(out) / max(2 * len(columns), 1))

    def every_other(first: int) -> None:
        _grams(block, columns, starts, corners, shift, weights, first, count, np.empty_like(weights), out)

    threads.run(every_other, range(count))
    return out


def sampled_grams(
    block: Block, columns: np.ndarray, starts: np.ndarray, shift: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """As `small_grams` for tall packed columns, with exact diagonals but with correlations from some of the rows."""
    words = np.linspace(0, block.n_rows // CALLS_PER_WORD - 1, SAMPLED_ROWS // CALLS_PER_WORD).astype(int)
    fill = None if block.fill is None else block.fill[columns]
    sample = Block.packed(block.data[np.ix_(columns, words)], SAMPLED_ROWS, fill)
    own_weights = weights[(words[:, None] * CALLS_PER_WORD + np.arange(CALLS_PER_WORD)).ravel()]
    own_shift = shift[columns]
    own_shift.flags.writeable = False  # as in any other block, so that no kernel is compiled twice
    grams = small_grams(sample, np.arange(len(columns)), starts, own_shift, own_weights)
    sizes = np.diff(starts)
    within = np.arange(len(grams)) - np.repeat(offsets(sizes**2)[:-1], sizes**2)
    row, column = (np.repeat(starts[:-1], sizes**2) + part for part in np.divmod(within, np.repeat(sizes, sizes**2)))
    # Two rare variants may be alike in the sample by chance, so each gets a few calls that no other has.
    sampled = grams[row == column] + _UNSHARED_CALLS * float(own_weights.mean()) + 1e-300
    exact = squared_norms(block, columns, shift, weights)
    scale = np.sqrt(exact / sampled)
    return np.where(row == column, exact[row], grams * scale[row] * scale[column])


def sparse_gram(block: Block, columns: np.ndarray, weights: np.ndarray, every: int) -> np.ndarray:
    """Of all pairs of sparse columns without a shift, and last of a column of ones, over one strip of rows in `every`.

    The time grows only with the pairs that meet in a row.
    """
    tops = np.arange(0, block.n_rows, _STRIP * every)

    def of_strips(part: slice) -> np.ndarray:
        out = np.zeros((len(columns) + 1, len(columns) + 1))
        _add_pairs(block, columns, weights, tops[part], out)
        return out

    lower = sum(threads.split(of_strips, len(tops), work_of(block, columns) * len(columns) ** 0.5 / every))
    return lower + np.tril(lower, -1).T


@vector_kernel
def _grams(
    block: Block,
    columns: np.ndarray,
    starts: np.ndarray,
    corners: np.ndarray,
    shift: np.ndarray,
    weights: np.ndarray,
    first: int,
    step: int,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    run = 0
    for at in range(first, len(columns), step):
        while starts[run + 1] <= at:
            run += 1
        for i in range(len(scratch)):
            scratch[i] = 0.0
        add(block, columns[at], shift[columns[at]], 1.0, scratch)
        for i in range(len(scratch)):
            scratch[i] *= weights[i]
        a = at - starts[run]
        size = starts[run + 1] - starts[run]
        for b in range(a + 1):
            other = columns[starts[run] + b]
            product = dot(block, other, shift[other], scratch)
            out[corners[run] + a * size + b] = out[corners[run] + b * size + a] = product


@vector_kernel
def _add_pairs(block: Block, columns: np.ndarray, weights: np.ndarray, tops: np.ndarray, out: np.ndarray) -> None:
    """Into the lower triangle. Each column meets those before it that have an entry in the same row."""
    data = block.data
    rows = block.rows
    counts = np.empty(_STRIP, np.uint64)
    # Each row's entries so far. Only as many of these lines are touched as the fullest row has entries.
    owners = np.empty((len(columns), _STRIP + _SKEW), np.uint16)
    values = np.empty((len(columns), _STRIP + _SKEW), np.float32)
    for first in tops:
        stop = min(first + _STRIP, block.n_rows)
        for i in range(first, stop):
            counts[i - first] = 0
            out[-1, -1] += weights[i]
        for a, j in enumerate(columns):
            at = block.indptr[j] + entries_before(block, j, first)
            sums = out[a]
            while at < block.indptr[j + 1] and rows[at] < stop:
                row = np.uint64(rows[at] - first)
                count = counts[row]
                weighted = weights[rows[at]] * data[at]
                for k in range(count):
                    sums[owners[k, row]] += weighted * values[k, row]
                sums[a] += weighted * data[at]
                out[-1, a] += weighted
                owners[count, row] = a
                values[count, row] = data[at]
                counts[row] = count + np.uint64(1)
                at += 1
