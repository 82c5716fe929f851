"""The rules for weights, offsets, covariates, factors, a ridge and groups, against regions that are built afresh."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.special import expit, rel_entr

import slores_ooc as so
from slores_ooc.blocks import Block
from slores_ooc.screening.box import ceilings
from slores_ooc.screening.groups import GroupSums, group_bounds
from tests.samples import awkward_problems, make
from tests.tied_truth import TiedTruth, classes_of, variants
from tests.truth import Truth, solve_cone

X, Y = make(30, 40, seed=3)
VARIANTS = variants(*X.shape) | {"offset": {"offset": np.sin(np.arange(30.0))}}


def empty_residual(truth, free):
    coef = np.zeros(free.shape[1])
    for _ in range(30):
        chance = expit(free @ coef + truth.o)
        coef += np.linalg.solve(
            (free.T * truth.w * chance * (1 - chance)) @ free, free.T @ (truth.w * (truth.y - chance))
        )
    return truth.y - chance


@pytest.mark.parametrize("rule", ["slores", "tight", "gap"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_rule_keeps_what_a_cone_solver_finds_in_its_region(rule, variant):
    truth, ratio = Truth(X, Y, **VARIANTS[variant]), 0.8
    w, free = truth.w, np.column_stack([np.ones(len(Y)), truth.Z])[:, 1 - truth.fit_intercept :]
    residual = empty_residual(truth, free)
    pulls, theta = X.T @ (w * residual) / truth.f, np.abs(residual)
    k, limit = np.abs(pulls).argmax(), ratio * np.abs(pulls).max()
    gap = w @ (rel_entr(ratio * theta, theta) + rel_entr(1 - ratio * theta, 1 - theta))
    centre, square = {
        "slores": (1, gap / 2),
        "gap": (ratio, gap / 2),
        "tight": ((1 + ratio) / 2, gap / 4 - (1 - ratio) ** 2 * w @ theta**2 / 4),
    }[rule]
    point, direction = cp.Variable(len(Y)), cp.Parameter(len(Y))
    region = [cp.norm(cp.multiply(np.sqrt(w), point - centre * residual)) <= np.sqrt(square)]
    region += [(w * vector) @ point == 0 for vector in free.T]
    ridge = limit * (1 - truth.l1_ratio) / truth.l1_ratio * truth.s[k] / truth.f[k]
    region += [np.sign(pulls[k]) * (w * X[:, k] / truth.f[k]) @ point <= limit + np.sqrt(2 * ridge * gap)] * (
        rule != "gap"
    )
    problem, bounds = cp.Problem(cp.Maximize(direction @ point), region), []
    for column in (side * w * x for x in (X / truth.f).T for side in (1, -1)):
        direction.value = column
        box = np.maximum(column * truth.b, 0).sum() if rule == "tight" else np.inf
        bounds.append((solve_cone(problem), box))
    expected = np.flatnonzero(np.reshape(bounds, (-1, 2, 2)).max(axis=1).min(axis=1) > limit * (1 - 1e-6))
    found = so.screen(X, Y, [ratio], rule, **VARIANTS[variant])
    assert found.lambda_max == pytest.approx(limit / ratio / truth.l1_ratio)
    assert 0 < len(expected) < X.shape[1] and found.kept[0].tolist() == expected.tolist()


@pytest.mark.parametrize("form", [np.asarray, sp.csc_matrix])
@pytest.mark.parametrize("width", [4, 400])
def test_the_box_matches_a_cone_solver(form, width):
    rng = np.random.default_rng(0)
    X, signed = rng.normal(size=(30, width)) * (rng.random((30, width)) < 0.3), rng.normal(size=30)
    theta = cp.Variable(30, bounds=[0, 1])
    expected = [
        max(solve_cone(cp.Problem(cp.Maximize(side * x * signed @ theta))) for side in (1, -1)) for x in X.T[:4]
    ]
    np.testing.assert_allclose(ceilings(Block.of(form(X)), signed)[:4], expected, atol=1e-7)


def test_the_default_is_as_good_as_safe_on_sparse_counts():
    X, y = make(200, 3000, kind="sparse")
    X = sp.csc_matrix(X.multiply(np.random.default_rng(0).random(X.shape) < 1 / np.arange(1, 3001) ** 0.4))
    kept = {rule: so.screen(X, y, [0.5, 0.3, 0.2], rule).n_kept for rule in ("tight", "safe", "slores")}
    assert (kept["tight"] <= kept["safe"] + 15).all() and (kept["tight"] + 100 < kept["slores"]).all()


def largest_norm(columns, centre, radius, unit, depth):
    """Over the cut ball, exactly: the semidefinite program of Sturm and Zhang (2003) has no gap for one cut."""
    z, square = cp.Variable(len(unit)), cp.Variable((len(unit), len(unit)), symmetric=True)
    lifted = cp.bmat([[np.ones((1, 1)), z[None]], [z[:, None], square]])
    region = [lifted >> 0, cp.trace(square) <= 1, cp.norm(depth * z + square @ unit) <= -depth - unit @ z]
    gram, pulls = columns @ columns.T, columns.T @ centre
    value = pulls @ pulls + 2 * radius * (columns @ pulls) @ z + radius**2 * cp.trace(gram @ square)
    return np.sqrt(solve_cone(cp.Problem(cp.Maximize(value), region)))


@pytest.mark.parametrize("kind", ["one column", "orthonormal", "any"])
@pytest.mark.parametrize("seed", range(6))
def test_the_group_bound_against_a_cone_solver(kind, seed):
    """It is exact for one column, and for orthonormal ones that the reference is not among. Else it is a bound."""
    rng = np.random.default_rng(seed)
    unit, centre, radius, depth = np.eye(7)[0], rng.normal(size=7), rng.uniform(0.3, 2), rng.uniform(-0.5, 0.9)
    columns = rng.normal(size=(7, 1 if kind == "one column" else 3))
    if kind == "orthonormal":
        columns = null_space(unit[None]) @ np.linalg.qr(columns[1:])[0]
    c, a = columns.T @ centre, columns.T @ unit
    spectral = [np.linalg.norm(own, 2) ** 2 for own in (columns, columns[1:])]
    sums = GroupSums(*np.array([[c @ c, c @ a, a @ a, *spectral, np.inf, 0, 0, (columns**2).sum()]]).T)
    bound, exact = group_bounds(sums, 1, radius, depth, 0)[0], largest_norm(columns, centre, radius, unit, depth)
    assert exact * (1 - 1e-6) <= bound <= exact * (1.3 if kind == "any" else 1 + 1e-5)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("form", [np.asarray, sp.csc_matrix])
def test_the_group_sphere_has_the_spectral_norm_of_the_projected_columns(variant, form):
    groups, truth = np.arange(40) % 13, Truth(X, Y, **VARIANTS[variant])
    w, free = truth.w, np.column_stack([np.ones(len(Y)), truth.Z])[:, 1 - truth.fit_intercept :]
    residual, root = empty_residual(truth, free), np.sqrt(w)[:, None]
    columns = root * X / truth.f / np.sqrt(np.bincount(groups))[groups]
    columns -= root * free @ np.linalg.lstsq(root * free, columns)[0]
    pulls, theta = np.sqrt(np.bincount(groups, (columns.T @ (root[:, 0] * residual)) ** 2)), np.abs(residual)
    spectral = np.array([np.linalg.norm(columns[:, groups == group], 2) for group in range(13)])
    for ratio in (0.95, 0.9, 0.85, 0.8, 0.7):
        gap = w @ (rel_entr(ratio * theta, theta) + rel_entr(1 - ratio * theta, 1 - theta))
        expected = ratio * pulls + np.sqrt(gap / 2) * spectral >= ratio * pulls.max()
        found = so.screen(form(X), Y, [ratio], "gap", feature_groups=groups, **VARIANTS[variant])
        assert found.kept[0].tolist() == np.flatnonzero(expected[groups]).tolist()


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("rule", ["slores", "tight"])
def test_groups_of_one_are_screened_as_columns_are(variant, rule):
    ratios, options = [0.95, 0.8, 0.6, 0.4], VARIANTS[variant]
    plain, grouped = (so.screen(X, Y, ratios, rule, feature_groups=own, **options) for own in (None, np.arange(40)))
    assert [kept.tolist() for kept in plain.kept] == [kept.tolist() for kept in grouped.kept]


@pytest.mark.filterwarnings("ignore::slores_ooc.SloresWarning")
@settings(max_examples=200)
@given(awkward_problems(), st.integers(0, 2**32 - 1))
def test_no_rule_discards_a_column_that_an_unscreened_fit_needs(problem, seed):
    (X, y), rng = problem, np.random.default_rng(seed)
    m, p = X.shape
    options = {
        "standardize": True,
        "sample_weight": 10 ** rng.uniform(-2, 2, m),
        "offset": rng.normal(0, 3, m),
        "covariates": X[:, :1] + rng.normal(size=(m, 1)),
        "penalty_factor": 10 ** rng.uniform(-1, 1, p),
        "l1_ratio": rng.uniform(0.1, 1),
        "fit_intercept": False,
        "feature_groups": rng.integers(0, p // 2 + 1, p),
    }
    options = {name: value for name, value in options.items() if rng.random() < 0.4}
    path = so.fit_path(X, y, ratios=[0.999, 0.9, 0.7, 0.4, 0.1], tol=1e-12, screening=False, **options)
    for rule, start in (("tight", None), ("slores", None), ("gap", None), ("tight", path.coef[1])):
        found = so.screen(X, y, lambdas=path.lambdas, rule=rule, start=start, **options)
        for index in np.flatnonzero(path.converged & (path.lambda_max > 1e-9)):
            used = path.coef[index].indices[
                np.abs(path.coef[index].data) * X.std(axis=0)[path.coef[index].indices] > 1e-4
            ]
            assert set(used) <= set(found.kept[index]), (rule, index)


@pytest.mark.parametrize("scattered", [False, True])
def test_a_store_is_screened_in_one_scan_after_the_one_for_lambda_max(tmp_path, scattered):
    X, y = make(100, 1200, strength=2)
    options = variants(100, 1200)["together"] | {"feature_groups": np.arange(1200) % 400 if scattered else None}
    store = so.ingest(X, tmp_path / "x", y, chunk_size="50kB")
    found = so.screen(store, ratios=[0.95, 0.85], unpenalized=[7], **options)
    path = so.fit_path(store, lambdas=found.lambdas, unpenalized=[7], screening=False, **options)
    assert found.scans == 2 and found.bytes_read < 2.1 * store.nbytes and found.n_kept[1] < 600
    assert all(set(coef.indices) <= set(kept) and 7 in kept for coef, kept in zip(path.coef, found.kept, strict=True))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("kind", ["logistic", "groups", "ovr", "multinomial", "grouped"])
def test_fits_screen_every_problem(variant, kind):
    X, y = classes_of(30, 40, 2 if kind in ("logistic", "groups") else 3)
    options = {"logistic": {}, "groups": {"feature_groups": np.arange(40) % 20}}.get(kind, {"multi_class": kind})
    options |= {} if variant == "offset" and kind in ("multinomial", "grouped") else VARIANTS[variant]
    path, plain = (so.fit_path(X, y, ratios=[0.9], tol=1e-11, screening=on, **options) for on in (True, False))
    assert 0 < path.n_nonzero[0] <= path.kept[0] < 30
    np.testing.assert_allclose(sp.vstack(path.terms.coefs).toarray(), sp.vstack(plain.terms.coefs).toarray(), atol=1e-4)


def test_the_screener_takes_the_whole_problem():
    options = VARIANTS["together"] | {"offset": VARIANTS["offset"]["offset"], "feature_groups": np.arange(40) % 20}
    per_sample = {name: options.pop(name) for name in ("sample_weight", "offset", "covariates")}
    screener = so.SloresScreener(ratio=0.9, **options).fit(X, Y, **per_sample)
    needed = np.abs(TiedTruth(X, Y, **options, **per_sample).solve(screener.alpha_)[1][:, 0]) > 1e-6
    assert needed.any() and screener.support_[needed].all() and screener.support_.sum() < 30


def test_an_empty_model_that_was_not_solved_discards_nothing_that_is_needed(monkeypatch):
    """The covariate hides the first column's effect until its own is fitted."""
    rng = np.random.default_rng(0)
    hidden, mask = rng.normal(size=(2, 400))
    y, data = hidden + rng.normal(size=400) > 0, np.c_[mask, rng.normal(size=(400, 5)) / 10]
    options = {"covariates": (hidden + mask)[:, None]}
    true = so.screen(data, y, **options).lambda_max
    monkeypatch.setattr("slores_ooc.solver.newton.MAX_STEPS", 0)
    monkeypatch.setattr("slores_ooc.solver.loss.damped_inverse", lambda hessian, _: 0 * hessian)
    found = so.screen(data, y, lambdas=[0.9 * true], **options)
    assert found.lambda_max < 0.9 * true and 0 in found.kept[0]


def test_safe_refuses_what_it_was_not_derived_for():
    with pytest.raises(so.SloresError, match="takes no weights"):
        so.screen(X, Y, rule="safe", offset=np.ones(30))
