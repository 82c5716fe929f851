"""Judge what a fit returned against the user's inputs. Uses none of the product.

An understated gap is always proved by a better model, evaluated in long double. So a failure of the referee's solver
can hide a finding, and is counted as `unsettled`, but cannot make one up.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tests.campaign.held_out import deviance_range
from tests.campaign.joint import objectives_of
from tests.campaign.objective import WIDE, Inputs
from tests.campaign.optimum import minimise

#: Of the null loss. The product works in float64, on sums of a few hundred terms.
ROUNDING = 1e-12
#: Of the sizes of a predictor's terms: a few hundred roundings.
PREDICTOR_ROUNDING = 1e-13
#: λ_max comes from the residuals of the empty model. One that is optimal up to ROUNDING has them within its root.
RESIDUAL_ERROR = ROUNDING**0.5
#: A larger gap leaves a fold's deviance too free to be worth a solve.
DECISIVE_GAP = 1e-6
#: A coefficient whose penalty is larger is no remnant of the referee's barrier, whose root a group at its limit gets.
NEEDED = 1e-6

KINDS = (
    "wrong discard",
    "understated gap",
    "false certificate",
    "uncertified",
    "wrong lambda_max",
    "wrong lambdas",
    "wrong classes",
    "wrong predictions",
    "wrong fold deviance",
    "silent drop",
    "suggested budget too small",
    "error",
)


class Finding(NamedTuple):
    kind: str
    detail: str


@dataclass
class Verdict:
    findings: list = field(default_factory=list)
    counts: Counter = field(default_factory=Counter)

    def find(self, kind, detail):
        self.findings.append(Finding(kind, detail))


class Referee:
    def __init__(self, case):
        self.case = case
        self.inputs = Inputs(case)
        self.objectives = self.inputs.objectives()
        #: In place of those, if the coefficients are tied.
        self.joint = objectives_of(self.inputs) if self.inputs.multinomial or self.inputs.groups is not None else None
        self.verdict = Verdict()

    def judge(self, run):
        """Add to the verdict."""
        path = run.path
        self._judge_lambda_max(path, run.screenings)
        self._judge_lambdas(path)
        if not len(path.lambdas) or not self._has_right_classes(path):
            return
        models = models_of(path)
        self._judge_flags(path)
        self._judge_discards(run, self._judge_gaps(path, models))
        self._judge_predictions(run.predictors, models)
        if not self.joint:
            self._judge_folds(path)
        lost = np.flatnonzero(self.objectives[0].columns.lost)
        if len(lost) and not run.warned:
            self.verdict.find("silent drop", f"the constant column {lost[0]} is left out without a warning")

    def _judge_lambda_max(self, path, screenings):
        low = high = 0
        for objective in self.joint or self.objectives:
            columns = objective.columns
            empty = objective.minimise(np.inf) if self.joint else minimise(objective, np.inf)
            if not empty.settled:
                self.verdict.counts["unsettled"] += 1
                return
            error = RESIDUAL_ERROR * np.sqrt(columns.weights @ columns.X**2)
            low = max(low, objective.levels(empty.point, -error).max())
            high = max(high, objective.levels(empty.point, error).max())
        for found in (path, *screenings):
            if not low <= found.lambda_max <= high:
                self.verdict.find("wrong lambda_max", f"{found.lambda_max:.9g} is not from {low:.9g} to {high:.9g}")

    def _judge_lambdas(self, path):
        arguments = self.case.arguments
        if "lambdas" in arguments:
            wanted = np.array(arguments["lambdas"])
        else:
            ratios = arguments.get("ratios") or np.geomspace(1, arguments["min_ratio"], arguments["n_lambdas"])
            wanted = np.array(ratios) * (path.lambda_max or 1)
        wanted = np.sort(wanted)[::-1][: len(path.lambdas) if path.stopped else None]
        if len(wanted) != len(path.lambdas) or not np.allclose(path.lambdas, wanted, rtol=ROUNDING, atol=0):
            self.verdict.find("wrong lambdas", f"{path.lambdas.tolist()} instead of {wanted.tolist()}")

    def _has_right_classes(self, path):
        classes, positive = path.classes.tolist(), self.case.arguments["positive"]
        if positive is None:
            right = classes == self.inputs.classes.tolist()
        else:
            right = len(classes) == 2 and str(classes[1]) == str(positive)
        if not right:
            self.verdict.find("wrong classes", str(classes))
        return right

    def _judge_flags(self, path):
        tol = self.case.arguments["tol"]
        fold_gaps = path.cv.gap.max(axis=1) if self.case.folds else np.zeros(len(path.gap))
        for index, (converged, gap, fold_gap) in enumerate(zip(path.converged, path.gap, fold_gaps, strict=True)):
            detail = f"λ {index} has gap {gap:.3g} and fold gap {fold_gap:.3g} at tol {tol:g}"
            if not converged:
                self.verdict.find("uncertified", detail)
            elif not (gap <= tol and fold_gap <= tol):
                self.verdict.find("false certificate", detail)

    def _judge_gaps(self, path, models):
        """Returns lambdas x features: whether some optimum that the referee settled uses the feature."""
        objectives, needed = self.joint or self.objectives, np.zeros(models.shape[1:], bool)
        for number, (objective, own) in enumerate(zip(objectives, np.split(models, len(objectives)), strict=True)):
            for index, lam in enumerate(path.lambdas):
                point = np.array([objective.columns.centred(model[index]) for model in own])
                point = point if self.joint else point[0]
                best = objective.minimise(lam, point) if self.joint else minimise(objective, lam, point)
                excess = float(objective.value(point, lam) - objective.value(best.point, lam)) / objective.null_loss
                self.verdict.counts["models"] += 1
                self.verdict.counts["tied models"] += bool(self.joint)
                self.verdict.counts["unsettled"] += not best.settled
                if not max(excess, 0) <= path.gap[index] + ROUNDING:
                    detail = f"λ {index}, model {number} has gap {path.gap[index]:.3g} and excess {excess:.3g}"
                    self.verdict.find("understated gap", detail)
                penalties = lam * objective.columns.lasso * np.abs(np.atleast_2d(best.point))
                needed[index] |= best.settled & (penalties > NEEDED).any(axis=0)
        return needed[:, : self.case.X.shape[1]]

    def _judge_discards(self, run, needed):
        for index, own in enumerate(needed):
            if run.path.kept[index] < own.sum():
                self.verdict.find("wrong discard", f"λ {index} of the fit keeps {run.path.kept[index]} of {own.sum()}")
            for screening in run.screenings:
                lost = np.setdiff1d(np.flatnonzero(own), screening.kept[index])
                self.verdict.counts["discards"] += len(own) - len(screening.kept[index])
                if len(lost):
                    self.verdict.find("wrong discard", f"λ {index}: {screening.rule} discards {lost.tolist()}")

    def _judge_predictions(self, predictors, models):
        inputs = self.inputs
        used = np.flatnonzero(models.any(axis=(0, 1)))
        design, models = inputs.design[:, used], models[:, :, used]
        offset = inputs.offset[:, None, None]
        expected = np.einsum("ij,klj->ilk", design.astype(WIDE), models.astype(WIDE)) + offset
        sizes = np.abs(design) + inputs.weights @ np.abs(design)  # a fill value rounds like the terms of its mean
        allowed = PREDICTOR_ROUNDING * (np.einsum("ij,klj->ilk", sizes, np.abs(models)) + np.abs(offset))
        errors = np.abs(predictors.reshape(expected.shape) - expected).astype(float)
        if (wrong := ~(errors <= allowed)).any():
            rows = np.count_nonzero(wrong.any(axis=(1, 2)))
            self.verdict.find("wrong predictions", f"{rows} rows are off, by up to {errors[wrong].max():.3g}")

    def _judge_folds(self, path):
        for number, (train, test) in enumerate(self.case.folds):
            decisive = np.flatnonzero(path.cv.gap[:, number] <= DECISIVE_GAP)
            objectives = self.inputs.objectives(train)
            starts = [None] * len(objectives)
            for index in decisive:
                lam, gap = path.lambdas[index], path.cv.gap[index, number]
                optima = [minimise(one, lam, start) for one, start in zip(objectives, starts, strict=True)]
                starts = [optimum.point for optimum in optima]
                if not all(optimum.settled for optimum in optima):
                    self.verdict.counts["unsettled"] += 1
                    continue
                excesses = [(max(gap, 0) + ROUNDING) * objective.null_loss for objective in objectives]
                limits = deviance_range(self.inputs, objectives, starts, lam, excesses, test)
                self.verdict.counts["folds not unique" if limits is None else "folds"] += 1
                deviance = path.cv.folds("deviance")[index, number]
                if limits and not limits[0] * (1 - ROUNDING) <= deviance <= limits[1] * (1 + ROUNDING):
                    detail = f"λ {index}, fold {number} has {deviance:.9g}, not {limits[0]:.9g} to {limits[1]:.9g}"
                    self.verdict.find("wrong fold deviance", detail)


def models_of(path):
    """Models x lambdas x (features, covariates, intercept)."""
    several = len(path.classes) > 2
    coef = np.array([matrix.toarray() for matrix in (path.coef if several else [path.coef])])
    shape = (*coef.shape[:2], -1)
    return np.concatenate([coef, np.reshape(path.covariate_coef, shape), np.reshape(path.intercept, shape)], axis=2)
