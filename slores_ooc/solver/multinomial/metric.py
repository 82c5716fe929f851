"""A stand-in for the Hessian of sparse columns under the L1 penalty: exact within each class, and zero between them.

What slows conjugate gradients there is rare columns that nearly repeat each other in one class, as two names do.
"""

import math
from typing import NamedTuple

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks.grams import sparse_gram
from slores_ooc.solver.steps.quadratic import Quadratic

#: The matrices have at most this many cells for each entry of the columns, so that applying them costs under a pass.
_CELLS_PER_ENTRY = 1
#: Their pairs may cost this many passes over the columns.
_PASSES_FOR_PAIRS = 4
#: Their sums are of float32, so their diagonal is raised by more than its rounding.
_RIDGE = 1e-5


class _Class(NamedTuple):
    #: Places among the coefficients.
    members: np.ndarray
    matrix: np.ndarray


class ClassMetric:
    """In the units of `steps/joint.py`."""

    def __init__(self, model: Quadratic, most_cells: int) -> None:
        block = model.block
        n_classes = model.loss.n_classes
        columns, classes = np.divmod(model.columns, n_classes)
        entries = block.indptr[columns + 1] - block.indptr[columns]
        self._work = float(entries.sum())
        widest = math.isqrt(min(_CELLS_PER_ENTRY * int(self._work), most_cells) // n_classes)

        def of_class(code: int) -> _Class:
            own = np.flatnonzero((classes == code) & (model.shift[columns] == 0))
            rarest = own[np.argsort(entries[own])[:widest]]
            pairs = np.cumsum(entries[rarest]) ** 2.0 / (2 * block.n_rows)
            members = np.sort(rarest[pairs <= _PASSES_FOR_PAIRS * entries[own].sum()])
            with threads.alone():
                gram = sparse_gram(block, columns[members], model.point.curvature[code], 1)
            gram, sums, weight = gram[:-1, :-1], gram[-1, :-1], gram[-1, -1]
            gram = gram + np.diag(_RIDGE * gram.diagonal())
            if model.loss.problem.intercept:
                gram -= np.outer(sums, sums / max(weight, 1e-300))
            return _Class(members, gram / model.penalty.l1[members] / model.penalty.l1[members, None])

        self._classes = threads.each(of_class, range(n_classes), self._work)
        self._width = len(model.columns)

    def factorised(self, part: np.ndarray, diagonal: np.ndarray) -> "Factors":
        """For some of the coefficients, with a positive `diagonal` added."""
        from scipy.linalg import lapack

        places = np.full(self._width, -1)
        found = []
        places[part] = np.arange(len(part))
        for members, matrix in self._classes:
            kept = np.flatnonzero(places[members] >= 0)
            own = places[members[kept]]
            system = matrix.take(kept, axis=0).take(kept, axis=1)
            system.flat[:: len(own) + 1] += diagonal[own]
            factor, failed = lapack.dpotrf(system.T, overwrite_a=True, clean=False) if len(own) else (system, True)
            if not failed:
                found.append(_Class(own, factor))
        return Factors(found)


class Factors(NamedTuple):
    classes: list[_Class]

    def solve(self, pull: np.ndarray, out: np.ndarray) -> None:
        """Write the part of `out` that the matrices cover."""
        from scipy.linalg import lapack

        for members, factor in self.classes:
            out[members] = lapack.dpotrs(factor, pull[members])[0]
