"""The bounds of `probe.py`, for groups. A group is feasible where the squares of its members' shares sum to at most 1.

Sums can be taken in any order, so the members need not be read together.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks.projection import project
from slores_ooc.certify.probe import Bounds, Panel
from slores_ooc.problem.columns import Columns

#: Numbers held at a time.
_VALUES = 1 << 18
#: Covers the rounding of a sum of up to a billion squares.
_UP = 1 + 1e-7
#: Besides one for each stretch of the path, `probed_squares` has this many numbers.
N_SUMMARIES = 2


class Tally(NamedTuple):
    #: The members, and for each the place of its group here.
    columns: np.ndarray
    places: np.ndarray
    groups: np.ndarray
    #: Groups x objectives x numbers.
    sums: np.ndarray

    def take(self, kept: np.ndarray) -> "Tally":
        """The groups of a mask."""
        members = kept[self.places]
        return Tally(
            self.columns[members], (np.cumsum(kept) - 1)[self.places[members]], self.groups[kept], self.sums[kept]
        )


def tallies(
    views: Sequence[Columns], squares: Callable[[np.ndarray], np.ndarray], values_per_column: int
) -> Iterator[Tally]:
    """Sum the `squares` of a block's columns by group. Each group comes once."""
    group = np.asarray(views[0].group)
    at_a_time = max(1, _VALUES // values_per_column)
    order = np.flatnonzero(np.any([np.isfinite(view.factor) for view in views], axis=0))
    order = order[np.argsort(group[order], kind="stable")]
    sorted_groups = group[order]
    done = 0
    carried = 0.0
    for first in range(0, len(order), at_a_time):
        stop = min(first + at_a_time, len(order))
        starts = np.flatnonzero(np.diff(sorted_groups[first:stop], prepend=-1))
        groups = sorted_groups[first + starts]
        sums = squares(order[first:stop])
        sums = sums if len(starts) == len(sums) else np.add.reduceat(sums, starts)
        sums[0] += carried
        carried = 0.0
        if stop < len(order) and sorted_groups[stop] == groups[-1]:  # the last group goes on in the next batch
            stop = int(sorted_groups.searchsorted(groups[-1]))
            carried = sums[-1]
            groups = groups[:-1]
            sums = sums[:-1]
        yield Tally(order[done:stop], groups.searchsorted(sorted_groups[done:stop]), groups, sums)
        done = stop


def probed_squares(
    views: Sequence[Columns], panel: Panel, n_joint: int, stretches: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Columns x objectives x squares, each summed over the `n_joint` classes of an objective.

    They are of a bound on the column's share in each stretch of points, which start at `stretches`; of its largest
    share in the subspace; and of how much its share can grow per unit of `Probe.distance`.
    """
    bases = [probe.basis for probe in panel.probes]
    units = [view.units for view in views]
    projections = project(views[0].block, columns, units, bases, panel.shared)
    out = np.zeros((len(views) // n_joint, len(stretches) + N_SUMMARIES, len(columns)))
    for at, (view, probe, projection) in enumerate(zip(views, panel.probes, projections, strict=True)):
        with np.errstate(all="ignore"):  # NaN counts as undecided
            shares = np.abs(probe.coef.T @ projection.products.T)
            shares += np.outer(probe.size, projection.rounding + 1e-13)
            largest = shares.max(axis=0)
            shares += np.fmin(projection.enveloped, probe.remainder[:, None])
            shares = shares if len(stretches) == len(shares) else np.maximum.reduceat(shares, stretches)
            own = np.vstack([shares, largest, np.ones(len(columns))])
            own *= view.units.spread[columns] / view.factor[columns]
            own[:, np.isinf(view.factor[columns])] = 0
            out[at // n_joint] += np.square(own, out=own)
    return out.transpose(2, 0, 1)


def bounds_of(sums: np.ndarray, urgency: np.ndarray) -> Bounds:
    """Per group, from its sums of `probed_squares`. `urgency` is that of the first point of each stretch."""
    norms = np.nan_to_num(np.sqrt(sums * _UP), nan=np.inf, posinf=np.inf)
    by_stretch = norms[:, :, :-N_SUMMARIES]
    largest = norms[:, :, -2]
    growth = norms[:, :, -1]
    shares = np.minimum(largest, by_stretch.max(axis=2))
    in_doubt = (by_stretch >= 1).any(axis=1)
    share = shares.max(axis=1)
    priority = np.where(
        in_doubt.any(axis=1), 1 + urgency[in_doubt.argmax(axis=1)] + 0.98 * (1 - 1 / (1 + share)), share
    )
    with np.errstate(all="ignore"):
        # Rounded down, by more than the conversion to float32 can round up.
        slack = np.minimum(((1 - shares) / growth).min(axis=1) * (1 - 1e-6), 1e38) - 1e-37
    return Bounds(priority.astype(np.float32), np.where(share < 1, slack, -np.inf).astype(np.float32))


def bound_groups(views: Sequence[Columns], panel: Panel) -> Bounds:
    """As `probe.bound`, for the classes of one objective on a block that holds whole groups."""
    width = views[0].block.width
    urgency = panel.probes[0].urgency
    out = Bounds(np.zeros(width, np.float32), np.full(width, np.inf, np.float32))
    every_point = np.arange(len(urgency))

    def squares(columns: np.ndarray) -> np.ndarray:
        return probed_squares(views, panel, len(views), every_point, columns)

    for tally in tallies(views, squares, values_of(panel)):
        for whole, own in zip(out, bounds_of(tally.sums, urgency), strict=True):
            whole[tally.columns] = own[tally.places]
    return out


def values_of(panel: Panel) -> int:
    """How many numbers `probed_squares` holds for a column, about."""
    return sum(len(probe.coef) for probe in panel.probes) + 2 * len(panel.probes[0].size)
