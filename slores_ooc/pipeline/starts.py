"""What every round starts from: the losses, their empty models, and the best guess so far for each λ."""

from typing import NamedTuple

import numpy as np

from slores_ooc.pipeline.study import Study
from slores_ooc.problem import Problem
from slores_ooc.problem.span import Span
from slores_ooc.solver.loss import Loss
from slores_ooc.solver.path import Solution, empty_model


class Start(NamedTuple):
    """Of one problem."""

    #: 0 for all rows, then one for each fold. The classes of one set share their weights.
    row_set: int
    span: Span
    loss: Loss
    empty: Solution
    #: The dual point of the empty model.
    residual: np.ndarray

    @staticmethod
    def of(problem: Problem, row_set: int, span: Span) -> "Start":
        loss = Loss(problem, span)
        return Start(row_set, span, loss, *empty_model(loss))


class Starts:
    def __init__(self, study: Study) -> None:
        found = [Start.of(one, at // study.n_models, study.span_of(at)) for at, one in enumerate(study.problems)]
        #: Problems x samples.
        self.residuals = np.array([start.residual for start in found])
        self.each = [start._replace(residual=row) for start, row in zip(found, self.residuals, strict=True)]
        #: Models x (the intercept, then the unpenalised columns), of the empty models on all rows.
        self.unpenalised = np.array([one.span.to_original @ one.empty.free for one in found[: study.n_models]])
        #: By problem and λ index, with the data's own column numbers.
        self.guesses: dict[tuple[int, int], Solution] = {}
