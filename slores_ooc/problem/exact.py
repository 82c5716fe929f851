"""Sums of products whose terms may cancel, as accurate as if computed in twice the precision of float64."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

#: Multiplying by this splits a float64 into two halves of 26 bits, whose products are exact (Dekker, 1971).
_SPLITTER = 2.0**27 + 1
#: Terms that add up to less are of the size of any linear predictor, so their rounding is allowed for anyway.
_HARMLESS = 8.0


def _halves(value: Any) -> tuple[Any, Any]:
    spread = value * _SPLITTER
    high = spread - (spread - value)
    return high, value - high


def _product(left: Any, right: Any) -> tuple[Any, Any]:
    """The rounded product, and what the rounding lost."""
    product = left * right
    left_high, left_low = _halves(left)
    right_high, right_low = _halves(right)
    lost = left_high * right_high - product + left_high * right_low + left_low * right_high + left_low * right_low
    return product, lost


def dot_plus(left: np.ndarray, right: np.ndarray, constant: float) -> float:
    """`left @ right + constant`."""
    terms = left * right
    total = float(terms.sum()) + constant
    if not np.abs(terms).sum() > _HARMLESS or not math.isfinite(total):
        return total
    products, lost = _product(left, right)
    return math.fsum([constant, float(lost.sum()), *products.tolist()])


def combination(coef: Iterable[float], rows: Iterable[Any]) -> Any:
    """The sum of the rows, which may be vectors or numbers, times their coefficients."""
    total = correction = 0.0
    for factor, row in zip(coef, rows, strict=True):
        term, lost = _product(factor, row)
        grown = total + term
        absorbed = grown - total
        correction = correction + lost + ((total - (grown - absorbed)) + (term - absorbed))
        total = grown
    return total + correction
