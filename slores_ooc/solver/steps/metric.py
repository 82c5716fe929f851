"""A block-diagonal stand-in for the Hessian, on which a step can be found without touching a column.

Dense columns resemble their neighbours, as variants in linkage do. Of sparse ones, it is the fullest that nearly
depend on each other, as the levels of a category do. All other pairs are taken to be orthogonal.
"""

import math
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks.grams import SAMPLED_ROWS, sampled_grams, small_grams, sparse_gram
from slores_ooc.jit import vector_kernel
from slores_ooc.solver.penalty import Penalty, breach_of, coordinate_minimum
from slores_ooc.solver.steps.descent import column_terms
from slores_ooc.solver.steps.hessian import RepeatedSolver
from slores_ooc.solver.steps.quadratic import Quadratic

#: A run of neighbours ends at its widest gap within these lengths. Its matrix costs a pass for every four columns.
_SHORTEST_RUN = 4
_LONGEST_RUN = 12
#: The fullest columns' matrix has one cell for this many entries of all, so solving on it costs less than a pass.
_ENTRIES_PER_CELL = 20
#: Their pairs may cost this many passes over all the columns.
_PASSES_FOR_PAIRS = 4
#: Their matrix comes from a sample of the rows that has about this many entries of each. Dependencies hold in any
#: sample, but a column whose curvature is off by more than this logarithm is taken on its own.
_SAMPLED_ENTRIES = 250
_ATYPICAL = 0.4
#: Near copies converge slowly within their run, but the iterations around it go on from where this ends.
_MAX_SWEEPS = 100
#: Up to this share of a step's columns may join an earlier metric, each on its own.
_FEW_NEW = 0.03
#: Stands for a member that the model no longer has. As an index, it is a spare last item of the gradient.
_GONE = -1


class _Runs(NamedTuple):
    #: Places among the model's columns, run after run; where each run starts; and one square matrix for each.
    members: np.ndarray
    starts: np.ndarray
    grams: np.ndarray


class Metric:
    def __init__(
        self, columns: np.ndarray, runs: _Runs, full: np.ndarray | None = None, solver: RepeatedSolver | None = None
    ) -> None:
        self._columns = columns
        self._runs = runs
        self._full = full
        self._solver = solver

    @staticmethod
    def of(model: Quadratic, places: np.ndarray, widest: int) -> "Metric":
        """`places` has the position in the data of each column of the block. No matrix is wider than `widest`."""
        return _of_sparse(model, widest) if model.block.is_sparse else _of_neighbours(model, places[model.columns])

    def adapted(self, model: Quadratic) -> "Metric | None":
        """For a later step, in which some columns are gone and a few are new; None if too many are new."""
        if self._solver is not None:  # a rare column's curvature changes with every step
            return None
        new = np.flatnonzero(~np.isin(model.columns, self._columns, assume_unique=True))
        if len(new) > _FEW_NEW * len(model.columns):
            return None
        members, starts, grams = self._runs
        own = self._columns[members]
        places = np.minimum(model.columns.searchsorted(own), len(model.columns) - 1)
        places = np.where((model.columns[places] == own) & (members >= 0), places, _GONE)
        alone = column_terms(model._replace(columns=model.columns[new]))[0].curvature
        starts = np.append(starts, starts[-1] + 1 + np.arange(len(new)))
        return Metric(model.columns, _Runs(np.append(places, new), starts, np.append(grams, alone)))

    def minimise(self, penalty: Penalty, coef: np.ndarray, gradient: np.ndarray, accuracy: float) -> np.ndarray:
        out = coef.copy()
        _minimise_runs(self._runs, penalty, accuracy, out, np.append(gradient, 0))
        if self._solver is not None:
            out[self._full] = self._solver.solve(coef[self._full], gradient[self._full], accuracy)
        return out


def _of_neighbours(model: Quadratic, places: np.ndarray) -> Metric:
    members = np.argsort(places)
    gaps = np.diff(places[members], prepend=0).tolist()
    starts = [0]
    while starts[-1] + _LONGEST_RUN < len(gaps):
        starts.append(max(range(starts[-1] + _SHORTEST_RUN, starts[-1] + _LONGEST_RUN + 1), key=gaps.__getitem__))
    edges = np.array([*starts, len(gaps)])
    weights = model.point.curvature.astype(model.precision, copy=False)
    is_tall = model.block.is_packed and model.block.n_rows > 2 * SAMPLED_ROWS
    grams = (sampled_grams if is_tall else small_grams)(
        model.block, model.columns[members], edges, model.shift, weights
    )
    return Metric(model.columns, _Runs(members, edges, grams))


def _of_sparse(model: Quadratic, widest: int) -> Metric:
    block = model.block
    terms, total = column_terms(model)
    entries = block.indptr[model.columns + 1] - block.indptr[model.columns]
    fullest = np.argsort(-entries)[: min(math.isqrt(entries.sum() // _ENTRIES_PER_CELL), widest)]
    fullest = fullest[terms.shift[fullest] == 0]
    every = np.maximum(entries[fullest] // _SAMPLED_ENTRIES, 1)
    pairs = np.cumsum(entries[fullest]) ** 2.0 / (2 * block.n_rows * every)
    full = fullest[pairs <= _PASSES_FOR_PAIRS * entries.sum()]
    gram = sparse_gram(
        block, model.columns[full], model.point.curvature, int(every[: len(full)].min(initial=block.n_rows))
    )
    gram, sums, weight = gram[:-1, :-1], gram[-1, :-1], gram[-1, -1]
    gram = (gram - np.outer(sums, sums) / weight if total else gram) * (model.point.curvature.sum() / weight)
    typical = np.flatnonzero(np.abs(np.log(gram.diagonal() / terms.curvature[full])) < _ATYPICAL)
    full = full[typical]
    gram = gram[np.ix_(typical, typical)]
    others = np.delete(np.arange(len(entries)), full)
    alone = _Runs(others, np.arange(len(others) + 1), terms.curvature[others])
    return Metric(model.columns, alone, full, RepeatedSolver(gram, model.penalty.take(full)))


@vector_kernel
def _minimise_runs(runs: _Runs, penalty: Penalty, accuracy: float, coef: np.ndarray, gradient: np.ndarray) -> None:
    members, starts, grams = runs
    corner = 0
    for run in range(len(starts) - 1):
        first = starts[run]
        size = starts[run + 1] - starts[run]
        for _ in range(_MAX_SWEEPS if size > 1 else 1):
            breach = 0.0
            for a in range(size):
                at = members[first + a]
                row = corner + a * size
                if at == _GONE:
                    continue
                new = coordinate_minimum(penalty, at, coef[at], gradient[at], grams[row + a])
                change = new - coef[at]
                if change != 0:
                    coef[at] = new
                    for b in range(size):
                        gradient[members[first + b]] -= change * grams[row + b]
                    breach = max(breach, breach_of(penalty, at, change, grams[row + a]))
            if breach <= accuracy:
                break
        corner += size * size
