"""Features that are too rare or too often missing among the training samples."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.missing import find_gaps, zeroed
from slores_ooc.blocks.packed import tally
from slores_ooc.errors import InputError
from slores_ooc.pipeline.oddities import name_columns
from slores_ooc.pipeline.options import FitOptions
from slores_ooc.scan.data import Data
from slores_ooc.scan.scanner import Scanner

#: What the filters make of a column.
_PASSED, _MISSING, _RARE, _NO_GENOTYPE = range(4)
#: A share that equals its limit but for rounding passes, as it does in PLINK.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Filters:
    """Small enough to go along with a scan."""

    min_maf: float | None
    max_missing: float | None
    #: A mask of the training samples.
    rows: np.ndarray

    @staticmethod
    def of(options: FitOptions, data: Data, rows: np.ndarray) -> "Filters | None":
        if options.max_missing is not None and data.missing == "zero":
            raise InputError(f"{data.name} is read with --missing zero, so --max-missing would find nothing. Use mean.")
        if options.min_maf is None and options.max_missing is None:
            return None
        return Filters(options.min_maf, options.max_missing, rows)

    def judge(self, data: Data, columns: np.ndarray, block: Block) -> np.ndarray:
        """`block` has the columns as they are fitted."""
        verdicts = np.full(block.width, _PASSED, np.int8)
        if block.is_packed:
            counts = tally.count_codes(block.data, self.rows)
            missing = counts[:, 3]
            mean = tally.observed_means(counts)
            is_genotype = np.ones(block.width, bool)
        else:
            marked = data.take_raw(columns) if data.has_gaps and not data.coded else block
            missing, mean, is_genotype = _counted(marked.take_rows(np.flatnonzero(self.rows)), data.has_gaps)
        if self.min_maf is not None:
            verdicts[np.minimum(mean, 2 - mean) / 2 < self.min_maf - _ROUNDING] = _RARE
            verdicts[~is_genotype] = _NO_GENOTYPE
        if self.max_missing is not None:
            verdicts[missing / np.count_nonzero(self.rows) > self.max_missing + _ROUNDING] = _MISSING
        return verdicts

    def judge_all(self, scanner: Scanner, block: Block) -> np.ndarray:
        """Of all columns in memory, a range at a time."""
        ranges = pairwise(scanner.edges.tolist())
        return np.concatenate([self.judge(scanner.data, np.arange(*span), block.slice(*span)) for span in ranges])


def _counted(block: Block, has_gaps: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Per column: how many values are missing, the mean of the others, and whether those lie from 0 to 2."""
    gaps = find_gaps(block)
    values = zeroed(block).data if has_gaps else block.data
    outside = block.indptr.searchsorted(np.flatnonzero((values < 0) | (values > 2)), side="right") - 1
    return gaps.missing * has_gaps, gaps.mean, np.bincount(outside, minlength=block.width) == 0


class Sieve:
    """Takes the filtered columns out of a fit, by making their penalty factors infinite."""

    def __init__(self, filters: Filters, data: Data, factors: np.ndarray) -> None:
        self.filters = filters
        self._data = data
        self._factors = factors
        self._counts = np.zeros(_NO_GENOTYPE + 1, np.int64)

    def receive(self, columns: np.ndarray, verdicts: np.ndarray) -> None:
        penalised = (self._factors[columns] > 0) & np.isfinite(self._factors[columns])
        columns = columns[penalised]
        verdicts = verdicts[penalised]
        if len(odd := columns[verdicts == _NO_GENOTYPE]):
            raise InputError(
                f"{self._data.name}, {name_columns(self._data, odd)}: the values are not allele counts from 0 to 2, "
                "so --min-maf cannot apply. Leave it out, or use --exclude or --unpenalized for such features."
            )
        self._factors[columns[verdicts != _PASSED]] = np.inf
        self._counts += np.bincount(verdicts, minlength=len(self._counts))

    def close(self) -> dict[str, int | None]:
        """How many each filter took, for the record."""
        if not self._counts[_PASSED]:
            raise InputError(f"--min-maf and --max-missing leave no feature of {self._data.name}. Loosen them.")
        return {
            "features_missing": None if self.filters.max_missing is None else int(self._counts[_MISSING]),
            "features_rare": None if self.filters.min_maf is None else int(self._counts[_RARE]),
        }
