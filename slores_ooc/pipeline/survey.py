"""The first look at every column: its moments and its products with the residuals of the empty models.

A store's statistics give these without reading any value, if the labels and the problem are the plain ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.missing import LARGEST
from slores_ooc.blocks.moments import Moments, measure
from slores_ooc.pipeline.filters import Filters
from slores_ooc.problem.objective import Problem
from slores_ooc.scan.data import Data
from slores_ooc.scan.scanner import Scanner

#: Of some columns: their moments, their numbers of entries, and what the filters make of them.
_Found = tuple[Moments, np.ndarray, np.ndarray | None]
Receiver = Callable[[np.ndarray, Moments, np.ndarray, np.ndarray | None], None]


@dataclass(frozen=True)
class _Measure:
    weights: np.ndarray
    vectors: np.ndarray
    filters: Filters | None

    def __call__(self, data: Data, columns: np.ndarray) -> _Found:
        block = data.take(columns)
        verdicts = None if self.filters is None else self.filters.judge(data, columns, block)
        return measure(block, self.weights, self.vectors), block.entries(), verdicts


@dataclass(frozen=True)
class _Recall:
    scale: float

    def __call__(self, data: Any, columns: np.ndarray) -> _Found:
        summary = data.stored_summary(columns)
        moments = summary.moments(data.shape[0])
        return moments._replace(products=moments.products * self.scale), summary.entries.astype(np.int64), None


def _stored_scale(data: Any, problems: list[Problem], residual: np.ndarray) -> float | None:
    """What turns the stored products into those with `residual`; None if nothing does."""
    if not data.has_statistics or len(problems) > 1 or not problems[0].has_plain_residual:
        return None
    if (labels := data.vector("labels")) is None:
        return None
    flagged = labels == data.flagged_label
    agree = flagged == (problems[0].sign > 0)
    return float(residual[flagged][0] - residual[~flagged][0]) if agree.all() or not agree.any() else None


def survey(
    scanner: Scanner,
    problems: list[Problem],
    residuals: np.ndarray,
    receive: Receiver,
    filters: Filters | None = None,
    wanted: np.ndarray | None = None,
) -> None:
    """`problems` share their weights, and each has a row of `residuals`. `wanted` is a mask of the columns."""
    scale = None if filters else _stored_scale(scanner.data, problems, residuals[0])
    task: Any = _Measure(problems[0].weights, residuals, filters) if scale is None else _Recall(scale)
    kind = "scan" if scale is None else "statistics"
    scanner.run(kind, task, lambda columns, found: receive(columns, *found), wanted, light=scale is not None)


def survey_block(scanner: Scanner, block: Block, weights: np.ndarray, residuals: np.ndarray) -> Moments:
    """The same for all columns in memory. Unusable values show in the moments, which saves a pass to look for them."""
    with np.errstate(all="ignore"):
        moments = measure(block, weights, residuals)
        odd = np.flatnonzero(~(np.abs(moments.mean) + moments.deviation < LARGEST / block.n_rows))
    for start in range(0, len(odd), 64):
        scanner.data.take(odd[start : start + 64])  # raises, naming the cell
    return moments
