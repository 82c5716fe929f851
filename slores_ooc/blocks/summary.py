"""Per-column statistics that can be merged across row ranges, and a digest of a block's values."""

from typing import Any, NamedTuple

import numpy as np

from slores_ooc.blocks.access import row_of, span
from slores_ooc.blocks.block import MISSING_CODE, Block
from slores_ooc.blocks.missing import filled, find_gaps
from slores_ooc.blocks.moments import Moments, raw_moments
from slores_ooc.blocks.packed import tally
from slores_ooc.blocks.packed.lanes import LANES, look_up, store, table_of
from slores_ooc.jit import primitive, vector_kernel


class Summary(NamedTuple):
    """Per column, over its observed values. A missing value stands for the mean, and so adds to no centred sum."""

    mean: np.ndarray
    #: The sum of squared distances from the mean.
    squares: np.ndarray
    #: The sum of (value - mean) over the flagged rows: the product with the residual of the empty model.
    product: np.ndarray
    #: Stored entries.
    entries: np.ndarray
    observed: np.ndarray
    observed_flagged: np.ndarray

    @staticmethod
    def of(block: Block, flags: np.ndarray, missing: bool) -> "Summary":
        """`flags` is 1.0 for the rows of the positive class and 0.0 for the others."""
        if block.is_packed:
            return _of_calls(block, flags)
        n_rows = block.n_rows
        observed = np.full(block.width, float(n_rows))
        observed_flagged = np.full(block.width, flags.sum())
        if missing:
            gaps = find_gaps(block, flags)
            block = filled(block, gaps.mean)
            observed -= gaps.missing
            observed_flagged -= gaps.flagged
        mean, variance, products = raw_moments(block, np.full(n_rows, 1 / n_rows), (flags - flags.mean())[None])
        return Summary(mean, variance * n_rows, products[0], block.entries(), observed, observed_flagged)

    @staticmethod
    def of_zeros(width: int, n_rows: Any, n_flagged: Any) -> "Summary":
        table = np.zeros((6, width))
        table[4] = n_rows
        table[5] = n_flagged
        return Summary(*table)

    def merged(self, other: "Summary") -> "Summary":
        """The summary of the rows of both."""
        observed = self.observed + other.observed
        step = other.mean - self.mean
        share = other.observed / np.maximum(observed, 1)
        imbalance = other.observed_flagged * (1 - share) - self.observed_flagged * share
        return Summary(
            np.where(share == 1, other.mean, self.mean + step * share),
            self.squares + other.squares + step * step * share * self.observed,
            self.product + other.product + step * imbalance,
            self.entries + other.entries,
            observed,
            self.observed_flagged + other.observed_flagged,
        )

    def moments(self, n_rows: int) -> Moments:
        return Moments.of(self.mean, self.squares / n_rows, np.array(self.product[None]))


def _of_calls(block: Block, flags: np.ndarray) -> Summary:
    counts, flagged = (tally.count_codes(block.data, rows)[:, :3] for rows in (np.ones(block.n_rows, bool), flags > 0))
    mean = tally.observed_means(counts)
    distances = np.arange(3) - mean[:, None]
    squares = (counts * distances**2).sum(axis=1)
    product = (flagged * distances).sum(axis=1)
    return Summary(mean, squares, product, block.entries(), counts.sum(axis=1), flagged.sum(axis=1))


def word_digest(block: Block, numbers: np.ndarray) -> int:
    """As `digest` for a packed block, but of its words, which is 16 times as fast. The two do not agree."""
    return digest(Block.dense(block.data.view(np.int32)), numbers)


def digest(block: Block, numbers: np.ndarray) -> int:
    """A 64-bit sum over the non-zero values and their places: the same for any layout, dtype or chunking.

    `numbers` are those of the block's columns in the whole matrix.
    """
    kind = _digest_calls if block.is_packed else _digest
    return int(kind(block._replace(fill=None), numbers.astype(np.int64, copy=False)))


@primitive
def _mixed(column: Any, row: Any, value: float) -> Any:
    """Constants of the SplitMix family spread each bit over the word."""
    mixed = ((np.uint64(column + 1) << np.uint64(32)) + np.uint64(row)) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= np.float64(value).view(np.uint64)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return mixed ^ (mixed >> np.uint64(29)) if value != 0 else np.uint64(0)


@vector_kernel
def _digest(block: Block, numbers: np.ndarray) -> Any:
    data = block.data
    rows = block.rows
    total = np.uint64(0)
    for j in range(len(numbers)):
        start, length = span(block, j)
        for k in range(length):
            total += _mixed(numbers[j], row_of(rows, start + k, k), np.float64(data[start + k]))
    return total


@vector_kernel
def _digest_calls(block: Block, numbers: np.ndarray) -> Any:
    values = np.empty(block.data.shape[1] * LANES, np.float32)
    table = table_of(values, 0, 1, 2, MISSING_CODE)
    total = np.uint64(0)
    for j in range(len(numbers)):
        for at, word in enumerate(block.data[j]):
            store(values, at * LANES, look_up(table, word))
        for row in range(len(values)):
            total += _mixed(numbers[j], row, np.float64(values[row]))
    return total
