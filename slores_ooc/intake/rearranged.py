"""A source with its columns in the order of a store's, counting the store's alleles."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from slores_ooc.blocks import MISSING_CODE, Block
from slores_ooc.blocks.packed import layout
from slores_ooc.blocks.packed.layout import WORD, words_for
from slores_ooc.intake.parsing import piece_bytes
from slores_ooc.intake.sources import SpooledColumns, spooled
from slores_ooc.readers import ColumnSource, Piece
from slores_ooc.scan.data import ranges_of
from slores_ooc.schema.description import Description
from slores_ooc.schema.features import Match


def rearranged(
    source: ColumnSource, description: Description, match: Match, stack: ExitStack, folder: str | None, usable: int
) -> ColumnSource:
    """`match` has the source's column for each column of the result; where it has none, the result is zero."""
    spool = stack.enter_context(spooled(_moved_pieces(source, description, match, usable), folder, usable))
    return SpooledColumns(spool, source.name, _narrowed(description, match))


def _narrowed(description: Description, match: Match) -> Description:
    return replace(description, n_features=len(match.columns), first_column=0)


class RearrangedGenotypes(ColumnSource):
    """As `rearranged`, but a variant that the source lacks is missing. Genotypes can be read in any order."""

    def __init__(self, source: ColumnSource, description: Description, match: Match, zeroes_gaps: bool) -> None:
        """If it `zeroes_gaps`, a missing call of a variant that the source has becomes zero."""
        self._source = source
        self._description = _narrowed(description, match)
        self._match = match
        self._zeroes_gaps = zeroes_gaps
        self._missing = MISSING_CODE if description.coded_missing else np.nan
        self.name = source.name
        self.is_packed = source.is_packed
        self.dtype = source.dtype if description.coded_missing else np.result_type(source.dtype, np.float32)

    def describe(self) -> Description:
        return self._description

    def _in_order(self, start: int, stop: int, read: Callable[[int, int], np.ndarray], out: np.ndarray) -> np.ndarray:
        wanted = self._match.columns[start:stop]
        present = np.flatnonzero(wanted >= 0)
        for run in np.split(present, np.flatnonzero(np.diff(wanted[present]) != 1) + 1) if len(present) else ():
            out[run] = read(int(wanted[run[0]]), int(wanted[run[-1]]) + 1)
        return out

    def calls(self, start: int, stop: int) -> np.ndarray:
        n_rows = self._description.n_samples
        swapped = self._match.swapped[start:stop]
        out = self._in_order(start, stop, self._source.calls, np.zeros((stop - start, words_for(n_rows)), WORD))
        out[swapped] = layout.swapped(out[swapped], n_rows)
        if self._zeroes_gaps:
            out = layout.zeroed(out)
        out[self._match.columns[start:stop] < 0] = layout.all_missing(n_rows)
        return out

    def columns(self, start: int, stop: int) -> np.ndarray:
        out = np.zeros((stop - start, self._description.n_samples), self.dtype)
        self._in_order(start, stop, lambda first, last: self._source.columns(first, last).T, out)
        for column in np.flatnonzero(self._match.swapped[start:stop]).tolist():
            np.subtract(2, out[column], out=out[column], where=out[column] != MISSING_CODE)
        if self._zeroes_gaps:
            out[~(out > MISSING_CODE)] = 0
        out[self._match.columns[start:stop] < 0] = self._missing
        return out.T


def _moved_pieces(source: ColumnSource, description: Description, match: Match, usable: int) -> Iterator[Piece]:
    height = description.n_samples
    entries = source.entries_per_column()
    present = np.flatnonzero(match.columns >= 0)
    target = present[np.argsort(match.columns[present])]
    # An entry passes through COO and CSR with 64-bit indices on its way.
    edges = ranges_of(height if entries is None else entries, len(target), piece_bytes(usable) // 64)[0]
    for start, stop in pairwise(edges.tolist()):
        block = Block.of(source.columns(start, stop))
        if (swapped := match.swapped[target[start:stop], None]).any():
            grid = block.as_dense().grid
            block = Block.dense(np.where(swapped, 2 - grid, grid))
        cells = block.to_scipy().tocoo()
        moved = (cells.data, (cells.row, target[start + cells.col]))
        yield Piece(0, 0, sp.csr_array(moved, shape=(height, len(match.columns))))
