"""A quick look at some rows of a matrix in memory. If anything is odd, the general way of scoring says what."""

from typing import Any

import numpy as np

from slores_ooc.checks import scale
from slores_ooc.checks.comparison import Reference
from slores_ooc.checks.scale import DENSITY, ENOUGH_ROWS, N_COUNTS, NONZERO, SAME, note, of_feature, overall
from slores_ooc.jit import kernel

#: The look takes in this many rows, or this share of them if that is more: a few percent of the cost of scoring.
_LEAST_ROWS = 48
_SHARE = 1 / 32
#: A matrix with less than this share of the least number of non-zero values that is expected needs a closer look.
_NEARLY_EMPTY = 0.1


class SpotCheck:
    """Counts as `Comparison` does. Features that are too sparse to be judged singly share one row of counts."""

    def __init__(self, reference: Reference, columns: np.ndarray) -> None:
        """`columns` are those of the reference's features in the matrix."""
        density = reference.expected[:, DENSITY]
        densest_first = np.argsort(-density, kind="stable")[: scale.MOST_PROFILED]
        self._expected = reference.expected[densest_first]
        self._columns = columns[densest_first].astype(np.int64)
        #: For each feature of the reference, after one for all that it lacks: its place in that order, or -1.
        self._ranks = np.full(1 + len(columns), -1)
        self._ranks[1 + densest_first] = np.arange(len(densest_first))

    def passes_dense(self, values: np.ndarray) -> bool:
        return len(values) < ENOUGH_ROWS or _dense_passes(values, self._columns, self._expected)

    def passes_by_rows(self, csr: tuple[Any, Any, Any], slots: np.ndarray) -> bool:
        """`slots` has for each column of the matrix 1 + its place in the reference, or 0."""
        values, indices, indptr = csr
        return len(indptr) <= ENOUGH_ROWS or _rows_pass(values, indices, indptr, slots, self._ranks, self._expected)

    def passes_by_columns(self, matrix: Any) -> bool:
        n_rows = matrix.shape[0]
        return n_rows < ENOUGH_ROWS or _columns_pass(matrix.data, matrix.indptr, n_rows, self._columns, self._expected)


@kernel
def _n_sampled(n_rows: int) -> int:
    return min(n_rows, max(_LEAST_ROWS, int(_SHARE * n_rows)))


@kernel
def _new_counts(n_sampled: int, expected: np.ndarray) -> np.ndarray:
    """A row for each feature that may have enough values among the sampled rows, and one for all the others."""
    n_single = 0
    while n_single < len(expected) and 2 * expected[n_single, DENSITY] * n_sampled >= ENOUGH_ROWS:
        n_single += 1
    return np.zeros((n_single + 1, N_COUNTS))


@kernel
def _passes(counts: np.ndarray, expected: np.ndarray, n_sampled: int) -> bool:
    n_due = n_sampled * expected[:, DENSITY].sum()
    if n_due >= ENOUGH_ROWS and counts[:, NONZERO].sum() < _NEARLY_EMPTY * n_due:
        return False
    for feature in range(len(counts) - 1):
        if of_feature(counts[feature], expected[feature]) != SAME:
            return False
    return overall(counts) == SAME


@kernel
def _dense_passes(values: np.ndarray, columns: np.ndarray, expected: np.ndarray) -> bool:
    n_sampled = _n_sampled(len(values))
    counts = _new_counts(n_sampled, expected)
    for step in range(n_sampled):
        row = step * len(values) // n_sampled
        for feature, column in enumerate(columns):
            note(np.float64(values[row, column]), expected, feature, counts, min(feature, len(counts) - 1))
    return _passes(counts, expected, n_sampled)


@kernel
def _rows_pass(
    values: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
    slots: np.ndarray,
    ranks: np.ndarray,
    expected: np.ndarray,
) -> bool:
    n_rows = len(indptr) - 1
    n_sampled = _n_sampled(n_rows)
    counts = _new_counts(n_sampled, expected)
    for step in range(n_sampled):
        row = step * n_rows // n_sampled
        for at in range(indptr[row], indptr[row + 1]):
            feature = ranks[np.int64(slots[indices[at]])]
            if feature >= 0:
                note(np.float64(values[at]), expected, feature, counts, min(feature, len(counts) - 1))
    return _passes(counts, expected, n_sampled)


@kernel
def _columns_pass(
    values: np.ndarray, indptr: np.ndarray, n_rows: int, columns: np.ndarray, expected: np.ndarray
) -> bool:
    n_sampled = _n_sampled(n_rows)
    counts = _new_counts(n_sampled, expected)
    for feature, column in enumerate(columns):
        for at in range(indptr[column], indptr[column + 1], n_rows // n_sampled):
            note(np.float64(values[at]), expected, feature, counts, min(feature, len(counts) - 1))
    return _passes(counts, expected, n_sampled)
