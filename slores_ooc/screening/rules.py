"""Decide, for each column, the largest λ of a descending list at which it is kept.

Every bound rises with the column's norm, its correlation and the radius, and falls with its alignment and with
the depth of the cut. Each of those is moved by its rounding error to the side that keeps the column.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from slores_ooc import threads
from slores_ooc.blocks.moments import EPS
from slores_ooc.jit import interpreted, kernel
from slores_ooc.screening.regions import Origin, ball

RULES = ("tight", "slores", "gap", "safe", "strong")
UNSAFE_RULES = ("strong",)
CUT_RULES = ("tight", "slores")
#: Python decides this many columns times λ in a few milliseconds, where compiling takes half a second.
_TINY = 2000


class Numbers(NamedTuple):
    """Per column: c, n and a of the method, and the penalty factor f."""

    correlation: np.ndarray
    norm: np.ndarray
    alignment: np.ndarray
    factor: np.ndarray
    #: Bounds the error of n and a.
    rounding: np.ndarray
    #: Bounds the error of c.
    error: np.ndarray
    #: The largest product with any dual point at all; infinite if it is not known.
    ceiling: np.ndarray

    def take(self, part: np.ndarray | slice) -> "Numbers":
        return Numbers(*(values[part] for values in self))


class Cut(NamedTuple):
    """The constraint of the reference column, divided by its norm: a half-space that holds the dual optimum."""

    #: Its product with the residual, rounded down, and its limit per unit of λ α, rounded up.
    product: float
    limit: float
    #: How far the unit vector that we have may be from the true one.
    error: float
    #: Its ridge penalty per unit of λ α, which lets it pass that limit.
    ridge: float = 0.0


class Regions(NamedTuple):
    """Per λ, descending."""

    centre: np.ndarray
    radius: np.ndarray
    #: d of the method: where the half-space cuts the ball, in radii from its centre; -1 for no cut.
    depth: np.ndarray
    #: λ α. A column is discarded if its bound is below this times f.
    threshold: np.ndarray
    direction_error: float

    @staticmethod
    def of(rule: str, origin: Origin, lambdas: np.ndarray, cut: Cut | None = None) -> "Regions":
        """`lambdas` are λ α."""
        depth = np.full(len(lambdas), -1.0)
        if rule == "strong":
            return Regions(np.ones(len(lambdas)), np.zeros(len(lambdas)), depth, 2 * lambdas - origin.level, 0.0)
        gaps = [origin.gap(lam) for lam in lambdas.tolist()]
        centre, radius = np.array([ball(rule, origin, *pair) for pair in zip(lambdas.tolist(), gaps, strict=True)]).T
        radius = radius * (1 + 1e-12) + 4 * EPS * origin.norm  # the centre is rounded too
        if cut and rule in CUT_RULES:
            limits = cut.limit * (lambdas + np.sqrt(2 * lambdas * cut.ridge * gaps))
            beyond = centre * cut.product * (1 - 8 * EPS) - limits * (1 + 8 * EPS)
            depth = np.clip(beyond / radius - 4 * EPS, -1, 1)
        return Regions(centre.copy(), radius, depth, lambdas.copy(), cut.error if cut else 0.0)


def first_kept(numbers: Numbers, regions: Regions) -> np.ndarray:
    """Per column, the index of the first λ that keeps it, or the number of λ. It is kept at all later ones too."""
    out = np.empty(len(numbers.norm), np.uint16)
    run = interpreted(_first_kept) if len(out) * len(regions.radius) <= _TINY else _first_kept
    threads.split(
        lambda part: run(numbers.take(part), regions, out[part]),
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
        steepest = max(steepest, regions.centre[k] * scale)
        widest = max(widest, (regions.radius[k] + 1e-300) * scale)
    for j in range(len(out)):
        out[j] = count
        factor = numbers.factor[j]
        rounding = numbers.rounding[j]
        correlation = numbers.correlation[j]
        if factor == np.inf:
            continue
        # The factor is a rounded deviation when standardising, so the threshold has the norm's relative error.
        factor *= 1 - min(rounding / numbers.norm[j], 1.0) - 16 * EPS
        norm = (numbers.norm[j] + rounding) * (1 + 16 * EPS)
        error = numbers.error[j]
        if steepest * (abs(correlation) + error) + widest * norm < factor:
            continue
        skew = rounding + norm * regions.direction_error
        for k in range(count):
            centre = regions.centre[k]
            radius = regions.radius[k]
            limit = regions.threshold[k] * factor
            if centre * (abs(correlation) + error) + radius * norm < limit or numbers.ceiling[j] < limit:
                continue
            up = centre * (error + correlation) + radius * reach(norm, numbers.alignment[j] - skew, regions.depth[k])
            down = centre * (error - correlation) + radius * reach(norm, -numbers.alignment[j] - skew, regions.depth[k])
            if not max(up, down) + 16 * EPS * radius * norm < limit:
                out[j] = k
                break
