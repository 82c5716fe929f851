import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import xlogy

import slores_ooc as so
from slores_ooc.screening.rules import reach
from slores_ooc.screening.safe import lowest_bound
from tests.samples import awkward_problems, load_real, make
from tests.truth import Truth, solve_cone

RATIOS = [1 - 1e-9, 1 - 1e-6, 0.999, 0.95, 0.8, 0.6, 0.4, 0.2, 0.05]
SAFE_RULES = ["tight", "slores", "gap", "safe"]


def negative_entropy(theta):
    return (xlogy(theta, theta) + xlogy(1 - theta, 1 - theta)).mean()


@pytest.mark.parametrize("seed", range(12))
def test_closed_form_matches_a_cone_solver(seed):
    rng = np.random.default_rng(seed)
    x, unit, depth = rng.normal(size=6), rng.normal(size=6), rng.uniform(-1, 1)
    unit /= np.linalg.norm(unit)
    x = x - 3 * unit * (seed % 3 - 1)
    z = cp.Variable(6)
    best = solve_cone(cp.Problem(cp.Maximize(x @ z), [cp.norm(z) <= 1, unit @ z <= -depth]))
    assert reach(np.linalg.norm(x), x @ unit, depth) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("rule", ["slores", "tight", "safe"])
def test_rule_keeps_what_a_cone_solver_finds_in_its_region(rule):
    X, y = make(25, 30, seed=3)
    m, b, ratio = len(y), 2.0 * y - 1, 0.9 if rule == "safe" else 0.6
    theta0, correlation = np.abs(y - y.mean()), X.T @ (y - y.mean())
    k, limit = np.abs(correlation).argmax(), ratio * np.abs(correlation).max()
    gap = negative_entropy(ratio * theta0) - negative_entropy(theta0)
    theta, direction = cp.Variable(m), cp.Parameter(m)
    cut = np.sign(correlation[k]) * (X[:, k] * b) @ theta <= limit
    tight = np.sqrt(m * gap / 4 - (1 - ratio) ** 2 * theta0 @ theta0 / 4)
    region = {
        "slores": [cp.norm(theta - theta0) <= np.sqrt(m * gap / 2), cut],
        "tight": [cp.norm(theta - (1 + ratio) / 2 * theta0) <= tight, cut],
        "safe": [cp.sum(cp.entr(theta) + cp.entr(1 - theta)) >= -m * negative_entropy(ratio * theta0)],
    }[rule]
    problem, bounds = cp.Problem(cp.Maximize(direction @ theta), [theta @ b == 0, *region]), []
    for column in (side * b * x for x in X.T for side in (1, -1)):
        direction.value = column
        bounds.append(solve_cone(problem))
    expected = np.flatnonzero(np.reshape(bounds, (-1, 2)).max(axis=1) > limit * (1 - 1e-6))
    assert 0 < len(expected) < X.shape[1]
    assert so.screen(X, y, [ratio], rule).kept[0].tolist() == expected.tolist()


@pytest.mark.parametrize("ratio", [0.99, 0.7, 0.1])
def test_safe_bound_matches_a_cone_solver(ratio):
    X, y = make(30, 4, seed=1)
    b, entropy = 2.0 * y - 1, len(y) * negative_entropy(ratio * np.abs(y - y.mean()))
    for x in X.T:
        x = (x - x.mean()) / np.linalg.norm(x - x.mean())
        theta = cp.Variable(len(y))
        region = [theta @ b == 0, cp.sum(cp.entr(theta) + cp.entr(1 - theta)) >= -entropy]
        best = solve_cone(cp.Problem(cp.Maximize((x * b) @ theta), region))
        assert lowest_bound(x, b, np.ones(len(y)), entropy, -np.inf) == pytest.approx(best, abs=1e-6)


def must_keep(X, y, lambdas, standardize):
    """Per λ, the columns whose constraint is tight at the optimum: the active ones and all their copies."""
    truth = Truth(X, y, standardize)
    path = so.fit_path(X, y, lambdas=lambdas, standardize=standardize, tol=1e-12, screening=False)
    for index, lam in enumerate(lambdas):
        residual = y - 1 / (1 + np.exp(-truth.predictor_of(path, index)))
        share = np.abs(truth.centred.T @ (residual - residual.mean())) / len(y) / np.where(truth.f > 0, truth.f, np.inf)
        yield np.flatnonzero(
            (share >= max(lam, share.max()) * (1 - 1e-13))
            | (share >= lam * (1 - 1e-7)) & (path.coef[index].toarray()[0] != 0)
        )


@pytest.mark.filterwarnings("ignore::slores_ooc.SloresWarning")
@settings(max_examples=250)
@given(awkward_problems(), st.booleans(), st.booleans())
def test_no_safe_rule_discards_an_active_column(problem, standardize, sparse):
    X, y = problem
    data = sp.csc_matrix(X) if sparse else X
    found = [so.screen(data, y, RATIOS, rule, standardize=standardize) for rule in SAFE_RULES]
    if found[0].lambda_max < 1e-12:
        return
    assert found[0].lambda_max == pytest.approx(Truth(X, y, standardize).lambda_max(), rel=1e-6)
    for index, needed in enumerate(must_keep(X, y, found[0].lambdas, standardize)):
        for screening in found:
            assert set(needed) <= set(screening.kept[index]), (screening.rule, RATIOS[index])


@pytest.mark.filterwarnings("ignore::slores_ooc.SloresWarning")
@settings(max_examples=120)
@given(awkward_problems(), st.booleans(), st.sampled_from([0, 1e-3, 0.3, 5]))
def test_sequential_screening_is_safe_from_any_start(problem, standardize, noise):
    X, y = problem
    path = so.fit_path(X, y, ratios=[0.5], standardize=standardize, tol=1e-9)
    if path.lambda_max < 1e-12:
        return
    start = path.coef[0].toarray()[0] * (1 + noise * np.random.default_rng(0).normal(size=X.shape[1]))
    lambdas = path.lambda_max * np.array([0.9, 0.5, 0.5 - 1e-9, 0.45, 0.2])
    needed = list(must_keep(X, y, lambdas, standardize))
    for rule in ("tight", "slores", "gap"):
        found = so.screen(X, y, lambdas=lambdas, rule=rule, standardize=standardize, start=start)
        assert all(set(columns) <= set(kept) for columns, kept in zip(needed, found.kept, strict=True)), rule


@pytest.mark.parametrize("standardize", [False, True])
def test_kept_columns_hold_the_cone_solvers_support(standardize):
    X, y = make(60, 150, seed=5)
    found, truth = so.screen(X, y, [0.9, 0.75], standardize=standardize), Truth(X, y, standardize)
    for lam, kept in zip(found.lambdas, found.kept, strict=True):
        assert set(np.flatnonzero(np.abs(truth.solve(lam)[1]) > 1e-6)) <= set(kept)
        assert len(kept) < 100


def test_every_copy_of_the_first_column_survives():
    X, y = make(38, 200, seed=2)
    X *= 1000
    best = X[:, np.abs((y - y.mean()) @ X).argmax()]
    X = np.column_stack([best, -best, best + 1e6, X])
    for rule in SAFE_RULES:
        for kept in so.screen(X, y, np.linspace(0.95, 0.1, 86), rule).kept:
            assert kept[:3].tolist() == [0, 1, 2]


def test_a_near_start_screens_more_than_none():
    X, y = make(100, 400, seed=1)
    path = so.fit_path(X, y, ratios=[0.31], standardize=True)
    kept = {
        rule: so.screen(X, y, [0.3], rule, standardize=True, start=path).n_kept[0]
        for rule in ("tight", "slores", "gap")
    }
    assert (
        kept["tight"]
        <= min(kept.values())
        <= max(kept.values())
        < so.screen(X, y, [0.3], standardize=True).n_kept[0] / 2
    )


@pytest.mark.parametrize("rule", ["tight", "gap", "strong"])
def test_a_budget_too_small_for_the_moments_gives_the_same_columns(rule):
    X, y = make(30, 5000)
    roomy, tight = (so.screen(X, y, [0.9, 0.7], rule, memory=memory) for memory in (None, "400kB"))
    assert tight.scans == 2 and [kept.tolist() for kept in roomy.kept] == [kept.tolist() for kept in tight.kept]


def test_strong_rule_is_the_published_one_and_is_labelled():
    X, y = make(50, 100)
    found, size = so.screen(X, y, [0.8, 0.4], "strong"), np.abs((y - y.mean()) @ X)
    assert not found.safe and so.screen(X, y, [0.8]).safe
    assert found.kept[0].tolist() == np.flatnonzero(size >= 0.6 * size.max()).tolist()
    assert len(found.kept[1]) == 100


@pytest.mark.parametrize(
    ("name", "lambda_max", "slores", "tight"),
    [
        ("newsgroup", 2.021888559, [1, 3, 13, 53, 655], [1, 1, 5, 17, 78]),
        ("leukemia", 2025.182292, [3, 16, 86, 306, 1236], [2, 5, 27, 137, 673]),
    ],
)
def test_reference_counts(real_data, tmp_path, name, lambda_max, slores, tight):
    X, y = load_real(real_data, name)
    for data, labels in ((X, y), (so.ingest(X, tmp_path / "x", y), None)):
        for rule, counts in (("slores", slores), ("tight", tight)):
            found = so.screen(data, labels, [0.95, 0.7, 0.5, 0.3, 0.1], rule)
            assert [len(kept) for kept in found.kept] == counts
            assert found.lambda_max == pytest.approx(lambda_max, rel=1e-9)
