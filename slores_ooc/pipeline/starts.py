"""What every round starts from: the losses, their empty models, and the best guess so far for each λ."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slores_ooc.pipeline.origins import empty_origin
from slores_ooc.pipeline.study import Study
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.span import Span
from slores_ooc.screening.regions import Origin
from slores_ooc.solver.loss import Loss
from slores_ooc.solver.multinomial.loss import MultinomialLoss
from slores_ooc.solver.solution import Solution, empty_model


class Start(NamedTuple):
    """Of one objective."""

    problems: Sequence[Problem]
    #: 0 for all rows, then one for each fold. The classes of one set share their weights.
    row_set: int
    loss: Loss
    empty: Solution
    #: The dual point of the empty model, as problems x samples.
    residuals: np.ndarray

    @staticmethod
    def of(problems: Sequence[Problem], row_set: int, span: Span) -> "Start":
        loss = Loss(problems[0], span) if len(problems) == 1 else MultinomialLoss(problems, span)
        empty, dual = empty_model(loss)
        return Start(problems, row_set, loss, empty, np.atleast_2d(dual))

    def origin(self) -> Origin:
        residual = self.residuals if len(self.problems) > 1 else self.residuals[0]
        return empty_origin(self.loss, np.asarray(self.empty.free), residual)


class Starts:
    def __init__(self, study: Study) -> None:
        size = study.objectives_per_set
        found = [Start.of(own, at // size, study.spans[at // size]) for at, own in enumerate(study.objectives)]
        #: Problems x samples.
        self.residuals = np.concatenate([start.residuals for start in found])
        views = np.split(self.residuals, len(found))
        self.each = [start._replace(residuals=own) for start, own in zip(found, views, strict=True)]
        #: Models x (the intercept, then the unpenalised columns), of the empty models on all rows.
        self.unpenalised = np.concatenate([one.loss.on_input_scale(np.asarray(one.empty.free)) for one in found[:size]])
        #: By problem and λ index, with the data's own column numbers.
        self.guesses: dict[tuple[int, int], Solution] = {}
