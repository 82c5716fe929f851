"""The data of a comparison, in memory, and its random subsamples."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import BudgetError, InputError
from slores_ooc.intake.ingest import read_options
from slores_ooc.intake.opening import open_data
from slores_ooc.pipeline.targets import Targets
from slores_ooc.scan.resources import Resources

SHARE = 0.8
#: Per entry: the data, a subsample, its kept columns, and the outside solver's copies by rows and by columns.
_ENTRY_BYTES = 96
#: Per column: the sets that each rule keeps, and the solvers' vectors.
_COLUMN_BYTES = 400


class Sample(NamedTuple):
    #: Stored by columns: CSC, or an array in Fortran order.
    matrix: Any
    #: ±1.
    sign: np.ndarray

    def rows(self, rows: np.ndarray) -> "Sample":
        part = self.matrix[rows]
        return Sample(part.sorted_indices() if sp.issparse(part) else np.asfortranarray(part), self.sign[rows])

    def columns(self, columns: np.ndarray) -> "Sample":
        if len(columns) == self.matrix.shape[1]:
            return self
        part = self.matrix[:, columns] if sp.issparse(self.matrix) else self.matrix.T[columns].T
        return Sample(part, self.sign)

    def draw(self, generator: np.random.Generator) -> "Sample":
        """80% of each class, so that no class is ever lost."""
        classes = (np.flatnonzero(self.sign == side) for side in (1, -1))
        drawn = [generator.permutation(rows)[: round(SHARE * len(rows))] for rows in classes]
        return self.rows(np.sort(np.concatenate(drawn)))

    def constant(self) -> np.ndarray:
        """A mask of the columns that have one value."""
        ends = self.matrix.min(axis=0), self.matrix.max(axis=0)
        low, high = (end.toarray().ravel() if sp.issparse(end) else end for end in ends)
        return low == high


def load(data: Any, resources: Resources, positive: Any = None, **reading: Any) -> Sample:
    """Read all of `data`, unless the comparison would not fit the budget."""
    with open_data(data, None, read_options(reading), resources) as (opened, labels):
        targets = Targets.of(labels, positive, opened.name)
        if len(targets.classes) > 2:
            raise InputError(
                f"{opened.name} has {len(targets.classes)} classes, and compare takes two. Name one with --positive."
            )
        entries = int(opened.natural_ranges()[1].sum())
        width = opened.shape[1]
        try:
            resources.refreshed().budget.require(
                entries * _ENTRY_BYTES + width * _COLUMN_BYTES, f"compare solvers on {opened.name}"
            )
        except BudgetError as error:
            raise BudgetError(f"{error} Unlike fit, compare holds all the data in memory; a subset will do.") from None
        block = opened.take(np.arange(width)).decoded()
        return Sample(block.to_scipy().copy() if block.is_sparse else block.grid.T, targets.signs()[0])
