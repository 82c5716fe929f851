"""The total weight of each code in packed columns, from which all their moments follow."""

import numpy as np

from slores_ooc.blocks.packed.lanes import count_ones
from slores_ooc.blocks.packed.layout import LOW_BITS, pack
from slores_ooc.blocks.packed.products import correlate
from slores_ooc.jit import kernel

#: Counting bits is over ten times as fast as summing weights, so it pays for up to this many different weights.
_MOST_LEVELS = 6


def count_codes(words: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Columns x codes, over the rows where a mask is true."""
    out = np.empty((len(words), 4))
    _count(words, pack(rows[None])[0], out)
    out[:, 0] = np.count_nonzero(rows) - out[:, 1:].sum(axis=1)
    return out


def weigh_codes(words: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Columns x codes. A code that no weighted row has gets exactly 0."""
    left = weights > 0
    levels: list[float] = []
    while left.any() and len(levels) < _MOST_LEVELS:
        levels.append(weights[left.argmax()])
        left &= weights != levels[-1]
    if not left.any():
        return sum((level * count_codes(words, weights == level) for level in levels), np.zeros((len(words), 4)))
    out = np.zeros((4, len(words)))
    for code, indicator in enumerate(np.eye(4)):
        correlate(words, np.arange(len(words)), np.tile(indicator, (len(words), 1)), np.array(weights), out[code])
    return out.T


def observed_means(totals: np.ndarray) -> np.ndarray:
    """Exact for a constant column, and 0 for one without any call."""
    observed = totals[:, 0] + totals[:, 1] + totals[:, 2]
    return (totals[:, 1] + 2 * totals[:, 2]) / np.where(observed > 0, observed, 1)


def mean_and_variance(totals: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`values` are columns x codes. Summing over pairs of codes leaves a constant column no variance at all."""
    shares = totals / totals.sum(axis=1, keepdims=True)
    distances = np.square(values[:, :, None] - values[:, None, :])
    return (shares * values).sum(axis=1), np.einsum("ja,jb,jab->j", shares, shares, distances) / 2


@kernel
def _count(words: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(words)):
        odd = high = both = np.uint32(0)
        for at in range(len(rows)):
            lower = np.uint32(words[j, at] & rows[at])
            upper = np.uint32((words[j, at] >> np.uint32(1)) & rows[at] & LOW_BITS)
            odd = np.uint32(odd + count_ones(lower))
            high = np.uint32(high + count_ones(upper))
            both = np.uint32(both + count_ones(np.uint32(lower & upper)))
        out[j, 1] = odd - both
        out[j, 2] = high - both
        out[j, 3] = both
