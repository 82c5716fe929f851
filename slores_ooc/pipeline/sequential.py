"""Turn any coefficients into a starting point for sequential screening."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import EPS, measure, shifts
from slores_ooc.blocks.products import combine
from slores_ooc.errors import InputError
from slores_ooc.memory import Budget
from slores_ooc.model.fitted import position_of
from slores_ooc.model.path import FittedPath
from slores_ooc.problem import Problem
from slores_ooc.problem.span import Span
from slores_ooc.scan.data import Data, places_of, whole_of
from slores_ooc.screening.regions import Start
from slores_ooc.solver.loss import Loss
from slores_ooc.solver.path import empty_model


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


def starting_point(data: Data, problem: Problem, given: Any, budget: Budget) -> tuple[Start, np.ndarray, Block | None]:
    """The start, without its level; its residual; and its most correlated column.

    The intercept is fitted afresh, so that the residual sums to zero.
    """
    numbers, coef = _coefficients(given, whole_of(data).shape[1])
    columns = places_of(data, numbers)
    columns, coef = columns[columns >= 0], coef[columns >= 0]
    n_rows = data.shape[0]
    columns = columns if len(columns) else np.zeros(1, np.int64)
    coef = coef if len(coef) else np.zeros(1)
    budget.require(
        2 * min(data.nbytes, len(columns) * n_rows * data.entry_bytes),
        "hold the start's columns",
    )
    block, own = data.take(columns), np.arange(len(columns))
    moments = measure(block, problem.weights)
    factor, shift = (
        problem.penalty_factors(moments.mean, moments.deviation, None),
        shifts(block, moments, problem.typical_rows),
    )
    coef = np.where(np.isfinite(factor), coef, 0)
    offset = combine(block, own, shift, coef)
    loss = Loss(replace(problem, offset=offset), Span.of(problem))
    predictor = loss.predictor(np.zeros(n_rows), np.asarray(empty_model(loss)[0].free))
    theta, complement = expit(-problem.sign * predictor), expit(problem.sign * predictor)
    residual = problem.sign * theta
    products = measure(block, problem.weights, residual[None]).products[0]
    size = float(np.abs(coef) @ np.where(np.isfinite(factor), factor, 0))
    reach = float(np.abs(coef) @ (moments.deviation + np.abs(moments.mean - shift))) + np.abs(predictor).mean() + 1
    # The second term pays for a residual that does not quite sum to zero; an intercept is at most the predictor's size.
    rounding = 64 * EPS * (n_rows + len(coef)) * reach + abs(residual.mean()) * 1e3 * (1 + np.abs(predictor).max())
    start = Start(theta, complement, np.ones(n_rows), 0.0, size, float(coef @ products) / n_rows, rounding)
    best = int(np.argmax(np.abs(products) / factor))
    return start, residual, block.slice(best, best + 1) if coef.any() else None
