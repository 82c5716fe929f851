"""The multinomial loss, which couples the problems of all classes. Its arrays are classes x samples.

At probabilities p, a sample's Hessian is its weight times diag(p) - p pᵀ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from slores_ooc.jit import vector_kernel
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.span import Span, damped_inverse

#: Values of a strip of samples that are held at a time while a Hessian is summed: 1 MB.
STRIP_VALUES = 1 << 17
#: This many samples of a few dozen classes stay in the cache between two passes.
_CACHED_ROWS = 512


class Classes(NamedTuple):
    #: Per sample, its class.
    codes: np.ndarray
    #: Of the weight.
    shares: np.ndarray

    @staticmethod
    def of(problems: Sequence[Problem]) -> "Classes":
        codes = np.zeros(len(problems[0].sign), np.int64)
        for code, problem in enumerate(problems):
            codes[problem.sign > 0] = code
        return Classes(codes, np.bincount(codes, problems[0].weights, len(problems)))

    @property
    def own(self) -> tuple[np.ndarray, np.ndarray]:
        """Indexes each sample's entry for its own class."""
        return self.codes, np.arange(len(self.codes))


def null_loss_of(problems: Sequence[Problem]) -> float:
    """Of one problem, or of several that share the multinomial loss."""
    if len(problems) == 1:
        return problems[0].null_loss
    shares = Classes.of(problems).shares
    return -float(shares @ np.log(shares))


class Curvature(NamedTuple):
    chances: np.ndarray
    weights: np.ndarray
    #: Per sample, its likeliest class. Only that one's 1 - p can cancel, so sums are taken from its side.
    top: np.ndarray
    #: w p (1 - p).
    diagonal: np.ndarray

    @staticmethod
    def of(chances: np.ndarray, weights: np.ndarray) -> "Curvature":
        top = np.empty(len(weights), np.int64)
        diagonal = np.empty_like(chances)
        _diagonal(chances, weights, top, diagonal)
        return Curvature(chances, weights, top, diagonal)

    def times(self, move: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """`out` may be `move` itself."""
        out = np.empty_like(move) if out is None else out
        _times(self.chances, self.weights, self.top, move, out)
        return out

    def narrowed(self) -> "Curvature":
        """For moves in float32."""
        return self._replace(chances=self.chances.astype(np.float32), weights=self.weights.astype(np.float32))

    def between(self, vectors: np.ndarray, classes: np.ndarray, rows: slice) -> np.ndarray:
        """The Hessian over some rows, for coefficients that each move one class by one of the `vectors`."""
        weighted = vectors * self.chances[classes, rows]
        weighted *= np.sqrt(self.weights[rows])
        out = -(weighted @ weighted.T)
        for code in np.unique(classes).tolist():
            own = np.flatnonzero(classes == code)
            out[np.ix_(own, own)] = (vectors[own] * self.diagonal[code, rows]) @ vectors[own].T
        return out

    def free_inverse(self, span: Span, fixed_class: int, damping: float) -> np.ndarray:
        """Of the Hessian of all unpenalised coefficients, class after class.

        Moving every class alike changes nothing, so one class stays where it is.
        """
        n_classes, n_rows = self.chances.shape
        classes, vectors = np.divmod(np.arange(n_classes * len(span.basis)), max(len(span.basis), 1))
        moving = np.flatnonzero(classes != fixed_class)
        hessian = np.zeros((len(moving), len(moving)))
        height = max(STRIP_VALUES // max(len(moving), 1), 1)
        for top in range(0, n_rows, height):
            rows = slice(top, top + height)
            hessian += self.between(span.basis[vectors[moving], rows], classes[moving], rows)
        out = np.zeros((len(classes), len(classes)))
        out[np.ix_(moving, moving)] = damped_inverse(hessian, damping)
        return out


@vector_kernel
def _diagonal(chances: np.ndarray, weights: np.ndarray, top: np.ndarray, out: np.ndarray) -> None:
    largest = chances[0].copy()
    others = np.zeros(len(weights))
    for i in range(len(weights)):
        top[i] = 0
    for k in range(len(chances)):
        for i in range(len(weights)):
            chance = chances[k, i]
            out[k, i] = weights[i] * chance * (1 - chance)
            others[i] += min(chance, largest[i]) if k else 0.0
            top[i] = k if chance > largest[i] else top[i]
            largest[i] = max(chance, largest[i])
    for i in range(len(weights)):
        out[top[i], i] = weights[i] * largest[i] * others[i]


@vector_kernel
def _times(chances: np.ndarray, weights: np.ndarray, top: np.ndarray, move: np.ndarray, out: np.ndarray) -> None:
    origin = np.empty(_CACHED_ROWS, out.dtype)
    mean = np.empty(_CACHED_ROWS, out.dtype)
    for first in range(0, len(weights), _CACHED_ROWS):
        own_weights = weights[first:]
        count = min(_CACHED_ROWS, len(weights) - first)
        for i in range(count):
            origin[i] = move[top[first + i], first + i]
            mean[i] = 0
        for k in range(len(chances)):
            own_chances = chances[k, first:]
            own_move = move[k, first:]
            for i in range(count):
                mean[i] += own_chances[i] * _less(own_move[i], origin[i])
        for k in range(len(chances)):
            own_chances = chances[k, first:]
            own_move = move[k, first:]
            own_out = out[k, first:]
            for i in range(count):
                own_out[i] = own_weights[i] * own_chances[i] * _less(_less(own_move[i], origin[i]), mean[i])


@register_jitable(fastmath=False)
def _less(value: float, other: float) -> float:
    """Not to be reordered with the sums around it."""
    return value - other
