import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slores_ooc as so
from tests.samples import make
from tests.truth import Truth, dense

M, P = 90, 400
RNG = np.random.default_rng(1)
VARIANTS = {
    "weights": {"sample_weight": RNG.uniform(0, 3, M) * (RNG.random(M) < 0.8)},
    "offset": {"offset": RNG.normal(size=M)},
    "covariates": {"covariates": RNG.normal(50, 10, (M, 3))},
    "factors": {"penalty_factor": np.r_[0, 0, RNG.uniform(0.5, 2, P - 2)]},
    "elastic net": {"l1_ratio": 0.4},
    "no intercept": {"fit_intercept": False},
}
VARIANTS["all"] = {key: value for options in VARIANTS.values() for key, value in options.items()}


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("kind", ["gaussian", "sparse"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_variant_agrees_with_a_cone_solver_in_and_out_of_core(tmp_path, variant, kind, standardize):
    X, y = make(M, P, kind=kind)
    options = {**VARIANTS[variant], "standardize": standardize}
    truth, grid = Truth(X, y, **options), {"ratios": [1, 0.98, 0.6, 0.3]}
    fitted = so.fit_path(X, y, **grid, **options)
    truth.check(fitted, [3])
    free = 2 if "penalty_factor" in options else 0
    assert fitted.coef[0, free:].nnz == 0 < fitted.coef[1, free:].nnz  # so lambda_max is right

    store = so.ingest(X, tmp_path / "x", y, chunk_size=20_000)
    small = so.fit_path(store, **grid, **options, memory="260kB" if kind == "gaussian" else "170kB")
    assert small.record["bytes"]["gather"] and small.converged.sum() == 4
    for index in range(4):
        assert truth.value_of(small, index) == pytest.approx(truth.value_of(fitted, index), abs=1e-6 * truth.null)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with glmnet")
def test_weighted_elastic_net_with_offset_agrees_with_glmnet(tmp_path):
    X, y = make(M, 30)
    factors = RNG.uniform(0.5, 2, 30)
    options = {**VARIANTS["weights"], **VARIANTS["offset"], "l1_ratio": 0.4, "penalty_factor": factors / factors.mean()}
    np.savetxt(tmp_path / "x", np.column_stack([y, options["sample_weight"], options["offset"], X]))
    np.savetxt(tmp_path / "f", factors)
    script = """d <- as.matrix(read.table("x"))
    fit <- glmnet::glmnet(d[, -(1:3)], d[, 1], "binomial", weights=d[, 2], offset=d[, 3], alpha=0.4, lambda=0.03,
                          penalty.factor=scan("f", quiet=TRUE), standardize=TRUE, thresh=1e-14)
    cat(format(as.numeric(coef(fit)), digits=17))"""
    output = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    fitted = so.fit_path(X, y, lambdas=[0.03], standardize=True, tol=1e-12, **options)
    np.testing.assert_allclose(
        np.r_[fitted.intercept, fitted.coef.toarray()[0]], np.array(output.split(), float), atol=1e-5
    )


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from(["gaussian", "sparse"]))
def test_integer_weights_equal_repeated_and_removed_rows(seed, kind):
    X, y = make(40, 15, seed, kind)
    counts = np.r_[1, 1, np.random.default_rng(seed).integers(0, 4, 38)]
    rows, options = (
        np.repeat(np.arange(40), counts),
        {"n_lambdas": 5, "min_ratio": 0.1, "standardize": True, "tol": 1e-12},
    )
    weighted, repeated = so.fit_path(X, y, sample_weight=counts, **options), so.fit_path(X[rows], y[rows], **options)
    np.testing.assert_allclose(weighted.lambdas, repeated.lambdas, rtol=1e-12)
    np.testing.assert_allclose(weighted.predict_proba(X[rows]), repeated.predict_proba(X[rows]), atol=1e-5)


@pytest.mark.parametrize("class_weight", ["balanced", {"case": 4}])
def test_class_weights_are_sample_weights(class_weight):
    X, y = make()
    labels = np.where(y, "case", "Control")
    weights = 1 / np.bincount(y)[y] if class_weight == "balanced" else np.where(y, 4, 1)
    fitted = so.fit_path(X, labels, ratios=[0.2], class_weight=class_weight)
    assert fitted.classes.tolist() == ["Control", "case"]
    Truth(X, y, sample_weight=weights).check(fitted)


def test_penalty_factors_of_all_100_and_all_0():
    X, y = make(120, 6)
    plain, heavy = (so.fit_path(X, y, n_lambdas=5, penalty_factor=np.full(6, size), tol=1e-10) for size in (1, 100))
    np.testing.assert_allclose(heavy.lambdas * 100, plain.lambdas)
    np.testing.assert_allclose(heavy.coef.toarray(), plain.coef.toarray(), atol=1e-6)
    free = so.fit_path(X, y, n_lambdas=3, penalty_factor=np.zeros(6))
    assert free.lambda_max == 0 and free.n_nonzero.tolist() == [6, 6, 6]
    Truth(X, y, penalty_factor=np.zeros(6)).check(free)


def test_unpenalised_columns_that_separate_or_repeat():
    X, y = make(30, 50)
    assert so.fit_path(X, y, lambdas=[0.1], penalty_factor=np.zeros(50)).converged.all()
    one_sided = (y == 1) & (np.arange(30) < 10)
    covariates = np.column_stack([one_sided, X[:, 0], 2 * X[:, 0] + 1, np.ones(30)])
    Truth(X, y, covariates=covariates).check(so.fit_path(X, y, ratios=[0.3], covariates=covariates))


@pytest.mark.parametrize("offset", [0, -100])
def test_a_strong_covariate_of_a_rare_outcome_is_not_overshot(offset):
    """One Newton step can take the group so far that its curvature vanishes while its gradient does not."""
    rng, group = np.random.default_rng(0), np.arange(5000) < 50
    X, y = rng.normal(size=(5000, 20)), (rng.random(5000) < 0.003) | group
    y[0] = False
    fitted = so.fit_path(X, y, ratios=[1, 0.5], covariates=group, offset=offset * group)
    odds_ratio = 49 / (y[50:].mean() / (1 - y[50:].mean()))
    assert fitted.converged.all() and fitted.covariate_coef[0, 0] == pytest.approx(np.log(odds_ratio) - offset)


@pytest.mark.filterwarnings("error")
def test_a_useless_warm_start_does_no_harm():
    X, y = make(100, 300)
    options = {"standardize": True, "covariates": X[:, :2] ** 2}
    earlier = so.fit_path(X, y, n_lambdas=10, **options)
    Truth(X * 1e6, y, **options).check(so.fit_path(X * 1e6, y, n_lambdas=10, warm_start=earlier, **options), [5])


def test_a_wild_row_without_weight_is_as_good_as_removed():
    X, y = make(100, 300)
    X[5] = 1e9
    fitted = so.fit_path(X, y, n_lambdas=10, sample_weight=np.arange(100) != 5)
    Truth(np.delete(X, 5, 0), np.delete(y, 5)).check(fitted, [9])


def test_no_intercept_with_columns_far_from_zero():
    X, y = make(100, 300)
    Truth(X + 1000, y, fit_intercept=False).check(
        so.fit_path(X + 1000, y, n_lambdas=10, min_ratio=1e-4, fit_intercept=False), [9]
    )


def test_a_mask_names_unpenalised_columns():
    X, y = make()
    assert so.fit_path(X, y, ratios=[1], unpenalized=np.arange(40) == 5).coef.indices.tolist() == [5]


def test_named_columns_and_a_table_are_the_same_covariates():
    X, y = make(100, 12)
    frame = pd.DataFrame(X, columns=["age", "sex", *"abcdefghij"], index=[f"s{i}" for i in range(100)])
    named = so.fit_path(frame, y, n_lambdas=4, unpenalized=["age", "sex"], tol=1e-11)
    table = frame[["age", "sex"]].sample(frac=1, random_state=0)
    apart = so.fit_path(frame.iloc[:, 2:], y, n_lambdas=4, covariates=table, tol=1e-11)
    np.testing.assert_allclose(named.coef[:, :2].toarray(), apart.covariate_coef, atol=1e-5)
    np.testing.assert_allclose(
        named.predict_proba(frame), apart.predict_proba(frame, covariates=table[["sex", "age"]]), atol=1e-5
    )
    with pytest.raises(ValueError, match="covariates"):
        apart.predict(frame)


@pytest.mark.parametrize("memory", [None, "500kB"])
def test_more_classes_are_each_against_the_rest(tmp_path, memory):
    X, y = make(90, 700)
    labels = np.array(["a", "b", "c"])[y + (X[:, 0] > np.median(X[:, 0]))]
    fitted = so.fit_path(so.ingest(X, tmp_path / "x", labels), ratios=[1, 0.5], memory=memory)
    assert fitted.n_nonzero[0] == 0 and fitted.intercept.shape == (3, 2)
    own = fitted.decision_function(X, 1)
    for at, label in enumerate("abc"):
        truth = Truth(X, labels == label)
        value = truth.value(own[:, at], dense(fitted.coef[at])[1], fitted.lambdas[1])
        assert value == pytest.approx(truth.solve(fitted.lambdas[1])[0], abs=1e-6)
    np.testing.assert_allclose(fitted.predict_proba(X).sum(axis=-1), 1)
    assert fitted.predict(X, 1).tolist() == np.array(list("abc"))[own.argmax(axis=1)].tolist()


def test_positive_chooses_the_class():
    X, y = make()
    usual, flipped = (so.fit_path(X, y + 1, ratios=[0.3], positive=label, tol=1e-11) for label in (None, "1"))
    assert flipped.classes.tolist() == [2, 1]
    np.testing.assert_allclose(flipped.coef.toarray(), -usual.coef.toarray(), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": np.ones(80)}, "two classes"),
        ({"y": np.ones(79)}, "79 labels"),
        ({"y": np.linspace(0, 1, 80)}, "continuous"),
        ({"y": None}, "no labels"),
        ({"sample_weight": -np.ones(80)}, "negative"),
        ({"sample_weight": np.ones(3)}, "80 samples"),
        ({"offset": np.full(80, np.nan)}, "position 0"),
        ({"penalty_factor": -np.ones(40)}, "feature 0"),
        ({"unpenalized": ["age"]}, "age"),
        ({"l1_ratio": 0}, "l1_ratio"),
        ({"lambdas": [np.nan]}, "lambdas"),
        ({"tol": -1}, "tol"),
        ({"positive": "x"}, "labels are"),
        ({"memory": "lots"}, "600MB"),
        ({"cv": 1}, "cv"),
        ({"cv": 500}, "cv"),
    ],
)
def test_bad_options_are_named(options, message):
    X, y = make()
    with pytest.raises(so.SloresError, match=message) as caught:
        so.fit_path(X, **{"y": y, **options})
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
def test_unusable_values_are_placed(order, value):
    X, y = make()
    X[7, 3] = value
    for call in (so.fit_path, so.screen):
        with pytest.raises(ValueError, match="row 7, column 3"):
            call(np.asarray(X, order=order), y)
