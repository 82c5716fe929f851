import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import slores_ooc as so
from slores_ooc.solver import newton, path, watch
from slores_ooc.solver.steps import choice
from tests.samples import awkward_problems, load_real, make
from tests.truth import Truth, plain_gap

REAL = ["leukemia", "prostate_singh", "arcene", "newsgroup", "yahoo_education", "yahoo_health", "yahoo_science"]


@pytest.mark.parametrize("kind", ["gaussian", "sparse", "genotype"])
@pytest.mark.parametrize("standardize", [False, True])
def test_path_agrees_with_a_cone_solver(kind, standardize):
    X, y = make(70, 120, kind=kind)
    fitted, truth = so.fit_path(X, y, standardize=standardize), Truth(X, y, standardize)
    assert fitted.lambda_max == pytest.approx(truth.lambda_max(), rel=1e-12)
    assert fitted.coef.shape == (100, 120) and fitted.coef[0].nnz == 0 and (np.diff(fitted.lambdas) < 0).all()
    assert fitted.intercept[0] == pytest.approx(np.log(y.mean() / (1 - y.mean())))
    truth.check(fitted, [1, 30, 99])


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-10])
def test_gap_is_never_below_the_true_excess(tol):
    X, y = make(60, 200, seed=4)
    Truth(X, y).check(so.fit_path(X, y, n_lambdas=5, tol=tol), tol=tol)


@settings(max_examples=80)
@given(awkward_problems(), st.booleans(), st.booleans(), st.sampled_from([1 - 1e-9, 0.5, 0.02, 1e-4]))
def test_awkward_problems_are_certified(problem, standardize, sparse, ratio):
    X, y = problem
    fitted, truth = (
        so.fit_path(sp.csc_matrix(X) if sparse else X, y, ratios=[ratio], standardize=standardize),
        Truth(X, y, standardize),
    )
    assert fitted.converged.all()
    assert (truth.value_of(fitted, 0) - truth.solve(fitted.lambdas[0])[0]) / truth.null <= fitted.gap[0] + 1e-12


@pytest.mark.parametrize("kind", ["gaussian", "sparse"])
@pytest.mark.parametrize("hessian", [False, True])
def test_each_inner_solver_is_enough_alone(monkeypatch, kind, hessian):
    monkeypatch.setattr(choice, "_SWEEP_OVERHEAD", 1e18 if hessian else 0)
    if not hessian:
        monkeypatch.setattr(choice, "widest_hessian", lambda size: 0)
    X, y = make(150, 300, kind=kind)
    options = {"covariates": np.random.default_rng(0).normal(size=(150, 2)), "standardize": True}
    fitted = so.fit_path(X, y, n_lambdas=10, min_ratio=0.03, **options)
    monkeypatch.undo()
    Truth(X, y, **options).check(fitted, [9])


@pytest.mark.parametrize("kind", ["gaussian", "sparse"])
def test_blocks_of_columns_are_enough_alone(monkeypatch, kind):
    monkeypatch.setattr(choice, "_MAX_SWEEPS", 1)
    monkeypatch.setattr(choice, "widest_hessian", lambda size: 12)
    X, y = make(150, 300, kind=kind)
    options = {"covariates": np.random.default_rng(0).normal(size=(150, 2)), "standardize": True}
    fitted = so.fit_path(X, y, n_lambdas=6, min_ratio=0.1, **options)
    monkeypatch.undo()
    assert fitted.n_nonzero[-1] > 24
    Truth(X, y, **options).check(fitted, [5])


def test_the_check_of_all_columns_mends_bad_guesses(monkeypatch):
    """With no look ahead at all, most entering columns are missed at first."""
    for slope in ("SLOPE", "WARY_SLOPE"):
        monkeypatch.setattr(watch, slope, -0.5)
    X, y = make(80, 400, seed=7)
    fitted = so.fit_path(X, y, n_lambdas=30, standardize=True)
    for index, lam in enumerate(fitted.lambdas):
        assert plain_gap(X, y, fitted.coef[index].toarray()[0], fitted.intercept[index], lam, X.std(axis=0)) < 2e-6


def test_a_lambda_that_is_not_certified_is_flagged(monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 1)
    monkeypatch.setattr(path, "_MAX_STAGES", 0)
    monkeypatch.setattr(path.PathSolver, "mend", lambda *_: None)
    X, y = make(60, 100)
    with pytest.warns(so.SloresWarning, match="not certified.*stopped making progress"):
        fitted = so.fit_path(X, y, ratios=[1, 0.3, 0.01])
    truth = Truth(X, y)
    assert fitted.converged.tolist() == [True, False, False]
    assert 0 < (truth.value_of(fitted, 2) - truth.solve(fitted.lambdas[2])[0]) / truth.null <= fitted.gap[2]


def test_an_impossible_tolerance_ends_and_says_so():
    with pytest.warns(so.SloresWarning, match="not certified.*as close as float64.*Loosen `tol"):
        fitted = so.fit_path(*make(), n_lambdas=4, tol=1e-30)
    assert not fitted.converged.any() and fitted.gap.max() < 1e-12


def hard_inputs():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10_000, 8))
    yield "3 positives in 10,000", X, np.isin(np.arange(10_000), np.argsort(-X[:, 0])[[3, 50, 400]]), 0.01
    X, y = make(200, 30)
    yield "mean 100", X + 100, y, 0.01
    yield "mean 1e8, stored sparse", sp.csc_matrix(X + 1e8), y, 0.01
    yield "separable", X, X[:, :3].sum(axis=1) > X[:, :3].sum(axis=1).mean(), 1e-7
    yield "integers", np.round(10 * X).astype(np.int64), y, 0.01
    yield "booleans", X > 0, y, 0.01
    yield "one column", X[:, :1], y, 0.01
    yield "two rows", X[:2], y[:2], 0.01
    wild = X.copy()
    wild[0] *= 1e4
    yield "an outlier", wild, y, 1e-5


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(("X", "y", "ratio"), [pytest.param(*case, id=name) for name, *case in hard_inputs()])
def test_inputs_that_break_other_tools(X, y, ratio, standardize):
    fitted = so.fit_path(X, y, n_lambdas=20, min_ratio=ratio, standardize=standardize)
    truth = Truth(X, y, standardize)
    truth.check(fitted, [19] if len(y) < 1000 else [])  # the cone solver fails on the rare class
    coef = fitted.coef[19].toarray()[0]
    intercept = (truth.predictor_of(fitted, 19) - truth.centred @ coef).mean()
    assert len(y) < 1000 or plain_gap(truth.centred, y, coef, intercept, fitted.lambdas[19], truth.f) < 2e-6


def test_constant_columns_alone_give_the_empty_model():
    fitted = so.fit_path(np.full((10, 3), 0.1), np.arange(10) < 3, n_lambdas=3, standardize=True)
    assert fitted.lambda_max == 0 and fitted.coef.nnz == 0 and fitted.converged.all()
    np.testing.assert_allclose(fitted.intercept, np.log(3 / 7))


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("name", REAL)
def test_real_data_is_certified(real_data, name, standardize):
    X, y = load_real(real_data, name)
    fitted = so.fit_path(X, y, standardize=standardize)
    assert fitted.converged.sum() == 100
    mean = np.asarray(X.mean(axis=0)).ravel()
    factor = np.sqrt(np.asarray(X.power(2).mean(axis=0)).ravel() - mean**2) if standardize else None
    for index in range(0, 100, 11):
        assert (
            plain_gap(X, y, fitted.coef[index].toarray()[0], fitted.intercept[index], fitted.lambdas[index], factor)
            < 2e-6
        )
