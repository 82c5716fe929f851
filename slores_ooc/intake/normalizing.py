"""Counts scaled to the same total in every sample, and then their logarithms. A zero stays zero."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc import findings
from slores_ooc.errors import InputError
from slores_ooc.readers import ColumnSource, Matrix
from slores_ooc.readers.arrays import column_pieces
from slores_ooc.scan.data import describe_cell
from slores_ooc.schema.description import Description

#: The "10k" of log1p-cp10k.
TOTAL = 1e4
#: Corrected counts have some fractions. With more than this share, a sample's values are probably no counts.
_MOSTLY = 0.5
#: A few samples with few entries may pass that by chance. More than this share of them is a run on another scale.
_SOME = 0.01


class _Normalized(ColumnSource):
    dtype = np.dtype(np.float64)

    def __init__(self, source: ColumnSource, scale: np.ndarray) -> None:
        self._source = source
        self._scale = scale
        self.name = source.name
        self.portable = source.portable

    def describe(self) -> Description:
        return self._source.describe()

    def columns(self, start: int, stop: int) -> Matrix:
        counts = self._source.columns(start, stop)
        if not sp.issparse(counts):
            return np.log1p(counts * self._scale[:, None])
        counts = _summed(counts)
        counts.data = np.log1p(counts.data * self._scale[counts.indices])
        return counts

    def entries_per_column(self) -> np.ndarray | None:
        return self._source.entries_per_column()

    def without_empty_columns(self) -> tuple[ColumnSource, np.ndarray] | None:
        found = self._source.without_empty_columns()
        return found and (_Normalized(found[0], self._scale), found[1])


def _summed(counts: Any) -> Any:
    """A copy in float64 with one entry to a cell."""
    counts = sp.csc_array(counts).astype(np.float64)
    counts.sum_duplicates()
    return counts


def normalized(source: ColumnSource, max_bytes: int) -> ColumnSource:
    """Reads the source once, for the totals. Missing values do not count towards them."""
    description = source.describe()
    if description.alleles is not None:
        raise InputError(f"{source.name} holds genotypes, and --normalize is for counts. Leave it out.")
    lean, numbers = source.without_empty_columns() or (source, None)
    shape = Description(description.n_samples, description.n_features if numbers is None else len(numbers))
    totals, n_entries, n_fractions = np.zeros((3, description.n_samples))
    for _, left, values in column_pieces(lean, shape, max_bytes // 4):
        cells = sp.coo_array(values)
        counts = np.nan_to_num(cells.data.astype(np.float64), nan=0, posinf=np.inf, neginf=-np.inf)
        if len(bad := np.flatnonzero((counts < 0) | np.isinf(counts))):
            column = left + int(cells.col[bad[0]])
            column = column if numbers is None else int(numbers[column])
            row = int(cells.row[bad[0]])
            names = (description.sample_ids, description.feature_names)
            raise InputError(
                f"{describe_cell(source.name, row, column, *names)}: {counts[bad[0]]:g} is no count, "
                "so it cannot be normalised. Pick the counts with --layer, or use --normalize none."
            )
        totals += np.bincount(cells.row, counts, len(totals))
        n_entries += np.bincount(cells.row, counts != 0, len(totals))
        n_fractions += np.bincount(cells.row, counts != np.rint(counts), len(totals))
    if (odd := n_fractions > _MOSTLY * n_entries).mean() > _SOME:
        message = (
            f"{source.name} is normalised as counts, but most values of {odd.sum():,} of its {len(odd):,} samples are "
            f"not whole numbers, from sample {odd.argmax():,} on, so it may be on another scale. "
            "If it is normalised already, use --normalize none."
        )
        findings.report("scale", message)
    return _Normalized(source, TOTAL / np.where(totals > 0, totals, 1))
