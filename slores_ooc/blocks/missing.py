"""Missing and unusable values. A missing value is NaN, or MISSING_CODE in int8 data that is `coded`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks.access import centred, row_of, span
from slores_ooc.blocks.block import MISSING_CODE, Block
from slores_ooc.blocks.packed import layout, tally
from slores_ooc.errors import InputError
from slores_ooc.jit import vector_kernel

#: Squares of larger values, summed over many rows, would overflow.
LARGEST = 1e100


class Gaps(NamedTuple):
    """Per column."""

    missing: np.ndarray
    #: How many of them are in flagged rows.
    flagged: np.ndarray
    #: The mean of the other values; 0 if there are none.
    mean: np.ndarray


def has_missing(block: Block, coded: bool, allowed: bool, place: Callable[[int, int], str]) -> bool:
    """Whether any value is missing. Refuses unusable values; `place` names a (row, column) of the block."""
    if block.is_packed:
        if allowed and layout.missing_bits(block.data[0]).any():  # real cohorts have some in nearly every column
            return True
        gappy = np.flatnonzero(tally.count_codes(block.data, np.ones(block.n_rows, bool))[:, 3]).tolist()
        if gappy and not allowed:
            first = block.slice(gappy[0], gappy[0] + 1).unpacked()
            has_missing(first, True, False, lambda row, _: place(row, gappy[0]))
        return bool(gappy)
    data = block.data
    if not len(data) or not (coded or data.dtype.kind == "f"):
        return False
    if coded:
        missing = bool(data.min() == MISSING_CODE)
        if not missing or allowed:
            return missing
        bad = data == MISSING_CODE
    else:
        if float(data.min()) >= -LARGEST and float(data.max()) <= LARGEST:
            return False
        bad = np.abs(data) > np.float64(LARGEST)
        if not allowed:
            bad |= np.isnan(data)
        if not bad.any():
            return True
    at = int(bad.argmax())
    column = int(np.searchsorted(block.indptr, at, side="right")) - 1
    where = place(int(block.rows[at]) if block.is_sparse else at % block.n_rows, column)
    if coded or np.isnan(data[at]):
        raise InputError(f"{where}: the value is missing (NaN). Supply it, or use --missing mean or --missing zero.")
    problem = "infinite (inf)" if np.isinf(data[at]) else f"{data[at]:g}, beyond the limit of {LARGEST:g}"
    raise InputError(f"{where}: the value is {problem}. Correct it, or rescale the column.")


def find_gaps(block: Block, flags: np.ndarray | None = None) -> Gaps:
    """In a block that may have missing values: int8 data is taken to be coded."""
    if block.is_packed:
        counts = tally.count_codes(block.data, np.ones(block.n_rows, bool))
        flagged = np.zeros(block.width) if flags is None else tally.count_codes(block.data, flags > 0)[:, 3]
        return Gaps(counts[:, 3], flagged, tally.observed_means(counts))
    out = np.empty((3, block.width))
    _find_gaps(block._replace(fill=None), _code(block), np.zeros(block.n_rows) if flags is None else flags, out)
    return Gaps(*out)


def observed_means(block: Block, weights: np.ndarray | None) -> np.ndarray:
    """Per column, the mean of the values that are not missing; 0 if none of them has any weight."""
    if weights is None:
        return find_gaps(block).mean
    if block.is_packed:
        return tally.observed_means(tally.weigh_codes(block.data, weights))
    out = np.zeros(block.width)
    _weighted_means(block._replace(fill=None), _code(block), weights, float(weights.sum()), out)
    return out


def _code(block: Block) -> float:
    return float(MISSING_CODE) if block.data.dtype == np.int8 else np.nan


def filled(block: Block, values: np.ndarray) -> Block:
    """With each column's missing entries standing for its value in `values`. Dense int8 stays int8."""
    if block.dtype == np.int8:
        return block.with_fill(values)
    data = block.data.astype(np.float64)
    at = np.flatnonzero(np.isnan(data))
    data[at] = values[np.searchsorted(block.indptr, at, side="right") - 1]
    data.flags.writeable = False
    return block._replace(data=data)


def zeroed(block: Block) -> Block:
    """With zero written over every missing entry, in the same dtype."""
    if block.is_packed:
        return Block.packed(layout.zeroed(block.data), block.n_rows)
    data = np.where(block.data == MISSING_CODE if block.data.dtype == np.int8 else np.isnan(block.data), 0, block.data)
    data.flags.writeable = False
    return block._replace(data=data)


def uncoded(block: Block) -> Block:
    """A coded block as float32, with NaN for the code."""
    grid = block.grid
    return Block.dense(np.where(grid == MISSING_CODE, np.float32("nan"), grid))


@vector_kernel
def _find_gaps(block: Block, code: float, flags: np.ndarray, out: np.ndarray) -> None:
    data = block.data
    rows = block.rows
    for j in range(len(block.indptr) - 1):
        start, length = span(block, j)
        mean = count = flagged = 0.0
        for _ in range(1 if code == code else 2):  # integers sum exactly; floats get a correcting pass
            total = count = flagged = 0.0
            for k in range(length):
                x = np.float64(data[start + k])
                missing = (x != x) | (x == code)
                total += 0.0 if missing else x - mean
                count += missing
                flagged += missing * flags[row_of(rows, start + k, k)]
            if count < block.n_rows:
                mean += (total - mean * (block.n_rows - np.int64(length))) / (block.n_rows - count)
        out[0, j] = count
        out[1, j] = flagged
        out[2, j] = mean


@vector_kernel
def _weighted_means(block: Block, code: float, weights: np.ndarray, all_weight: float, out: np.ndarray) -> None:
    data = block.data
    rows = block.rows
    for j in range(len(out)):
        start, length = span(block, j)
        for _ in range(2):  # the second pass corrects the rounding of the first
            mean = out[j]
            total = observed = stored = 0.0
            for k in range(length):
                x = np.float64(data[start + k])
                weight = weights[row_of(rows, start + k, k)]
                missing = (x != x) | (x == code)
                total += 0.0 if missing else weight * centred(x, None, mean)
                observed += 0.0 if missing else weight
                stored += weight
            zeros = max(all_weight - stored, 0.0) if length < block.n_rows else 0.0
            if observed > 0:
                out[j] += (total - mean * zeros) / (observed + zeros)
