"""The multinomial loss as a function of the predictors, with the methods of `solver/loss.py`.

A sample's margin is the log odds of its own class against all others together. In terms of that, the loss and the
bounds of `Point` are those of two classes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from slores_ooc.problem.objective import Problem
from slores_ooc.problem.softmax import Classes, Curvature, null_loss_of
from slores_ooc.problem.span import Span
from slores_ooc.solver.loss import DAMPING, LEFTOVER_COST, OUTLIER, SATURATED, Loss, Point


class MultinomialLoss(Loss):
    """The coefficients of `free` come class after class."""

    def __init__(self, problems: Sequence[Problem], span: Span) -> None:
        super().__init__(problems[0], span)
        self.null_loss = null_loss_of(problems)
        self.n_classes = len(problems)
        self.only_intercept = False
        self._classes = Classes.of(problems)
        self._own = self._classes.own
        self._fixed_class = int(self._classes.shares.argmax())
        #: The last curvature that was needed in float32, and that copy.
        self._narrowed: tuple[Any, Any] = None, None

    def start(self) -> np.ndarray:
        coef = np.zeros((self.n_classes, len(self.free)))
        coef[:, : int(self.problem.intercept)] = np.log(self._classes.shares)[:, None]
        return coef.reshape(-1)

    def combine(self, coef: np.ndarray) -> np.ndarray:
        table = coef.reshape(self.n_classes, len(self.free))
        return table if self.problem.intercept and len(self.free) == 1 else table @ self.free

    def on_input_scale(self, coef: np.ndarray) -> np.ndarray:
        """They sum to zero over the classes."""
        table = coef.reshape(self.n_classes, len(self.free))
        return (table - table.mean(axis=0)) @ self.span.to_original.T

    def length(self, point: Point, move: np.ndarray, short: float) -> float:
        """The most that a move shifts the odds of any class against a sample's own, if the sample feels that."""
        longest = float(np.ptp(move, axis=0).max())
        if longest <= short:
            return longest
        move = np.broadcast_to(move, point.predictor.shape)
        move = move - move[self._own]
        lowest_margin = point.predictor[self._own] - point.predictor - np.maximum(move, 0)
        feels = (self.problem.weights > 0) & ~(lowest_margin > SATURATED)
        return float(np.where(feels, np.abs(move), 0).max())

    def _products(self, vectors: np.ndarray) -> np.ndarray:
        if self.problem.intercept and len(self.free) == 1:
            return vectors.sum(axis=1).astype(float)
        return (vectors @ self.free.T).reshape(-1)

    def following(self, point: Point, move: np.ndarray) -> np.ndarray:
        return point.inverse @ self._products(point.coupled.times(move))

    def bent(self, point: Point, move: np.ndarray) -> np.ndarray:
        """It writes over `move`."""
        curvature = point.coupled
        if move.dtype == np.float32:
            if self._narrowed[0] is not curvature:
                self._narrowed = curvature, curvature.narrowed()
            curvature = self._narrowed[1]
        bent = curvature.times(move)
        if not len(self.free):
            return bent
        move -= self.combine(point.inverse @ self._products(bent)).astype(move.dtype)
        return curvature.times(move, bent)

    def _against(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How the other classes share a sample's chance of being mistaken, and its margin."""
        others = predictor - predictor[self._own]
        others[self._own] = -np.inf
        largest = others.max(axis=0)
        others -= largest
        total = np.exp(others, out=others).sum(axis=0)
        others /= total
        return others, -largest - np.log(total)

    def value(self, predictor: np.ndarray, move: np.ndarray | None = None, share: float = 1.0) -> float:
        margin = self._against(predictor if move is None else predictor + share * move)[1]
        return float(self.problem.weights @ np.logaddexp(0, -margin))

    def wrong_and_right(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        chances, margin = self._against(predictor)
        decay = np.exp(-np.abs(margin))
        wrong, right = (np.where(side, decay, 1) / (1 + decay) for side in (margin >= 0, margin < 0))
        chances *= -wrong * self.problem.weights
        chances[self._own] = wrong * self.problem.weights
        return wrong, right, chances

    def at(self, predictor: np.ndarray, caution: float = 0.0) -> Point:
        weights = self.problem.weights
        chances, margin = self._against(predictor)
        decay = np.exp(-np.abs(margin))
        is_outlier = margin < -OUTLIER
        wrong, right = (np.where(side, decay, 1) / (1 + decay) for side in (margin >= 0, margin < 0))
        odds = float(weights @ np.where(is_outlier, 0, np.exp(-np.maximum(margin, -OUTLIER))))
        outliers = float(weights @ np.where(is_outlier, decay - margin, 0))
        chances *= wrong
        residual = chances * -weights
        chances[self._own] = right
        residual[self._own] = weights * wrong
        if caution:
            chances += caution * (predictor[self._own] - predictor < SATURATED)
            chances /= chances.sum(axis=0)
        coupled = Curvature.of(chances, weights)
        inverse = coupled.free_inverse(self.span, self._fixed_class, DAMPING * self.null_loss)
        gradient = self._products(residual)
        step = inverse @ gradient
        dual = residual - coupled.times(np.zeros(predictor.shape) + self.combine(step))
        confined = np.minimum(dual, 0)
        confined[self._own] = 0
        confined[self._own] = np.minimum(-confined.sum(axis=0), weights)
        tilt = 2 * float(gradient @ step) + LEFTOVER_COST * float(np.abs(self._products(confined)).sum())
        return Point(predictor, residual, coupled.diagonal, inverse, step, dual, odds, outliers, tilt, coupled)
