"""Bound a column's products with the dual points of many λ at the cost of a few.

Scale each dual point to u = r / (λ α), so that a column is feasible where |x·u| ≤ f. Along a path the u lie close
to a low-rank subspace, u = Q c + e, and Cauchy-Schwarz under the weights gives, for a unit column x,

    |x·u|  ≤  |(x·Q) c|  +  ‖e‖  +  the rounding of x·Q,        ‖e‖² = Σ e_i² / w_i
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks.products import whole_work
from slores_ooc.blocks.projection import Basis, Projection, project, side_by_side
from slores_ooc.jit import vector_kernel
from slores_ooc.problem.columns import Columns

#: The most vectors of a basis: in float32, and in int8, whose products with packed calls are six times as fast.
RANK = 16
DIGITS_RANK = 48
#: Products held at a time.
_PRODUCTS = 1 << 17
#: A strip of this many values, and one as large beside it, stay in the second-level cache.
_STRIP_VALUES = 1 << 15
#: A direction that takes up less of any point's leeway is not worth a vector. A few of them add up.
_NEGLIGIBLE = 0.3
#: float64 has no more digits than this many int8 vectors.
_MOST_DIGITS = 8

#: Gives the scaled dual points with these numbers, as classes x samples, one after the other: all may not fit at once.
Duals = Callable[[Sequence[int]], Iterator[np.ndarray]]


class Probe(NamedTuple):
    basis: Basis
    #: Rank x points.
    coef: np.ndarray
    #: Per point: ‖e‖, and Σ_k |c_k| ‖Q_k‖, which the rounding of the products scales with.
    remainder: np.ndarray
    size: np.ndarray
    #: Per point: how many λ there are from it to the end of the path.
    urgency: np.ndarray

    def distance(self, point: int, dual: np.ndarray, weights: np.ndarray) -> float:
        """How far a scaled dual is from the subspace's version of a point. A column with more slack is feasible."""
        rest = dual.copy()
        for rows, strip in _strips(self.basis.vectors):
            rest[rows] -= strip @ self.coef[:, point]
        return float(weighted_norm(rest, weights)) + 1e-14 * self.size[point]


class Bounds(NamedTuple):
    """Per column, as float32."""

    #: At most 1 if the column is proved feasible at every point, and then its largest share of the limit.
    #: Otherwise it is a suspect, and the whole part is 1 + the urgency of the first point in doubt.
    priority: np.ndarray
    #: The room left at the tightest point, as a `Probe.distance`.
    slack: np.ndarray

    def worst(self, other: "Bounds") -> "Bounds":
        return Bounds(np.maximum(self.priority, other.priority), np.minimum(self.slack, other.slack))


def weighted_norm(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of vectors that are zero wherever the weight is; rounded up."""
    return np.sqrt(np.square(vectors) @ (1 / np.maximum(weights, 1e-300))) * (1 + 1e-9)


def _strips(tall: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of rows as float64, small enough for the cache."""
    height = _STRIP_VALUES // max(tall.shape[1], RANK)
    for top in range(0, len(tall), height):
        yield slice(top, top + height), tall[top : top + height].astype(np.float64)


def farthest(probes: Sequence[Probe], point: int, dual: np.ndarray, weights: np.ndarray) -> float:
    """The largest `Probe.distance` of any class."""
    return float(np.max([probe.distance(point, own, weights) for probe, own in zip(probes, dual, strict=True)]))


def build_probes(
    duals: Duals,
    n_classes: int,
    urgency: Sequence[int],
    weights: np.ndarray,
    rank: int,
    scratch_bytes: int,
    leeway: np.ndarray | None = None,
) -> list[Probe]:
    """One per class. With `leeway`, a basis is of int8, and only large enough to leave out that much of each point."""
    count = len(urgency)
    n_rows = len(weights)
    softness = 1 / np.maximum(weights, 1e-300)
    n_values = n_classes * n_rows
    held = max(rank if leeway is None else rank // 4, 1, min(2 * rank, scratch_bytes // (4 * n_values)))
    samples = _samples(duals, count, held, (n_classes, n_rows), leeway)
    fits = []
    while samples:
        vectors, reach = _subspace(samples.pop(0), softness, rank)
        fits.append(_Fit(vectors if leeway is None else _as_digits(vectors, reach, softness, rank), softness, count))
    at_a_time = int(np.clip(scratch_bytes // (8 * n_values), 1, min(count, 32)))
    buffer = np.empty((n_classes, at_a_time, n_rows))
    for first in range(0, count, at_a_time):
        part = slice(first, first + at_a_time)
        points = buffer[:, : count - first]
        for at, dual in enumerate(duals(range(count)[part])):
            points[:, at] = dual
        for fit, own in zip(fits, points, strict=True):
            fit.take(part, own)
    return [fit.probe(urgency) for fit in fits]


class _Fit:
    """One class's points, as they are expressed in its basis."""

    def __init__(self, vectors: np.ndarray, softness: np.ndarray, count: int) -> None:
        self._vectors = vectors
        self._softness = softness
        rank = vectors.shape[1]
        self._totals = np.zeros(rank)
        self._metric = np.zeros((rank, rank))
        for rows, strip in _strips(vectors):
            self._totals += strip.sum(axis=0)
            self._metric += (strip.T * softness[rows]) @ strip
        self._inverse = np.linalg.pinv(self._metric, 1e-10, hermitian=True)
        self._coef = np.zeros((count, rank))
        self._squares = np.zeros(count)
        self._envelope = np.zeros(len(vectors) + 1)

    def take(self, part: slice, rest: np.ndarray) -> None:
        """`rest` holds the points on entry."""
        products = sum(rest[:, rows] @ (strip * self._softness[rows, None]) for rows, strip in _strips(self._vectors))
        self._coef[part] = products @ self._inverse
        for rows, strip in _strips(self._vectors):
            rest[:, rows] -= self._coef[part] @ strip.T
        _account(rest, self._softness, self._squares[part], self._envelope)

    def probe(self, urgency: Sequence[int]) -> Probe:
        size = np.abs(self._coef) @ np.sqrt(self._metric.diagonal())
        remainder = np.sqrt(self._squares) * (1 + 1e-9) + 1e-14 * size
        basis = Basis(self._vectors, self._totals, self._envelope)
        return Probe(basis, self._coef.T.copy(), remainder, size, np.array(urgency, float))


def _samples(
    duals: Duals, count: int, held: int, shape: tuple[int, int], leeway: np.ndarray | None
) -> list[np.ndarray]:
    """Per class, up to `held` of the points."""
    # The path bends most at its end, where columns enter fastest.
    chosen = np.arange(count) if count <= held else np.unique(np.rint((count - 1) * np.linspace(1, 0, held) ** 0.6))
    points = chosen.astype(int).tolist()
    samples = [np.empty((len(points), shape[1]), np.float32) for _ in range(shape[0])]
    for at, (point, dual) in enumerate(zip(points, duals(points), strict=True)):
        for sample, own in zip(samples, dual, strict=True):
            size = max(own.max(), -own.min(), 1e-300)
            np.divide(own, size if leeway is None else max(leeway[point], size * 1e-30), out=sample[at])
    return samples


def _subspace(sample: np.ndarray, softness: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading directions of a sample of the points, and the most that a point has of each.

    Any basis is safe; a good one leaves few suspects.
    """
    relative = np.minimum(softness / softness.min(), 1e30)
    values, directions = np.linalg.eigh(sum((strip.T * relative[rows]) @ strip for rows, strip in _strips(sample.T)))
    leading = np.flatnonzero(values >= 1e-11 * values[-1])[-rank:]
    mixing = directions[:, leading] / np.sqrt(np.maximum(values[leading], 1e-300))
    vectors = np.empty((len(softness), len(leading)), np.float32)
    for rows, strip in _strips(sample.T):
        vectors[rows] = strip @ mixing
    return vectors, np.abs(directions[:, leading]).max(axis=0) * np.sqrt(np.abs(values[leading]))


def _as_digits(vectors: np.ndarray, reach: np.ndarray, softness: np.ndarray, rank: int) -> np.ndarray:
    """Each direction as a sum of int8 vectors, of which each makes up for the rounding of those before it."""
    found: list[tuple[float, np.ndarray]] = []
    for vector, amount in zip(vectors.T, reach, strict=True):
        rest = vector.astype(np.float64)
        for _ in range(_MOST_DIGITS):
            gain = amount * np.sqrt(np.square(rest) @ softness)
            if found and not gain > _NEGLIGIBLE:
                break
            step = max(np.abs(rest).max() / np.iinfo(np.int8).max, 1e-300)
            digit = np.rint(rest / step)
            found.append((gain, digit.astype(np.int8)))
            rest -= step * digit
        found = sorted(found, key=lambda pair: -pair[0])[:rank]
    return np.stack([digit for _, digit in found], axis=1)


class Panel(NamedTuple):
    """The probes of several problems, which share each pass over the columns."""

    probes: Sequence[Probe]
    shared: Any

    @staticmethod
    def of(probes: Sequence[Probe], sparse: bool) -> "Panel":
        return Panel(probes, side_by_side([probe.basis for probe in probes], sparse))


def bound(views: Sequence[Columns], panel: Panel) -> list[Bounds]:
    """For each problem's view of one block, every column against every point of its probe."""
    block = views[0].block
    bases = [probe.basis for probe in panel.probes]
    units = [view.units for view in views]
    out = [Bounds(np.zeros(block.width, np.float32), np.full(block.width, np.inf, np.float32)) for _ in views]
    usable = np.flatnonzero(np.any([np.isfinite(view.factor) for view in views], axis=0))
    at_a_time = max(1, _PRODUCTS // sum(len(basis.totals) for basis in bases))

    def run(part: slice) -> None:
        own = usable[part]
        for first in range(0, len(own), at_a_time):
            columns = own[first : first + at_a_time]
            projections = project(block, columns, units, bases, panel.shared)
            for view, probe, projection, bounds in zip(views, panel.probes, projections, out, strict=True):
                points = _Points(probe.coef, probe.remainder, probe.size, probe.urgency)
                _bound(projection, columns, view.factor, view.units.spread, points, np.empty(len(probe.size)), bounds)

    threads.split(run, len(usable), 4 * whole_work(block))
    return out


class _Points(NamedTuple):
    """A probe without its basis, whose dtype would make the kernel compile anew."""

    coef: np.ndarray
    remainder: np.ndarray
    size: np.ndarray
    urgency: np.ndarray


@vector_kernel
def _account(rest: np.ndarray, softness: np.ndarray, squares: np.ndarray, envelope: np.ndarray) -> None:
    for k in range(len(rest)):
        total = square = 0.0
        for i in range(rest.shape[1]):
            size = abs(rest[k, i])
            total += rest[k, i]
            square += size * size * softness[i]
            envelope[i] = size if size > envelope[i] else envelope[i]
        squares[k] = square
        envelope[-1] = max(envelope[-1], abs(total))


@vector_kernel
def _bound(
    projection: Projection,
    columns: np.ndarray,
    factor: np.ndarray,
    spread: np.ndarray,
    probe: _Points,
    estimate: np.ndarray,
    out: Bounds,
) -> None:
    coef = probe.coef
    size = probe.size
    remainder = probe.remainder
    bits = estimate.view(np.int64)  # they order as non-negative floats do, with NaN on top, and their maximum uses SIMD
    for a, j in enumerate(columns):
        if not factor[j] < np.inf:
            continue
        limit = factor[j] / spread[j]
        for k in range(len(estimate)):
            estimate[k] = 0.0
        for v in range(len(coef)):
            product = projection.products[a, v]
            for k in range(len(estimate)):
                estimate[k] += product * coef[v, k]
        rounding = projection.rounding[a] + 1e-13
        enveloped = projection.enveloped[a]
        largest = 0
        first = len(estimate)
        for k in range(len(estimate)):
            estimate[k] = abs(abs(estimate[k]) + rounding * size[k])
            left_out = enveloped if enveloped < remainder[k] else remainder[k]
            first = min(first, len(estimate) if estimate[k] + left_out < limit else k)  # NaN is in doubt
        for k in range(len(estimate)):
            largest = max(largest, bits[k])
        share = np.int64(largest).view(np.float64) / limit
        share = share if share == share else np.inf
        if first == len(estimate):
            out.priority[j] = share
        else:
            out.priority[j] = 1 + probe.urgency[first] + 0.98 * (1 - 1 / (1 + share))
        # Rounded down, by more than the conversion to float32 can round up.
        out.slack[j] = min(limit * (1 - share) * (1 - 1e-6), 1e38) - 1e-37 if share < 1 else -np.inf
