"""Ordinary data that is hard on float64 ends certified, and whatever is left out is harmless or named."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

import slores_ooc as so
from tests.truth import Truth

pytestmark = pytest.mark.filterwarnings("error::slores_ooc.SloresWarning", "ignore:the chosen lambda is the last")
FORMS = [np.asarray, sp.csc_matrix]
LAMBDAS = [0.1, 0.03, 0.01]


def sample(m=200, p=20, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, p))
    return rng, X, (X[:, 0] - X[:, 1] + rng.normal(size=m) > 0) * 1


def assert_same_models(one, other, atol=1e-3):
    assert one.converged.all() and other.converged.all()
    np.testing.assert_allclose(one.coef.toarray(), other.coef.toarray(), atol=atol)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("pure", [[3], [0], [0, 5, 7]], ids=["a site", "the reference site", "three sites"])
def test_sites_with_one_class_are_as_if_their_rows_were_gone(seed, pure):
    rng, X, y = sample(seed=seed)
    site = rng.integers(12, size=200)
    for number in pure:
        y[site == number] = number == 5
    Z, rest = np.eye(12)[site][:, 1:], ~np.isin(site, pure)
    fitted = so.fit_path(X, y, lambdas=LAMBDAS, covariates=Z, cv=3, tol=1e-9)
    lambdas = np.array(LAMBDAS) / rest.mean()
    assert_same_models(fitted, so.fit_path(X[rest], y[rest], lambdas=lambdas, covariates=Z[rest], tol=1e-9))
    assert np.abs(fitted.covariate_coef).max() < 200


def test_a_covariate_that_separates_every_sample_is_certified():
    _, X, y = sample()
    fitted = so.fit_path(X, y, lambdas=LAMBDAS, covariates=y + 0.1 * X[:, 5])
    assert fitted.converged.all() and Truth(X, y, covariates=(y + 0.1 * X[:, 5])[:, None]).value_of(fitted, 2) < 1e-6


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [1e9, 1e15, 1e37, 1e99])
@pytest.mark.parametrize("place", ["feature", "covariate"])
def test_a_huge_cell_that_is_classified_rightly_changes_nothing(form, size, place):
    _, X, y = sample()
    options = {"lambdas": LAMBDAS, "unpenalized": [0, 3] * (place == "covariate")}
    X[y.argmax(), 0] = 1e4
    expected = so.fit_path(X, y, **options)
    X[y.argmax(), 0] = size
    assert_same_models(so.fit_path(form(X), y, cv=3, **options), expected)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [1e9, 1e15, 1e37])
@pytest.mark.parametrize("place", ["feature", "covariate"])
def test_a_huge_cell_against_its_column_pins_the_coefficient_at_zero(form, size, place):
    _, X, y = sample()
    row = y.argmin()
    X[row, 0] = size
    fitted = so.fit_path(form(X), y, lambdas=LAMBDAS, unpenalized=[0, 3] * (place == "covariate"))
    rest, factors = np.arange(200) != row, np.r_[np.inf, 1, 1, place == "feature", np.ones(16)]
    lambdas = np.array(LAMBDAS) / rest.mean()
    assert_same_models(fitted, so.fit_path(X[rest], y[rest], lambdas=lambdas, penalty_factor=factors))


@pytest.mark.parametrize("memory", [None, "330kB"])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("label", [0, 1])
@pytest.mark.parametrize("options", [{}, {"cv": 3}, {"sample_weight": np.arange(200) > 0}], ids=str)
def test_a_timestamp_with_one_zero(options, label, standardize, memory):
    _, X, y = sample(p=150)
    X[:, 0] = 1.7e9 + 10 * X[:, 0]
    X[0, 0], y[0] = 0, label
    options = {**options, "lambdas": [0.15, 0.08], "standardize": standardize, "memory": memory}
    dense, sparse = (so.fit_path(form(X), y, **options) for form in FORMS)
    assert_same_models(dense, sparse)
    if "sample_weight" in options:
        X[:, 0] -= 1.7e9
        assert_same_models(sparse, so.fit_path(X[1:], y[1:], lambdas=[0.15, 0.08], standardize=standardize))


def test_large_offsets_do_not_fool_the_gap():
    for seed in range(25):
        rng, X, y = sample(12, 60, seed)
        X, offset = sp.csc_matrix(X * (rng.random(X.shape) < 0.2)), rng.normal(0, 35, 12)
        Truth(X, y, offset=offset).check(so.fit_path(X, y, offset=offset, ratios=[0.6, 0.3]))


@pytest.mark.parametrize("options", [{}, {"cv": 3}, {"standardize": True}], ids=str)
@pytest.mark.parametrize("copy", ["exact", "other allele", "rounded", "of forty"])
def test_copies_of_columns_need_no_room(tmp_path, copy, options):
    rng, X, y = sample(p=4000)
    options = {**options, "lambdas": [0.3, 0.2, 0.12, 0.09]}
    expected = so.fit_path(X[:, :2000], y, **options)
    X[:, 2000:] = {
        "exact": X[:, [0]],
        "other allele": np.where(np.arange(2000) % 2, 2 - X[:, [0]], X[:, [1]]),
        "rounded": X[:, [0]] + 1e-13 * rng.normal(size=(200, 2000)),
        "of forty": X[:, np.arange(2000) % 40],
    }[copy]
    fitted = so.fit_path(so.ingest(X, tmp_path / "x", y), memory="2MB", **options)
    assert fitted.converged.sum() == 4 and fitted.record["rounds"] <= 4
    wide, narrow = (Truth(part, y, options.get("standardize", False)) for part in (X, X[:, :2000]))
    assert wide.value_of(fitted, 3) == pytest.approx(narrow.value_of(expected, 3), abs=1e-6)


@pytest.mark.parametrize(("m", "p", "clusters", "memory"), [(40, 100, 5, "200kB"), (100, 600, 20, "1200kB")])
def test_strongly_correlated_columns_under_a_small_budget(m, p, clusters, memory):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(m, clusters))[:, rng.integers(clusters, size=p)] + 1e-3 * rng.normal(size=(m, p))
    y = (X[:, 0] + rng.logistic(size=m) > 0) * 1
    fitted = so.fit_path(X, y, ratios=[3e-4], standardize=True, memory=memory)
    assert len(fitted.lambdas) == 1
    Truth(X, y, True).check(fitted)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"cv": 5}, {"l1_ratio": 0.05}, {"l1_ratio": 0.1, "cv": 4}, {"classes": 4, "cv": 3}], ids=str
)
def test_the_suggested_budget_is_enough(tmp_path, options, stored):
    _, X, y = sample(60, 700)
    options = {**options, "standardize": True, "n_lambdas": 30}
    y = X[:, : options.pop("classes")].argmax(axis=1) if "classes" in options else y
    data = so.ingest(X, tmp_path / "x", y) if stored else X
    with pytest.raises(so.SloresError, match="minimum is") as caught:
        so.fit_path(data, y, memory="1kB", **options)
    with pytest.warns(so.SloresWarning, match="does not fit"):
        short = so.fit_path(data, y, memory=re.search(r"minimum is (\S+)\.", str(caught.value))[1], **options)
    enough = re.search(r'memory="(\S+)"', short.stopped)[1]
    assert so.fit_path(data, y, memory=enough, **options).converged.sum() == 30


def years(degree):
    rng, X, _ = sample(400)
    year = rng.integers(2015, 2025, 400) * 1.0
    y = (X[:, 0] + 2 * np.sin(year) + rng.logistic(size=400) > 0) * 1
    powers = np.arange(1, degree + 1)
    return X, y, year[:, None] ** powers, ((year[:, None] - 2019.5) / 3) ** powers


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_raw_powers_of_a_year_reach_the_optimum_of_centred_ones(degree):
    X, y, raw, centred = years(degree)
    fitted = so.fit_path(X, y, lambdas=[0.02], covariates=raw)
    coef, truth = fitted.coef.toarray()[0], Truth(X, y, covariates=centred)
    predictor = X @ coef + raw.astype(np.longdouble) @ fitted.covariate_coef[0] + fitted.intercept[0]
    excess = (truth.value(predictor.astype(float), coef, 0.02) - truth.solve(0.02)[0]) / truth.null
    assert fitted.converged[0] and excess <= fitted.gap[0] + 1e-9  # long double rounds these powers by that much


def test_a_covariate_too_collinear_to_fit_is_named():
    X, y, raw, _ = years(5)
    with pytest.warns(so.SloresWarning, match="'covariate 4' is left out"):
        fitted = so.fit_path(X, y, lambdas=[0.02], covariates=raw)
    assert fitted.covariate_coef[0, 4] == 0


def test_exactly_collinear_covariates_are_harmless():
    rng, X, y = sample()
    Z, dummies = rng.normal(size=(200, 2)), np.eye(4)[rng.integers(4, size=200)]
    redundant = np.column_stack([Z, Z.sum(axis=1), 3 * Z[:, 0], dummies, np.ones(200), np.zeros(200)])
    expected = so.fit_path(X, y, lambdas=LAMBDAS, covariates=np.column_stack([Z, dummies[:, 1:]]))
    assert_same_models(so.fit_path(X, y, lambdas=LAMBDAS, covariates=redundant), expected)


@pytest.mark.parametrize("scale", [1e-200, 1e80])
def test_the_scale_of_a_covariate_does_not_matter(scale):
    _, X, y = sample()
    expected = so.fit_path(X[:, 1:], y, lambdas=LAMBDAS, covariates=X[:, 0])
    assert_same_models(so.fit_path(X[:, 1:], y, lambdas=LAMBDAS, covariates=scale * X[:, 0]), expected)


def test_a_column_too_far_from_zero_for_an_intercept_is_flagged_with_that_cause():
    _, X, y = sample()
    X[:, 0] += 2e14
    with pytest.warns(so.SloresWarning, match="not certified.*far from zero.*Centre them"):
        fitted = so.fit_path(X, y, lambdas=LAMBDAS, tol=1e-8)
    assert not fitted.converged.all()


@pytest.mark.parametrize("call", [so.fit_path, so.screen])
def test_a_column_that_varies_in_its_last_digit_is_named_if_it_could_matter(call):
    _, X, y = sample()
    X[:, 2] = np.where(y, 0.1 + 0.2, 0.3)
    call(X, y, lambdas=LAMBDAS)
    with pytest.warns(so.SloresWarning, match="feature 2: left out as constant"):
        call(X, y, lambdas=LAMBDAS, standardize=True)
    X[:, 2] = 1e15 + y
    with pytest.warns(so.SloresWarning, match="feature 2: left out as constant"):
        call(X, y, lambdas=LAMBDAS)


def test_a_column_of_ones_without_an_intercept_is_named():
    _, X, y = sample()
    X[:, 5] = 1
    options = {"lambdas": LAMBDAS, "standardize": True, "fit_intercept": False}
    with pytest.warns(so.SloresWarning, match="feature 5: left out.*unpenalized"):
        so.fit_path(X, y, **options)
    assert so.fit_path(X, y, unpenalized=[5], **options).coef[2, 5] != 0


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("call", [so.fit_path, so.screen])
@pytest.mark.parametrize("values", ["informative", "balanced"])
def test_a_column_whose_variance_underflows_is_left_out(tmp_path, values, call, stored):
    _, X, y = sample()
    y[-1], X[:, 0] = y[-2], 1e-170 * X[:, 0]
    if values == "balanced":  # no mean and no correlation give it away
        X[:, 0] = np.r_[np.zeros(198), 1e-170, -1e-170]
    data = so.ingest(X, tmp_path / "x", y) if stored else X
    with pytest.warns(so.SloresWarning, match="feature 0: left out as constant: the values vary by less than"):
        found = call(data, y, lambdas=[0.02], standardize=True, memory="150kB")
    without = call(X[:, 1:], y, lambdas=[0.02], standardize=True)
    assert found.lambda_max == pytest.approx(without.lambda_max)
    if call is so.fit_path:
        np.testing.assert_allclose(found.coef.toarray()[0], [0, *without.coef.toarray()[0]], atol=1e-3)
    call(data, y, lambdas=[0.02])  # on its own scale it is harmless


def test_a_tiny_column_is_fitted_like_any_other():
    _, X, y = sample()
    expected = so.fit_path(X, y, lambdas=[0.02], standardize=True).coef[0, 0]
    X[:, 0] *= 1e-140
    assert so.fit_path(X, y, lambdas=[0.02], standardize=True).coef[0, 0] == pytest.approx(1e140 * expected, rel=1e-3)
