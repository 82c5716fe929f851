"""The Slores rule for groups. Every column here is divided by its penalty factor, so that a group's limit is λ α.

A point of the cut ball is its centre, less t radii along the reference for a t from d to 1, plus at most √(1 - t²)
radii across it. So a group's norm there is at most ‖c - t R a‖ + R √(1 - t²) σ, where σ is the spectral norm of what
the reference leaves of its columns. The first term is convex in t, so it lies below its chords.
"""

from typing import NamedTuple

import numpy as np

from slores_ooc.blocks import Block, offsets
from slores_ooc.blocks.grams import small_grams
from slores_ooc.blocks.moments import EPS
from slores_ooc.problem.groups import Pools
from slores_ooc.screening.rules import Numbers, Regions

#: A spectral norm is taken of this many columns at most, whose Gram matrix costs half as many passes over them.
_LARGEST_PART = 64
#: Values of Gram matrices held at a time.
_GRAM_VALUES = 1 << 17
#: Covers the rounding of sums over a group, as a share of their terms.
_SUMS = 1e-12


class GroupSums(NamedTuple):
    """Per group, sums over its members. Those of its parts add up, so the members need not be read together."""

    #: Of c², c a and a².
    correlation: np.ndarray
    mixed: np.ndarray
    alignment: np.ndarray
    #: At least the squared spectral norm of the columns, and of what the reference leaves of them.
    spectral: np.ndarray
    spectral_across: np.ndarray
    #: Of the squares of each column's `Numbers.ceiling`, `error` and `rounding`, and of its norm.
    ceiling: np.ndarray
    error: np.ndarray
    rounding: np.ndarray
    norm: np.ndarray

    @staticmethod
    def of(numbers: Numbers, pools: Pools) -> "GroupSums":
        """With the sum of the columns' squared norms for both spectral norms."""
        with np.errstate(invalid="ignore", over="ignore"):
            correlation, norm, alignment, _, rounding, error, ceiling = np.where(
                np.isfinite(numbers.factor), np.array(numbers) / numbers.factor, 0
            )
            spectral = (norm + rounding) ** 2
            across = spectral - np.maximum(np.abs(alignment) - rounding, 0) ** 2
            squares = correlation**2, correlation * alignment, alignment**2, spectral, across
            return GroupSums(*pools.totals(np.array([*squares, ceiling**2, error**2, rounding**2, norm**2])))

    def take(self, part: np.ndarray | slice) -> "GroupSums":
        return GroupSums(*(values[part] for values in self))


def spectral_norms(
    block: Block, shift: np.ndarray, weights: np.ndarray, numbers: Numbers, explained: np.ndarray, pools: Pools
) -> np.ndarray:
    """Both of `GroupSums`, for the block's members of each group.

    `explained` has the shifted columns' products with orthonormal vectors that are to be projected out.
    """
    order = np.flatnonzero(np.isfinite(numbers.factor))
    order = order[np.argsort(pools.number[order], kind="stable")]
    within = np.arange(len(order)) - pools.number[order].searchsorted(pools.number[order])
    starts = np.flatnonzero(within % _LARGEST_PART == 0)
    sizes = np.diff(starts, append=len(order))
    out = np.zeros((2, pools.size))
    for size in np.unique(sizes).tolist():
        parts = order[starts[sizes == size, None] + np.arange(size)]
        at_a_time = _GRAM_VALUES // size**2
        for some in np.split(parts, range(at_a_time, len(parts), at_a_time)):
            norms = _of_parts(block, shift, weights, numbers.take(some), explained[:, some], some)
            for total, own in zip(out, norms, strict=True):
                np.add.at(total, pools.number[some[:, 0]], own)
    return out


def _of_parts(
    block: Block, shift: np.ndarray, weights: np.ndarray, numbers: Numbers, explained: np.ndarray, parts: np.ndarray
) -> list[np.ndarray]:
    count, size = parts.shape
    if size == 1:
        own = GroupSums.of(Numbers(*(values[:, 0] for values in numbers)), Pools(np.arange(count), count))
        return [own.spectral, own.spectral_across]
    grams = small_grams(block, parts.reshape(-1), offsets(np.full(count, size)), shift, weights).reshape(
        count, size, size
    )
    with np.errstate(all="ignore"):
        grams /= numbers.factor[:, :, None] * numbers.factor[:, None, :]
        trace = np.einsum("gaa->g", grams)
        rounding = np.linalg.norm(numbers.rounding / numbers.factor, axis=1)
        error = 4 * (2 + len(explained)) * rounding * np.sqrt(trace) + 32 * EPS * (block.n_rows + 8 + size) * trace
        found = []
        for vectors in (explained / numbers.factor, (numbers.alignment / numbers.factor)[None]):
            grams -= np.einsum("vga,vgb->gab", vectors, vectors)
            usable = np.isfinite(grams).all(axis=(1, 2))
            found.append(
                np.where(
                    usable, np.linalg.eigvalsh(np.nan_to_num(grams) * usable[:, None, None])[:, -1] + error, np.inf
                )
            )
    return found


def group_bounds(sums: GroupSums, centre: float, radius: float, depth: float, direction_error: float) -> np.ndarray:
    """Per group, at least the largest norm of its products over one region."""
    correlation = np.sqrt(sums.correlation)
    alignment = np.sqrt(sums.alignment)
    rounding = np.sqrt(sums.rounding)
    # The last term is for factors that are rounded deviations. No dual point is longer than 1.
    margin = centre * np.sqrt(sums.error) + rounding
    bound = centre * correlation + radius * np.sqrt(np.maximum(sums.spectral, 0))
    if depth > -1:
        skew = rounding + (np.sqrt(sums.norm) + rounding) * direction_error
        across = radius * np.sqrt(np.maximum(sums.spectral_across, 0) + skew * (2 * alignment + skew))
        slip = _SUMS * (centre * correlation + radius * alignment) ** 2

        def along(t: np.ndarray | float) -> np.ndarray:
            square = centre**2 * sums.correlation - t * radius * (2 * centre * sums.mixed - t * radius * sums.alignment)
            return np.sqrt(np.maximum(square, 0) + slip)

        lowest = np.clip(centre * sums.mixed / np.maximum(radius * sums.alignment, 1e-300), depth, 1)
        cut = np.zeros(len(bound))
        for low, high in ((depth, lowest), (lowest, 1.0)):
            slope = (along(high) - along(low)) / np.maximum(high - low, 1e-300)
            t = np.clip(slope / np.maximum(np.hypot(slope, across), 1e-300), low, high)
            cut = np.maximum(cut, along(low) + slope * (t - low) + across * np.sqrt((1 - t) * (1 + t)))
        bound = np.minimum(bound, cut + radius * skew)
    return (np.minimum(bound, np.sqrt(sums.ceiling)) + margin) * (1 + _SUMS)


def first_kept_groups(sums: GroupSums, regions: Regions) -> np.ndarray:
    """As `rules.first_kept`."""
    out = np.full(len(sums.norm), len(regions.radius), np.uint16)
    waiting = np.arange(len(sums.norm))
    with np.errstate(invalid="ignore", over="ignore"):  # NaN is kept
        for at, (centre, radius, depth, threshold) in enumerate(zip(*regions[:4], strict=True)):
            near = waiting[~(group_bounds(sums.take(waiting), centre, radius, -1, 0) < threshold)]
            out[near[~(group_bounds(sums.take(near), centre, radius, depth, regions.direction_error) < threshold)]] = at
            waiting = waiting[out[waiting] > at]
    return out
