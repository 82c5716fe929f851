"""Two ways to solve the linear systems of `joint.py`: on the Hessian itself, or by conjugate gradients.

Both work on coefficients times their L1 penalties, in which every group's limit is the unit ball.
"""

from typing import NamedTuple

import numpy as np

from slores_ooc.jit import vector_kernel
from slores_ooc.solver.multinomial.hessian import hessian_of_classes
from slores_ooc.solver.multinomial.metric import ClassMetric
from slores_ooc.solver.penalty import Penalty
from slores_ooc.solver.steps.hessian import hessian_of
from slores_ooc.solver.steps.quadratic import Quadratic

#: With dependent columns, a ridge this small gives a long step along the dependency, which drops one of them.
_DEPENDENCY_RIDGE = 1e-11
#: Conjugate gradients need one above the rounding of their products, which may be in float32.
_ITERATIVE_RIDGES = {np.float32: 1e-5, np.float64: 1e-9}
#: Less of a column's curvature than this share is what the subtraction of its mean's has left.
_CANCELLED = 1e-12
#: The signs may yet change, so a system is solved no further than to this share of its right side.
_FORCING = 0.1
#: The Python of one product takes as long as this many entries.
PRODUCT_OVERHEAD = 200_000


class Stiffness(NamedTuple):
    """A symmetric matrix that is, within each group, diag(`diagonal`) + `amount` u uᵀ."""

    diagonal: np.ndarray
    #: Per coefficient: its group's amount, its part of the unit vector u, and its group.
    amount: np.ndarray
    unit: np.ndarray
    group: np.ndarray

    def times(self, vector: np.ndarray) -> np.ndarray:
        out = self.diagonal * vector
        if len(self.group):
            _add_rank_ones(self.amount, self.unit, self.group, vector, out)
        return out

    def inverse_with(self, diagonal: np.ndarray) -> "Stiffness":
        """The inverse after adding a positive diagonal, by the formula of Sherman and Morrison."""
        inverse = 1 / (self.diagonal + diagonal)
        if not len(self.group):
            return self._replace(diagonal=inverse)
        left = np.bincount(self.group, self.unit**2 * (self.diagonal + self.amount + diagonal) * inverse)
        return Stiffness(inverse, -self.amount / left[self.group], self.unit * inverse, self.group)

    def matrix(self) -> np.ndarray:
        out = np.diag(self.diagonal)
        if len(self.group):
            out += np.outer(self.amount * self.unit, self.unit) * (self.group == self.group[:, None])
        return out


@vector_kernel
def _add_rank_ones(
    amount: np.ndarray, unit: np.ndarray, group: np.ndarray, vector: np.ndarray, out: np.ndarray
) -> None:
    totals = np.zeros(group.max() + 1)
    for at in range(len(out)):
        totals[group[at]] += unit[at] * vector[at]
    for at in range(len(out)):
        out[at] += amount[at] * unit[at] * totals[group[at]]


class Explicit:
    def __init__(self, model: Quadratic) -> None:
        hessian = hessian_of(model) if model.loss.n_classes == 1 else hessian_of_classes(model)
        self._hessian = hessian / model.penalty.l1 / model.penalty.l1[:, None]
        self.diagonal = np.maximum(self._hessian.diagonal(), 1e-200)

    def times(self, step: np.ndarray) -> np.ndarray:
        return self._hessian @ step

    def solve(self, part: np.ndarray, stiffness: Stiffness, pull: np.ndarray, accuracy: float) -> np.ndarray | None:
        from scipy.linalg import lapack

        scale = 1 / np.sqrt(self.diagonal[part] + stiffness.diagonal)
        system = (self._hessian.take(part, axis=0).take(part, axis=1) + stiffness.matrix()) * scale * scale[:, None]
        ridge = _DEPENDENCY_RIDGE * self.diagonal[part] * scale**2
        while ridge.min() < 1:  # rounding may have left the Hessian a little indefinite
            _, step, failed = lapack.dposv(system + np.diag(ridge), pull * scale)
            if not failed:
                return step * scale
            ridge = 100 * ridge + 1e-15
        return None


class Iterative:
    """It gives up after `most_products`."""

    def __init__(self, model: Quadratic, most_products: float, most_cells: int) -> None:
        has_metric = model.loss.n_classes > 1 and model.block.is_sparse and isinstance(model.penalty, Penalty)
        self._metric = ClassMetric(model, most_cells) if has_metric else None
        self._model = model
        self._most_products = most_products
        self.products = 0
        curvature = model.point.curvature
        first, second = model.products.moments(model.columns, model.shift, curvature)
        totals = np.atleast_1d(curvature.sum(axis=-1))[model.columns % model.loss.n_classes]
        centring = first * first / np.maximum(totals, 1e-300) * model.loss.problem.intercept
        diagonal = np.maximum(second - centring, _CANCELLED * second)
        self.diagonal = np.maximum(diagonal / model.penalty.l1 / model.penalty.l1, 1e-200)

    def _times(self, columns: np.ndarray, l1: np.ndarray, step: np.ndarray) -> np.ndarray:
        model = self._model
        self.products += 1
        move = model.products.combine(columns, model.shift, step / l1, model.precision)
        return model.products.correlate(columns, model.shift, model.loss.bent(model.point, move)) / l1

    def times(self, step: np.ndarray) -> np.ndarray:
        return self._times(self._model.columns, self._model.penalty.l1, step)

    def solve(self, part: np.ndarray, stiffness: Stiffness, pull: np.ndarray, accuracy: float) -> np.ndarray | None:
        if self.products >= self._most_products:
            return None
        columns = self._model.columns[part]
        l1 = self._model.penalty.l1[part]
        diagonal = self.diagonal[part]
        stiffness = stiffness._replace(
            diagonal=stiffness.diagonal + _ITERATIVE_RIDGES[self._model.precision] * diagonal
        )
        inverse = stiffness.inverse_with(diagonal)
        factors = self._metric and self._metric.factorised(part, stiffness.diagonal)

        def preconditioned(vector: np.ndarray) -> np.ndarray:
            out = inverse.times(vector)
            if factors:
                factors.solve(vector, out)
            return out

        step = np.zeros(len(part))
        rest = pull.copy()
        direction = preconditioned(pull)
        size = float(rest @ direction)
        enough = _FORCING**2 * size
        while size > enough and self.products < self._most_products:
            bend = self._times(columns, l1, direction) + stiffness.times(direction)
            if not (curvature := float(direction @ bend)) > 0:
                break
            step += size / curvature * direction
            rest -= size / curvature * bend
            if _largest_norm(rest, stiffness.group) < accuracy / 2:
                break
            turned = preconditioned(rest)
            size_before = size
            size = float(rest @ turned)
            direction = turned + size / size_before * direction
        return step


def _largest_norm(values: np.ndarray, group: np.ndarray) -> float:
    return float(np.sqrt(np.bincount(group, values * values).max()) if len(group) else np.abs(values).max())
