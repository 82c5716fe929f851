"""The span of the intercept and the unpenalised columns, in a basis that is safe to compute with."""

import math
from dataclasses import dataclass

import numpy as np

from slores_ooc.blocks.moments import EPS
from slores_ooc.jit import vector_kernel
from slores_ooc.problem import exact
from slores_ooc.problem.objective import Problem

#: The next three are shares of a column's norm that the columns before it do not explain.
#: Below this, the column is replaced by that unexplained part, which keeps Hessians well conditioned.
_NEARLY_DEPENDENT = 1e-3
#: Below this, coefficients on the input's scale would cancel beyond float64, so the column is left out.
_UNUSABLE = 1e-11
#: Below this, what is left out is the rounding of the subtraction itself.
_ROUNDING = 64 * EPS
#: A row this many times the typical size counts for less when dependence is judged, or one cell would decide it.
_OUTLYING = 1e3
#: Added to the eigenvalues of a Hessian with a unit diagonal; smaller ones are mostly rounding.
_RIDGE = 1e-14
#: This many rows of a dozen vectors stay near the first-level cache.
_STRIP = 512
#: With fewer rows, NumPy's temporaries stay in the cache.
_WORTH_COMPILING = 4096


@dataclass(frozen=True)
class Span:
    #: Vectors x samples, starting with the intercept's if there is one. Typical non-zero entries are near 1.
    basis: np.ndarray
    #: Turns coefficients of the basis into the intercept followed by those of the unpenalised columns.
    to_original: np.ndarray
    #: The median of each unpenalised column; 0 without an intercept.
    centre: np.ndarray
    #: The unpenalised columns that were left out although they differ from the others by more than rounding.
    lost: tuple[int, ...] = ()
    #: Some column is nearly a combination of others, so its coefficient and theirs may cancel.
    delicate: bool = False

    @staticmethod
    def of(problem: Problem) -> "Span":
        n_ones = int(problem.intercept)
        if problem.unpenalised is None:
            return Span(_frozen(np.ones((n_ones, len(problem.weights)))), np.ones((1, n_ones)), np.empty(0))
        basis, recipes, centre = _scaled(problem)
        kept, lost, delicate = _separate(problem, basis, recipes)
        return Span(_frozen(basis[kept]), recipes[kept].T, centre, tuple(at - n_ones for at in lost), delicate)

    def coordinates(self, coef: np.ndarray) -> np.ndarray:
        """From rows of the unpenalised columns' coefficients to those of the basis, without the intercept's."""
        if not coef.size:
            return coef
        kept = self.to_original[1:].any(axis=1)
        square = self.to_original[1:][kept, len(self.basis) - np.count_nonzero(kept) :]
        return np.linalg.solve(square, coef[:, kept].T).T if kept.any() else coef[:, :0]

    def hessian(self, curvature: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """Over some rows, whose curvatures are given."""
        out = np.zeros((len(self.basis), len(self.basis)))
        if len(curvature) < _WORTH_COMPILING:
            return (self.basis[:, rows] * curvature) @ self.basis[:, rows].T
        _add_products(self.basis, rows.start or 0, curvature, np.empty(_STRIP), out)
        return out + np.tril(out, -1).T


@vector_kernel
def _add_products(basis: np.ndarray, first: int, curvature: np.ndarray, weighted: np.ndarray, out: np.ndarray) -> None:
    for top in range(0, len(curvature), _STRIP):
        own = curvature[top : top + _STRIP]
        for a in range(len(basis)):
            row = basis[a, first + top :]
            for i in range(len(own)):
                weighted[i] = own[i] * row[i]
            for b in range(a + 1):
                other = basis[b, first + top :]
                total = 0.0
                for i in range(len(own)):
                    total += weighted[i] * other[i]
                out[a, b] += total


def damped_inverse(hessian: np.ndarray, damping: float) -> np.ndarray:
    """A direction that separates its samples has next to no curvature; `damping` keeps steps along it short."""
    hessian = hessian + damping * np.eye(len(hessian))
    scale = 1 / np.sqrt(hessian.diagonal())
    values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
    vectors *= scale[:, None]
    return (vectors / (np.maximum(values, 0) + _RIDGE)) @ vectors.T


def _frozen(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values


def _unit_scale(values: np.ndarray) -> float:
    """A power of two, so that scaling is exact, that brings the median non-zero size near 1."""
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return 1.0
    # The floor keeps every scaled entry below 1e100, so that its square is finite, and the scale itself too.
    typical = max(_median(sizes), 1e-100 * float(sizes.max()), 1e-290)
    return math.ldexp(1.0, -math.frexp(typical)[1])


def _median(values: np.ndarray) -> float:
    """The lower one: a value that occurs, so that a dummy stays a dummy."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])


def _scaled(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The intercept and each centred, scaled column; each as a combination of 1 and the columns; the centres."""
    columns = np.asarray(problem.unpenalised)
    counted = problem.weights > 0
    n_ones = int(problem.intercept)
    basis = np.ones((n_ones + len(columns), len(counted)))
    recipes = np.eye(1 + len(columns))[1 - n_ones :]
    centre = np.array([_median(column[counted]) if problem.intercept else 0.0 for column in columns])
    for at, (column, middle) in enumerate(zip(columns, centre, strict=True), n_ones):
        basis[at] = np.where(counted, column - middle, 0)
        scale = _unit_scale(basis[at])
        basis[at] *= scale
        recipes[at] *= scale
        recipes[at, 0] = -middle * scale
    return basis, recipes, centre


def _separate(problem: Problem, basis: np.ndarray, recipes: np.ndarray) -> tuple[list[int], list[int], bool]:
    """Gram-Schmidt, applied only to the vectors that need it. Returns those to keep, those lost, and `delicate`."""
    largest = np.maximum(basis.max(axis=0), -basis.min(axis=0))
    root = np.sqrt(problem.weights) / np.maximum(largest / _OUTLYING, 1)
    rank = min(basis.shape)
    axes = np.empty((rank, basis.shape[1]))
    axis_recipes = np.empty((rank, recipes.shape[1]))
    kept: list[int] = []
    lost = []
    delicate = False

    def unexplained(at: int) -> tuple[np.ndarray, np.ndarray]:
        rest = basis[at] * root
        recipe = recipes[at]
        for _ in range(2):  # the second pass removes the rounding of the first
            amounts = axes[: len(kept)] @ rest
            rest = rest - amounts @ axes[: len(kept)]
            recipe = recipe - amounts @ axis_recipes[: len(kept)]
        return rest, recipe

    for at in range(len(basis)):
        rest, recipe = unexplained(at)
        size = np.linalg.norm(rest)
        whole = np.linalg.norm(basis[at] * root)
        if size <= _UNUSABLE * whole:
            if size > _ROUNDING * whole:
                lost.append(at)
            continue
        if size < _NEARLY_DEPENDENT * whole:
            # Computed afresh from the columns: the rounding in `rest` would point outside their span.
            vector = exact.combination(recipe, [1.0, *np.asarray(problem.unpenalised)]) * (problem.weights > 0)
            scale = _unit_scale(np.where(np.abs(vector) * root > _NEARLY_DEPENDENT * size / len(root), vector, 0))
            basis[at] = vector * scale
            recipes[at] = recipe * scale
            delicate = True
            rest, recipe = unexplained(at)
            size = np.linalg.norm(rest)
        axes[len(kept)] = rest / size
        axis_recipes[len(kept)] = recipe / size
        kept.append(at)
    return kept, lost, delicate
