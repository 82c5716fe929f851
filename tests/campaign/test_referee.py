"""The referee agrees with a cone solver, and catches results that were doctored."""

import copy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.campaign import trial
from tests.campaign.cases import draw
from tests.campaign.held_out import MAX_MOVE, predictor_radius
from tests.campaign.joint import objectives_of
from tests.campaign.objective import Inputs
from tests.campaign.optimum import minimise
from tests.campaign.options import OPTIONS, plain_value
from tests.campaign.product import runs
from tests.campaign.referee import Referee
from tests.tied_truth import TiedTruth
from tests.truth import Truth

PLAIN = {name: plain_value(name) for name in OPTIONS} | {"columns": 60}


def plain_case(**options):
    return draw(0, **PLAIN | options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"standardize": True, "weights": "zeros", "factors": "varied", "l1_ratio": 0.5, "constant_columns": True},
        {"fit_intercept": False, "offset": "large", "covariates": "collinear", "copies": True},
        {"covariates": "one-class reference", "weights": "varied", "correlated": True},
    ],
)
def test_the_optimum_is_that_of_the_cone_solver(options):
    case, lam = plain_case(**options), 0.02
    shared = ("standardize", "sample_weight", "offset", "covariates", "penalty_factor", "l1_ratio", "fit_intercept")
    truth = Truth(case.X, case.y, **{name: case.arguments[name] for name in shared})
    (objective,) = Inputs(case).objectives()
    best = minimise(objective, lam)
    assert best.settled and objective.null_loss == pytest.approx(truth.null)
    assert float(objective.value(best.point, lam)) == pytest.approx(truth.solve(lam)[0], abs=1e-8)


TIED = [
    {"feature_groups": "scattered", "offset": "small", "factors": "varied", "l1_ratio": 0.5},
    {"classes": 3, "multi_class": "multinomial", "covariates": "gaussian", "weights": "varied"},
    {"classes": 4, "multi_class": "grouped", "standardize": True, "copies": True},
]


@pytest.mark.parametrize("options", TIED)
def test_the_tied_optimum_is_that_of_the_cone_solver(options):
    case, lam = plain_case(**options), 0.03
    shared = ("standardize", "sample_weight", "offset", "covariates", "penalty_factor", "l1_ratio", "feature_groups")
    arguments = {name: case.arguments[name] for name in (*shared, "multi_class")}
    truth = TiedTruth(case.X, np.unique(case.y, return_inverse=True)[1], **arguments)
    (objective,) = objectives_of(Inputs(case))
    best = objective.minimise(lam)
    assert best.settled and float(objective.value(best.point, lam)) == pytest.approx(truth.solve(lam)[0], abs=1e-8)


@pytest.mark.parametrize("options", TIED)
def test_a_doctored_tied_model_is_caught(options, tmp_path):
    case = plain_case(**options, tol=1e-10)
    run = fitted(case, tmp_path)
    assert not kinds_found(case, run)
    (run.path.coef[0] if "classes" in options else run.path.coef).data[:] *= 1.001
    assert "understated gap" in kinds_found(case, run)


@pytest.mark.parametrize("groups", [None, "scattered"])
def test_a_wrong_discard_is_caught(groups, tmp_path):
    case = plain_case(feature_groups=groups)
    run = fitted(case, tmp_path)
    run.screenings[0].kept = [np.setdiff1d(kept, run.path.coef[-1].indices[:1]) for kept in run.screenings[0].kept]
    assert kinds_found(case, run) == {"wrong discard"}


def test_a_huge_cell_does_not_stall_the_solver():
    """Its row has no loss at the optimum, whether the cell is 1e4 or 1e15."""
    case, values = plain_case(huge_cell="agrees"), []
    cell = np.unravel_index(np.abs(case.X).argmax(), case.X.shape)
    for size in 1e4, 1e15:
        case.X[cell] = np.sign(case.X[cell]) * size
        (objective,) = Inputs(case).objectives()
        best = minimise(objective, 0.02)
        assert abs(best.point[cell[1]]) > 0.1
        values.append(float(objective.value(best.point, 0.02)))
    assert values[0] == pytest.approx(values[1], abs=1e-13)


def test_predictions_count_as_free_where_covariates_separate_a_class():
    """A parabola in the year can narrow without end around the only positive row."""
    case = plain_case(covariates="years", rows=30)
    radii = []
    for labels in case.y, np.arange(len(case.y)) == 0:
        (objective,) = Inputs(replace(case, y=labels)).objectives()
        radii.append(predictor_radius(objective, minimise(objective, 1).point, 1, 1e-14).max())
    assert radii[0] < 1e-4 and radii[1] > MAX_MOVE


def fitted(case, folder):
    """A run whose path is a plain copy of the public attributes, free to be changed."""
    (run,) = runs(case, folder)
    names = (
        "lambdas",
        "lambda_max",
        "classes",
        "coef",
        "intercept",
        "covariate_coef",
        "gap",
        "converged",
        "stopped",
        "kept",
    )
    path = SimpleNamespace(**{name: copy.deepcopy(getattr(run.path, name)) for name in names})
    if run.path.cv:
        deviance = run.path.cv.folds("deviance").copy()
        path.cv = SimpleNamespace(gap=run.path.cv.gap.copy(), folds=lambda metric: deviance)
    return replace(run, path=path)


def kinds_found(case, run):
    referee = Referee(case)
    referee.judge(run)
    return {finding.kind for finding in referee.verdict.findings}


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    case = plain_case(classes=3, folds="given", covariates="gaussian", missing="mean", standardize=True, tol=1e-10)
    run = fitted(case, tmp_path_factory.mktemp("honest"))
    assert not kinds_found(case, run)
    return case, run


@pytest.mark.parametrize(
    ("kind", "values", "change"),
    [
        ("understated gap", lambda run: run.path.coef[2].data, lambda old: old * 1.001),
        ("understated gap", lambda run: run.path.intercept[1], lambda old: old + 1e-4),
        ("understated gap", lambda run: run.path.covariate_coef[0, -1], lambda old: old + 1e-4),
        ("understated gap", lambda run: run.path.gap, lambda old: np.nan),
        ("false certificate", lambda run: run.path.gap, lambda old: 2e-10),
        ("false certificate", lambda run: run.path.cv.gap[-1], lambda old: 2e-10),
        ("uncertified", lambda run: run.path.converged, lambda old: False),
        ("wrong lambdas", lambda run: run.path.lambdas, lambda old: old * 1.001),
        ("wrong classes", lambda run: run.path.classes, lambda old: old + 1),
        ("wrong predictions", lambda run: run.predictors[-1, -1], lambda old: old + 1e-9),
        ("wrong fold deviance", lambda run: run.path.cv.folds("deviance")[-1], lambda old: old * 1.002),
        ("wrong fold deviance", lambda run: run.path.cv.folds("deviance")[-1], lambda old: old * 0.998),
    ],
)
def test_one_doctored_number_is_caught(honest, kind, values, change):
    case, run = honest[0], copy.deepcopy(honest[1])
    deviance = run.path.cv.folds("deviance").copy()
    run.path.cv.folds = lambda metric: deviance
    doctored = values(run)
    doctored[-1] = change(doctored[-1])
    assert kind in kinds_found(case, run)


@pytest.mark.parametrize("factor", [0.9999, 1.0001])
def test_a_wrong_lambda_max_is_caught(honest, factor):
    case, run = honest[0], copy.deepcopy(honest[1])
    run.path.lambda_max *= factor
    assert "wrong lambda_max" in kinds_found(case, run)


def test_a_model_that_is_optimal_without_one_column_is_caught(tmp_path):
    case = plain_case(grid="lambdas")
    factors = np.ones(case.X.shape[1])
    factors[fitted(case, tmp_path).path.coef[-1].indices[0]] = np.inf
    blind = replace(case, arguments=case.arguments | {"penalty_factor": factors})
    run = fitted(blind, tmp_path)
    assert not kinds_found(blind, run)
    assert "understated gap" in kinds_found(case, run)


def test_a_constant_column_that_is_dropped_in_silence_is_caught(tmp_path):
    case = plain_case(constant_columns=True, standardize=True, fit_intercept=False)
    run = fitted(case, tmp_path)
    assert kinds_found(case, replace(run, warned=[])) == {"silent drop"}
    assert not kinds_found(case, replace(run, warned=["a constant column is left out"]))


def test_a_second_budget_stop_and_an_exception_are_findings(monkeypatch):
    def failing(case, folder):
        (run,) = runs(case, folder)
        yield from [replace(run, path=replace(run.path, stopped="about --memory 1MB should do"))] * 2
        raise ZeroDivisionError

    monkeypatch.setattr(trial, "runs", failing)
    kinds = {finding.kind for finding in trial.try_case(plain_case()).findings}
    assert kinds == {"suggested budget too small", "error"}
