"""Decide, for each column, the largest λ of a descending list at which it is kept.

Every bound rises with the column's norm, its correlation and the radius, and falls with its alignment and with
the depth of the cut. Each of those is moved by its rounding error to the side that keeps the column.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from slores_ooc import threads
from slores_ooc.blocks.moments import EPS, Moments
from slores_ooc.jit import interpreted, kernel
from slores_ooc.screening.regions import Start, ball

RULES = ("tight", "slores", "gap", "safe", "strong")
UNSAFE_RULES = ("strong",)
#: Python decides this many columns times λ in a few milliseconds, where compiling takes half a second.
_TINY = 2000


class Numbers(NamedTuple):
    """Per column: c, n and a of the method, and the penalty factor f."""

    correlation: np.ndarray
    norm: np.ndarray
    alignment: np.ndarray
    factor: np.ndarray
    #: Bounds the error of n and a, and of c once multiplied by the norm of the residual.
    rounding: np.ndarray

    @staticmethod
    def of(moments: Moments, factor: np.ndarray, n_rows: int) -> "Numbers":
        """From products with the residual and, if there is a second, with the unit reference column."""
        products, norm = np.ascontiguousarray(moments.products), moments.deviation * math.sqrt(n_rows)
        return Numbers(products[0], norm, products[-1], factor, moments.rounding(n_rows))

    def levels(self, residual_norm: float, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The λ at which each column's constraint is tight, and an upper bound on it."""
        size, error = np.abs(self.correlation), self.rounding * residual_norm
        return size / self.factor / n_rows, (size + error) / self.factor / n_rows * (1 + 4 * EPS)


class Cut(NamedTuple):
    """The constraint of the reference column, divided by its norm: a half-space that holds the dual optimum."""

    #: Its product with the residual, rounded down, and its limit per unit of λ, rounded up.
    product: float
    limit: float
    #: How far the unit vector that we have may be from the true one.
    error: float

    @staticmethod
    def of(numbers: Numbers, residual_norm: float, n_rows: int) -> "Cut | None":
        """From the numbers of the reference column alone; None if it is too near constant to be of use."""
        correlation, norm, _, factor, rounding = (float(values[0]) for values in numbers)
        if not math.isfinite(factor) or norm <= 100 * rounding:
            return None
        product = (abs(correlation) - rounding * residual_norm) / (norm + rounding)
        return Cut(product, n_rows * factor / (norm - 2 * rounding), 4 * rounding / norm)


class Regions(NamedTuple):
    """Per λ, descending."""

    centre: np.ndarray
    radius: np.ndarray
    #: d of the method: where the half-space cuts the ball, in radii from its centre; -1 for no cut.
    depth: np.ndarray
    #: m λ. A column is discarded if its bound is below this times f.
    threshold: np.ndarray
    residual_norm: float
    direction_error: float

    @staticmethod
    def of(rule: str, start: Start, lambdas: np.ndarray, cut: Cut | None = None) -> "Regions":
        n_rows, residual_norm = start.counts.sum(), math.sqrt(start.counts @ start.theta**2) * (1 + 1e-12)
        centre, radius, depth = np.ones(len(lambdas)), np.zeros(len(lambdas)), np.full(len(lambdas), -1.0)
        if rule == "strong":
            return Regions(centre, radius, depth, n_rows * (2 * lambdas - start.level), residual_norm, 0.0)
        for k, lam in enumerate(lambdas.tolist()):
            centre[k], radius[k] = ball(rule, start, lam)
        radius = radius * (1 + 1e-12) + 4 * EPS * residual_norm  # the centre is rounded too
        if cut and rule in ("tight", "slores"):
            beyond = centre * cut.product * (1 - 8 * EPS) - lambdas * cut.limit * (1 + 8 * EPS)
            depth = np.clip(beyond / radius - 4 * EPS, -1, 1)
        return Regions(centre, radius, depth, n_rows * lambdas, residual_norm, cut.error if cut else 0.0)


def first_kept(numbers: Numbers, regions: Regions) -> np.ndarray:
    """Per column, the index of the first λ that keeps it, or the number of λ. It is kept at all later ones too."""
    out = np.empty(len(numbers.norm), np.uint16)
    run = interpreted(_first_kept) if len(out) * len(regions.radius) <= _TINY else _first_kept
    threads.split(
        lambda part: run(Numbers(*(values[part] for values in numbers)), regions, out[part]),
        len(out),
        len(out) * len(regions.radius),
    )
    return out


@register_jitable(error_model="numpy")
def reach(norm: float, alignment: float, depth: float) -> float:
    """The largest x·z over unit z with u·z ≤ -depth, for a unit u, given ‖x‖ and x·u."""
    alignment = min(max(alignment, -norm), norm)
    if -alignment >= depth * norm:
        return norm
    return -alignment * depth + math.sqrt((norm - alignment) * (norm + alignment) * (1 - depth) * (1 + depth))


@kernel
def _first_kept(numbers: Numbers, regions: Regions, out: np.ndarray) -> None:
    count = len(regions.radius)
    steepest = widest = 0.0
    for k in range(count):
        scale = 1 / regions.threshold[k] if regions.threshold[k] > 0 else np.inf
        steepest, widest = max(steepest, regions.centre[k] * scale), max(widest, (regions.radius[k] + 1e-300) * scale)
    for j in range(len(out)):
        out[j] = count
        factor, rounding, correlation = numbers.factor[j], numbers.rounding[j], numbers.correlation[j]
        if factor == np.inf:
            continue
        # The factor is a rounded deviation when standardising, so the threshold has the norm's relative error.
        factor *= 1 - min(rounding / numbers.norm[j], 1.0) - 16 * EPS
        norm = (numbers.norm[j] + rounding) * (1 + 16 * EPS)
        error = rounding * regions.residual_norm
        if steepest * (abs(correlation) + error) + widest * norm < factor:
            continue
        skew = rounding + norm * regions.direction_error
        for k in range(count):
            centre, radius, limit = regions.centre[k], regions.radius[k], regions.threshold[k] * factor
            if centre * (abs(correlation) + error) + radius * norm < limit:
                continue
            up = centre * (error + correlation) + radius * reach(norm, numbers.alignment[j] - skew, regions.depth[k])
            down = centre * (error - correlation) + radius * reach(norm, -numbers.alignment[j] - skew, regions.depth[k])
            if not max(up, down) + 16 * EPS * radius * norm < limit:
                out[j] = k
                break
