"""From columns to the numbers that the rules take."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import EPS, Moments, measure
from slores_ooc.blocks.products import correlate
from slores_ooc.problem.columns import Columns, spread_of
from slores_ooc.problem.groups import Pools
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.span import Span
from slores_ooc.screening.box import ceilings
from slores_ooc.screening.groups import GroupSums, spectral_norms
from slores_ooc.screening.regions import Origin
from slores_ooc.screening.rules import Cut, Numbers

#: Axes that may be further from the true ones are not projected out, which only keeps more columns.
_ROUGHEST_AXES = 1e-4
#: A reference that is not this many times its rounding gives no useful cut.
_DISTINCT = 100


class Axes(NamedTuple):
    """What the intercept leaves of the unpenalised columns, orthonormal under the weights."""

    vectors: np.ndarray
    #: How far a column's projection on them may be from the true one, as a share of its norm.
    error: float

    @staticmethod
    def of(problem: Problem, span: Span) -> "Axes":
        root = np.sqrt(problem.weights)
        nothing = Axes(span.basis[:0], 0.0)
        if len(span.basis) == problem.intercept:
            return nothing
        columns = (span.basis * root).T
        vectors, triangle = np.linalg.qr(columns / np.linalg.norm(columns, axis=0))
        error = 8 * EPS * (len(root) + 8) * len(span.basis) * float(np.linalg.cond(triangle))
        vectors = np.divide(vectors.T, root, out=np.zeros(span.basis.shape), where=root > 0)
        return Axes(vectors[int(problem.intercept) :], error) if error < _ROUGHEST_AXES else nothing


@dataclass(frozen=True)
class Gauge:
    """Small enough to go along with a scan."""

    #: Without its vectors.
    problem: Problem
    factors: np.ndarray | None
    #: The origin's residual, its length and its `tilt`.
    residual: np.ndarray
    length: float
    tilt: float
    axes: Axes
    #: The unit reference column, if there is a cut; and w b, if the box is to be used.
    reference: np.ndarray | None = None
    signed_weights: np.ndarray | None = None
    #: Every column's moments with the residual, if there was room to keep them.
    known: Moments | None = None

    @staticmethod
    def of(problem: Problem, factors: np.ndarray | None, residual: np.ndarray, origin: Origin, axes: Axes) -> "Gauge":
        return Gauge(problem.without_vectors(), factors, residual, origin.norm * (1 + 1e-9), origin.tilt, axes)

    def _vectors(self) -> list[np.ndarray]:
        """Those that columns are multiplied by after the residual."""
        return [self.problem.weights * one for one in (self.reference, *self.axes.vectors) if one is not None]

    def moments(self, block: Block, columns: np.ndarray) -> Moments:
        if self.known is None or block.is_sparse:
            return measure(block, self.problem.weights, np.array([self.residual, *self._vectors()]))
        known = Moments(*(values[..., columns] for values in self.known))
        more = [correlate(block, np.arange(block.width), known.mean, vector) for vector in self._vectors()]
        return known._replace(products=np.vstack([known.products, *more]))

    def _products(self, moments: Moments) -> np.ndarray:
        """Without an intercept, columns are not centred."""
        if self.problem.intercept:
            return moments.products
        totals = [vector.sum() for vector in (self.residual, *self._vectors())][: len(moments.products)]
        return moments.products + np.outer(totals, moments.mean)

    def numbers(self, moments: Moments, columns: np.ndarray, block: Block | None = None) -> Numbers:
        """Moments with the residual alone give a norm from which only the intercept is projected out."""
        problem = self.problem
        correlation, *others = self._products(moments)
        factors = None if self.factors is None else self.factors[columns]
        factor = problem.penalty_factors(moments.mean, moments.deviation, factors)
        norm = spread_of(problem, moments)
        rounding = moments._replace(deviation=norm).rounding(len(problem.weights))
        error = rounding * self.length + (norm + rounding) * self.tilt
        alignment = others.pop(0) if others and self.reference is not None else np.zeros(len(norm))
        if others:
            rounding = rounding * (1 + math.sqrt(len(others))) + self.axes.error * norm
            explained = np.clip(np.hypot.reduce(others, axis=0, initial=0) - rounding, 0, norm)
            # The residual's part along the axes is in `tilt` too, so the projected column has the same product.
            norm = np.sqrt(norm - explained + rounding) * np.sqrt(norm + explained + rounding)
        has_box = block is not None and self.signed_weights is not None
        ceiling = ceilings(block, self.signed_weights) if has_box else np.full(len(norm), np.inf)  # type: ignore[arg-type]
        return Numbers(np.ascontiguousarray(correlation), norm, alignment, factor, rounding, error, ceiling)

    def group_sums(self, block: Block, columns: np.ndarray, pools: Pools) -> GroupSums:
        moments = self.moments(block, columns)
        numbers = self.numbers(moments, columns, block)
        shift = Columns.of(block, self.problem, moments, None).shift
        explained = self._products(moments)[1 + (self.reference is not None) :]
        if self.problem.intercept:
            explained = np.vstack([explained, moments.mean - shift])
        spectral, across = spectral_norms(block, shift, self.problem.weights, numbers, explained, pools)
        sums = GroupSums.of(numbers, pools)
        return sums._replace(
            spectral=np.fmin(spectral, sums.spectral), spectral_across=np.fmin(across, sums.spectral_across)
        )

    def with_reference(self, block: Block, columns: np.ndarray) -> tuple["Gauge", Cut | None]:
        """Also measure against one column, or against a group's combination that the residual pulls on most.

        Its constraint then cuts the ball.
        """
        problem = self.problem
        weights = self.problem.weights
        moments = measure(block, weights, self.residual[None])
        numbers = self.numbers(moments, columns)
        pulls = numbers.correlation / numbers.factor
        if not pulls.any():
            return self, None
        amounts = pulls / np.hypot.reduce(pulls, initial=0) / numbers.factor
        vector = np.zeros(len(weights))
        for at in np.flatnonzero(amounts).tolist():
            values = block.slice(at, at + 1).as_dense().decoded().grid[0].astype(np.float64)
            vector += amounts[at] * np.where(weights > 0, values - moments.mean[at] * problem.intercept, 0)
        size = float(np.abs(amounts) @ numbers.norm)
        rounding = float(np.abs(amounts) @ numbers.rounding) + size * (self.axes.error + EPS * len(amounts))
        for _ in range(2):  # the second pass removes the rounding of the first
            vector -= (
                weights @ vector * problem.intercept + (self.axes.vectors @ (weights * vector)) @ self.axes.vectors
            )
        if not (norm := math.sqrt(weights @ vector**2)) > _DISTINCT * rounding:
            return self, None
        product = (vector @ self.residual - rounding * self.length - size * self.tilt) / (norm + rounding)
        usable = np.isfinite(numbers.factor)
        ridge = Columns.of(block, problem, moments, None if self.factors is None else self.factors[columns]).ridge
        steepest = float((ridge[usable] / numbers.factor[usable] / numbers.factor[usable]).max()) / problem.l1_ratio
        cut = Cut(float(product), 1 / (norm - 2 * rounding), 4 * rounding / norm, steepest)
        return replace(self, reference=vector / norm), cut
