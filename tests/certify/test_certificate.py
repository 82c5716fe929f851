"""The certificate against a solver that lies: whatever it is given, its gap is never below the true excess."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import slores_ooc as so
from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import measure
from slores_ooc.certify.certificate import Allowance, Certificate
from slores_ooc.certify.claim import Claim
from slores_ooc.problem.columns import Columns
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.span import Span
from slores_ooc.solver import loss, newton, path
from tests.samples import make
from tests.truth import Truth

ROOMY = Allowance(scratch=10**7, duals=10**7, rank=16)


def certificate_for(truth, sparse=False, allowance=ROOMY, tol=1e-6):
    problem = Problem(
        truth.b.astype(np.int8),
        truth.w,
        truth.offset,
        None if truth.covariates is None else np.ascontiguousarray(truth.Z.T),
        truth.fit_intercept,
        truth.standardize,
        truth.l1_ratio,
    )
    block = Block.of(sp.csc_matrix(truth.X) if sparse else truth.X)
    data = Columns.of(block, problem, measure(block, truth.w, truth.w[None]), truth.penalty_factor)
    return Certificate([problem], Span.of(problem), data, tol, allowance)


def judge(certificate, claim, dual=None):
    certificate.submit(0, [claim], dual)
    certificate.examine(range(1), 1)
    certificate.cover(0)
    return certificate.verdict(0)


def claim_of(fitted):
    row = fitted.coef[0]
    return Claim(fitted.lambdas[0], row.indices.astype(int), row.data, fitted.intercept[0], fitted.covariate_coef[0])


def predictor_of(truth, claim):
    return truth.X[:, claim.columns] @ claim.coef + claim.intercept + truth.Z @ claim.unpenalised + truth.o


def value_of(truth, claim):
    coef = np.zeros(truth.X.shape[1])
    coef[claim.columns] = claim.coef
    return truth.value(predictor_of(truth, claim), coef, claim.lam)


def draw_options(rng, m, p):
    options = {
        "standardize": True,
        "sample_weight": np.r_[1, 1, rng.integers(0, 4, m - 2)],
        "offset": rng.normal(size=m),
        "covariates": rng.normal(3, 2, (m, 2)),
        "penalty_factor": rng.uniform(0.3, 3, p),
        "l1_ratio": 0.5,
        "fit_intercept": False,
    }
    return {name: value for name, value in options.items() if rng.random() < 0.5}


MODEL_FAULTS = {
    "none": lambda claim: claim,
    "coefficients": lambda claim: claim._replace(coef=claim.coef * 1.05),
    "intercept": lambda claim: claim._replace(intercept=claim.intercept * 1.2),
    "covariates": lambda claim: claim._replace(unpenalised=claim.unpenalised + 0.05),
    "a column missed": lambda claim: claim._replace(columns=claim.columns[1:], coef=claim.coef[1:]),
}
DUAL_FAULTS = {
    "no proposal": lambda dual, rng: None,
    "its own": lambda dual, rng: dual,
    "too long": lambda dual, rng: 1.1 * dual,
    "outside the box": lambda dual, rng: 5 * dual,
    "not orthogonal": lambda dual, rng: dual + 0.2 * np.abs(dual),
    "noise": lambda dual, rng: rng.normal(size=len(dual)) / len(dual),
    "NaN": lambda dual, rng: np.where(rng.random(len(dual)) < 0.2, np.nan, dual),
    "infinite": lambda dual, rng: np.full(len(dual), np.inf),
}


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.booleans())
def test_no_model_or_dual_point_gets_a_gap_below_its_excess(seed, sparse):
    rng = np.random.default_rng(seed)
    X, y = make(50, 30, seed, "sparse" if sparse else "gaussian")
    options = draw_options(rng, 50, 30)
    truth, exact = Truth(X, y, **options), claim_of(so.fit_path(X, y, ratios=[0.3], tol=1e-10, **options))
    optimum = truth.solve(exact.lam)[0]
    assert judge(certificate_for(truth, sparse), exact).converged
    for spoil in MODEL_FAULTS.values():
        claim = spoil(exact)
        excess = (value_of(truth, claim) - optimum) / truth.null
        residual = truth.w * (truth.y - expit(predictor_of(truth, claim)))
        for propose in DUAL_FAULTS.values():
            verdict = judge(certificate_for(truth, sparse), claim, propose(residual, rng))
            assert verdict.gap >= excess - 1e-13
            assert verdict.converged == (verdict.gap <= 1e-6)


def test_a_good_proposal_gives_the_true_excess():
    X, y = make(60, 40)
    truth, exact = Truth(X, y), claim_of(so.fit_path(X, y, ratios=[0.2], tol=1e-12))
    claim, best_dual = exact._replace(coef=exact.coef * 1.001), truth.w * (y - expit(predictor_of(truth, exact)))
    excess = (value_of(truth, claim) - value_of(truth, exact)) / truth.null
    assert judge(certificate_for(truth), claim, best_dual).gap == pytest.approx(excess, rel=1e-4)
    assert judge(certificate_for(truth), claim).gap > 100 * excess


def test_there_is_no_gap_until_a_model_is_examined_and_covered():
    X, y = make(60, 40)
    certificate, claim = certificate_for(Truth(X, y)), claim_of(so.fit_path(X, y, ratios=[0.2]))
    certificate.submit(0, [claim])
    certificate.cover(0)
    assert certificate.verdict(0).gap == np.inf
    certificate.submit(0, [claim])
    certificate.examine(range(1), 1)
    assert certificate.verdict(0).gap == np.inf
    certificate.cover(0, 1.01)
    assert 1e-3 < certificate.verdict(0).gap < 1e-1
    certificate.cover(0)
    assert certificate.verdict(0).converged


def test_a_model_of_nan_is_not_certified():
    X, y = make(60, 40)
    claim = claim_of(so.fit_path(X, y, ratios=[0.2]))
    assert not judge(certificate_for(Truth(X, y)), claim._replace(coef=claim.coef * np.nan)).converged


def drifting(monkeypatch):
    at = loss.Loss.at
    monkeypatch.setattr(loss.Loss, "at", lambda self, z, *rest: at(self, z + np.sin(np.arange(len(z))), *rest))


def overconfident(monkeypatch):
    monkeypatch.setattr(newton, "estimate_gap", lambda *state: (0.0, 0.0, 0.0))


def wrong_intercept(monkeypatch):
    solve = path.PathSolver._solve

    def spoilt(*arguments):
        now, solution = solve(*arguments)
        return now, replace(solution, polished=solution.polished + 0.1)

    monkeypatch.setattr(path.PathSolver, "_solve", spoilt)


@pytest.mark.parametrize("memory", [None, "200kB"])
@pytest.mark.parametrize("fault", [drifting, overconfident, wrong_intercept])
def test_a_faulty_solver_is_flagged(monkeypatch, tmp_path, fault, memory):
    X, y = make(60, 400)
    store = so.ingest(X, tmp_path / "x", y, chunk_size="20kB")
    fault(monkeypatch)
    with pytest.warns(so.SloresWarning, match="not certified"):
        fitted = so.fit_path(store, ratios=[0.6], memory=memory)
    truth = Truth(X, y)
    excess = (truth.value_of(fitted, 0) - truth.solve(fitted.lambdas[0])[0]) / truth.null
    assert not fitted.converged[0] and 1e-4 < excess <= fitted.gap[0]


def test_a_fold_that_is_not_solved_flags_its_lambda(monkeypatch):
    unpenalised = path.PathSolver.unpenalised

    def spoilt_in_folds(solver, *which):
        return unpenalised(solver, *which) + 0.1 * (solver.loss.problem.weights[0] == 0)

    monkeypatch.setattr(path.PathSolver, "unpenalised", spoilt_in_folds)
    with pytest.warns(so.SloresWarning, match="not certified.*in fold 0"):
        fitted = so.fit_path(*make(), ratios=[0.5], cv=np.arange(80) % 3)
    assert fitted.gap[0] <= 1e-6 < fitted.cv.gap[0, 0] and not fitted.converged[0]
