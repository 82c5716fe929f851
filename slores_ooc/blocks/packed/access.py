"""The column primitives of `blocks/access.py`, for packed blocks."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from slores_ooc.blocks.packed.lanes import (
    LANES,
    load,
    look_up,
    plus,
    plus_product,
    store,
    table_of,
    times,
    total,
    zeros,
)
from slores_ooc.blocks.packed.products import code_at
from slores_ooc.jit import primitive


def _missing_value(fill: Any, j: Any) -> Any:
    """Without a fill no call is missing, so any value will do."""


@overload(_missing_value, strict=False)
def _choose_missing_value(fill: Any, j: Any) -> Any:
    return (lambda fill, j: 0.0) if isinstance(fill, types.NoneType) else (lambda fill, j: fill[j])


@primitive
def _values(block: Any, j: int, shift: float, factor: float) -> tuple[float, float, float, float]:
    missing = _missing_value(block.fill, j)
    return -shift * factor, (1 - shift) * factor, (2 - shift) * factor, (missing - shift) * factor


def dot(block: Any, j: int, shift: float, vector: np.ndarray) -> float:
    words = block.data[j]
    values = _values(block, j, shift, 1.0)
    whole = block.n_rows // LANES
    table = table_of(vector, *values)
    sums = zeros(vector)
    for at in range(whole):
        sums = plus_product(sums, look_up(table, words[at]), load(vector, LANES * at))
    result = np.float64(total(sums))
    for row in range(whole * LANES, block.n_rows):
        result += values[code_at(words, row)] * vector[row]
    return result


def weighted_dot(block: Any, j: int, shift: float, weights: np.ndarray, vector: np.ndarray) -> float:
    words = block.data[j]
    values = _values(block, j, shift, 1.0)
    whole = block.n_rows // LANES
    table = table_of(vector, *values)
    sums = zeros(vector)
    for at in range(whole):
        weighted = times(load(weights, LANES * at), load(vector, LANES * at))
        sums = plus_product(sums, look_up(table, words[at]), weighted)
    result = np.float64(total(sums))
    for row in range(whole * LANES, block.n_rows):
        result += values[code_at(words, row)] * weights[row] * vector[row]
    return result


def add(block: Any, j: int, shift: float, factor: float, out: np.ndarray) -> None:
    words = block.data[j]
    values = _values(block, j, shift, factor)
    whole = block.n_rows // LANES
    table = table_of(out, *values)
    for at in range(whole):
        store(out, LANES * at, plus(load(out, LANES * at), look_up(table, words[at])))
    for row in range(whole * LANES, block.n_rows):
        out[row] += values[code_at(words, row)]


def sums(block: Any, j: int, shift: float, weights: np.ndarray, vector: np.ndarray) -> tuple[float, float, float]:
    words = block.data[j]
    values = _values(block, j, shift, 1.0)
    whole = block.n_rows // LANES
    table = table_of(weights, *values)
    firsts = seconds = products = zeros(weights)
    for at in range(whole):
        x = look_up(table, words[at])
        weighted = times(x, load(weights, LANES * at))
        firsts = plus(firsts, weighted)
        seconds = plus_product(seconds, weighted, x)
        products = plus_product(products, x, load(vector, LANES * at))
    first = np.float64(total(firsts))
    second = np.float64(total(seconds))
    product = np.float64(total(products))
    for row in range(whole * LANES, block.n_rows):
        value = values[code_at(words, row)]
        first += value * weights[row]
        second += value * weights[row] * value
        product += value * vector[row]
    return first, second, product
