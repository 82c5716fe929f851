"""Turn any coefficients into a starting point for sequential screening."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from slores_ooc.blocks.moments import EPS, measure
from slores_ooc.blocks.products import combine, correlate
from slores_ooc.errors import InputError
from slores_ooc.memory import Budget
from slores_ooc.model.fitted import position_of
from slores_ooc.model.path import FittedPath
from slores_ooc.pipeline.origins import origin_at
from slores_ooc.pipeline.study import Study
from slores_ooc.problem.columns import Columns, spread_of
from slores_ooc.problem.groups import Pools
from slores_ooc.scan.data import places_of, whole_of
from slores_ooc.screening.regions import Origin
from slores_ooc.solver.loss import Loss
from slores_ooc.solver.solution import empty_model


class StartingPoint(NamedTuple):
    #: Without its level.
    origin: Origin
    residual: np.ndarray
    #: The columns of the start's most correlated group, if their constraint can cut the ball.
    reference: np.ndarray | None


def _coefficients(given: Any, width: int) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(given, FittedPath):
        given = given.terms.coefs[0][position_of(given, -1)]
    try:
        row = sp.csr_matrix(given.reshape(1, -1) if sp.issparse(given) else np.asarray(given, float).reshape(1, -1))
    except (TypeError, ValueError):
        row = sp.csr_matrix((1, 0))
    if row.shape[1] != width or not np.isfinite(row.data).all():
        raise InputError(f"start must be a fitted path or {width:,} finite coefficients; the intercept is not needed")
    row = row.sorted_indices()
    return row.indices[row.data != 0].astype(np.int64), row.data[row.data != 0].astype(float)


def starting_point(study: Study, given: Any, budget: Budget) -> StartingPoint:
    """The intercept and the other unpenalised terms are fitted afresh, so that the residual is orthogonal to them."""
    data = study.data
    problem = study.problems[0]
    span = study.spans[0]
    numbers, coef = _coefficients(given, whole_of(data).shape[1])
    columns = places_of(data, numbers)
    columns, coef = columns[columns >= 0], coef[columns >= 0]
    columns, coef = (columns, coef) if len(coef) else (np.zeros(1, np.int64), np.zeros(1))
    budget.require(2 * min(data.nbytes, len(columns) * data.shape[0] * data.entry_bytes), "hold the start's columns")
    block = data.take(columns)
    own = np.arange(len(columns))
    moments = measure(block, problem.weights)
    seen = Columns.of(block, problem, moments, study.factors_of(columns))
    coef = np.where(np.isfinite(seen.factor), coef, 0)
    penalised = combine(block, own, seen.shift, coef)
    shifted = replace(problem, offset=penalised + (0 if problem.offset is None else problem.offset))
    loss = Loss(problem, span)
    free = np.asarray(empty_model(Loss(shifted, span))[0].free)
    residual = loss.wrong_and_right(loss.predictor(penalised.copy(), free))[2]
    products = correlate(block, own, seen.shift, residual)
    pools = Pools.of(own if study.groups is None else study.groups.number[columns])
    size = np.sqrt(pools.totals((coef * np.where(coef == 0, 0, seen.factor)) ** 2)).sum()
    size += seen.ridge @ coef**2 / 2 / problem.l1_ratio
    # The mean size of the terms of a sample's predictor, whose rounding `origin_at` is not told of.
    reach = float(np.abs(coef) @ (spread_of(problem, moments) + np.abs(seen.units.centre - seen.shift)))
    slip = 64 * EPS * (data.shape[0] + len(coef)) * reach
    origin = origin_at(loss, free, residual, penalised, np.abs(penalised))
    origin = origin._replace(
        size=float(size), alignment=float(coef @ products), rounding=origin.rounding + slip, tilt=origin.tilt + slip
    )
    # With a ridge, how far a constraint may be passed depends on the optimum's distance from the start.
    if not coef.any() or problem.l1_ratio < 1:
        return StartingPoint(origin, residual, None)
    best = pools.totals((products / seen.factor) ** 2).argmax()
    return StartingPoint(origin, residual, columns[pools.number == best])
