"""The estimators, against scikit-learn's own checks and against independent solvers."""

import pickle
import threading
import tracemalloc

import anndata
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import slores_ooc as so
from tests.frames import FRAMES


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 30)) * rng.uniform(0.5, 2, 30)
    return X, np.where(X[:, 0] - X[:, 1] + rng.normal(size=120) > 0.5, "ill", "well")


def named(X):
    return pd.DataFrame(X, columns=[f"gene{j}" for j in range(X.shape[1])])


def saga(alpha, total_weight, l1_ratio=1.0, **options):
    """The C of docs/scikit-learn.md."""
    older = {"penalty": "elasticnet"} if LogisticRegression().get_params().get("penalty") == "l2" else {}
    C = 1 / (total_weight * alpha)
    return LogisticRegression(C=C, l1_ratio=l1_ratio, solver="saga", tol=1e-10, max_iter=50_000, **older, **options)


@parametrize_with_checks(
    [
        so.SloresClassifier(),
        so.SloresClassifier(multi_class="grouped"),
        so.SloresClassifierCV(alphas=4),
        so.SloresScreener(),
    ]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "options", [{}, {"l1_ratio": 0.4}, {"fit_intercept": False}, {"class_weight": "balanced"}], ids=str
)
def test_agrees_with_saga(data, options):
    ours, theirs = so.SloresClassifier(0.03, tol=1e-12, **options).fit(*data), saga(0.03, 120, **options).fit(*data)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    np.testing.assert_allclose(ours.predict_proba(data[0]), theirs.predict_proba(data[0]), atol=1e-5)
    assert ours.converged_ and ours.gap_ <= 1e-12 and ours.alpha_ == 0.03


def test_standardising_and_penalty_factors_rescale_columns(data):
    X, y = data
    factors = np.linspace(0.5, 2, 30)
    ours = so.SloresClassifier(0.03, standardize=True, penalty_factor=factors, tol=1e-12).fit(X, y)
    scale = X.std(axis=0) * factors
    np.testing.assert_allclose(ours.coef_, saga(0.03, 120).fit(X / scale, y).coef_ / scale, atol=1e-5)


def test_each_class_is_fitted_against_the_rest(data):
    X, y = data[0], data[0][:, :3].argmax(axis=1)
    ours = so.SloresClassifier(0.03, tol=1e-12).fit(X, y)
    for label in range(3):
        theirs = saga(0.03, 120).fit(X, y == label)
        np.testing.assert_allclose(ours.coef_[label], theirs.coef_[0], atol=1e-5)
        assert ours.intercept_[label] == pytest.approx(theirs.intercept_[0], abs=1e-5)


def test_cross_validation_equals_a_grid_search_over_saga(data):
    X, y = data
    alphas, folds = [0.2, 0.05, 0.02], StratifiedKFold(3)
    ours = so.SloresClassifierCV(folds, alphas=alphas, tol=1e-12).fit(X, y)
    deviance = [
        np.mean(
            [2 * log_loss(y[b], saga(alpha, len(a)).fit(X[a], y[a]).predict_proba(X[b])) for a, b in folds.split(X, y)]
        )
        for alpha in alphas
    ]
    np.testing.assert_allclose(ours.cv_results_["mean_deviance"], deviance, atol=1e-5)
    assert ours.alpha_ == alphas[np.argmin(deviance)]
    np.testing.assert_allclose(ours.coef_, saga(ours.alpha_, 120).fit(X, y).coef_, atol=1e-5)


def test_grid_search_over_a_pipeline(data):
    pipeline = make_pipeline(StandardScaler(), so.SloresClassifier())
    search = GridSearchCV(pipeline, {"sloresclassifier__alpha": [10, 0.05]}, cv=3).fit(*data)
    assert search.best_params_ == {"sloresclassifier__alpha": 0.05}


def test_select_from_model_keeps_the_non_zeros(data):
    frame = named(data[0])
    selector = SelectFromModel(so.SloresClassifier(0.01)).fit(frame, data[1])
    assert list(selector.get_feature_names_out()) == list(frame.columns[selector.estimator_.coef_[0] != 0])


@pytest.mark.parametrize("estimator", [so.SloresClassifier(0.03), so.SloresClassifierCV(3, alphas=5)], ids=repr)
def test_a_store_gives_what_its_frame_gives(data, tmp_path, estimator):
    frame, y = named(data[0]), data[1]
    store, expected = so.ingest(frame, tmp_path / "x.zarr", y), clone(estimator).fit(frame, y)
    for source in (store, tmp_path / "x.zarr"):
        model = pickle.loads(pickle.dumps(clone(estimator).fit(source)))
        assert list(model.feature_names_in_) == list(frame.columns) and model.n_features_in_ == 30
        np.testing.assert_allclose(model.predict_proba(source), expected.predict_proba(frame), atol=1e-6)
        assert model.score(source) == np.mean(model.predict(frame) == y)


def test_a_frame_is_all_features_and_is_paired_by_position(data):
    X, y = data
    frame = named(X).rename(columns={"gene0": "label", "gene1": "id"}).set_axis([f"s{i}" for i in range(120)])
    weights = np.arange(1.0, 121)
    series = (pd.Series(values, index=frame.index[::-1]) for values in (y, weights))
    model, expected = so.SloresClassifier().fit(frame, *series), so.SloresClassifier().fit(X, y, weights)
    np.testing.assert_allclose(model.decision_function(frame), expected.decision_function(X), atol=1e-9)


@pytest.mark.parametrize("kind", ["int8", "frame", "sparse"])
def test_narrow_input_is_not_widened(kind):
    rng = np.random.default_rng(0)
    X = (rng.random((2000, 3000), np.float32) < 0.02).astype(np.int8)
    y, limit = X[:, :40].any(axis=1), 4 * X.size
    X = {"int8": np.asarray, "frame": named, "sparse": sp.csr_array}[kind](X)
    model = so.SloresClassifier(0.005).fit(X, y)  # compiles
    tracemalloc.start()
    accuracy = model.fit(X, y).score(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert accuracy > 0.8 and peak < limit / (4 if kind == "sparse" else 1)


def test_clones_share_the_client_and_pickles_drop_it():
    client = threading.Lock()  # like a live client, it can be neither copied nor pickled
    for estimator in (so.SloresClassifier, so.SloresClassifierCV, so.SloresScreener):
        original = estimator(client=client)
        assert clone(make_pipeline(original))[0].client is client
        assert pickle.loads(pickle.dumps(original)).client is None and original.client is client


def test_an_uncertified_fit_warns(data):
    with pytest.warns(so.SloresWarning, match="not certified"):
        assert not so.SloresClassifier(tol=1e-300).fit(*data).converged_


def test_a_fit_that_the_budget_stops_is_loud(tmp_path):
    rng = np.random.default_rng(0)
    store = so.ingest(rng.normal(size=(1000, 1500)), tmp_path / "x.zarr", rng.random(1000) > 0.5)
    with pytest.warns(so.SloresWarning), pytest.raises(so.SloresError, match="no model was fitted"):
        so.SloresClassifier(0.002, memory="4MB").fit(store)
    with pytest.warns(so.SloresWarning, match="memory budget"):
        assert not so.SloresClassifierCV(2, alphas=5, memory="4MB").fit(store).converged_


def test_bad_input_is_a_slores_error(data):
    X, y = data
    for estimator, arguments, message in (
        (so.SloresClassifier(alpha=-1), data, "alpha must be"),
        (so.SloresClassifier(memory="10kB"), data, "budget"),
        (so.SloresClassifierCV(alphas=0.5), data, "alphas"),
        (so.SloresClassifier(), (X, y[1:]), "inconsistent numbers"),
        (so.SloresClassifier(), (X * np.nan, y), "NaN"),
        (so.SloresScreener(), ("absent.svm",), "Ingest it first"),
    ):
        with pytest.raises(so.SloresError, match=message):
            estimator.fit(*arguments)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_screening_does_not_change_another_solvers_model(data, n_classes):
    X, y = data[0], data[0][:, :n_classes].argmax(axis=1)
    screener = so.SloresScreener(ratio=0.8).fit(X, y)
    assert 0 < screener.support_.sum() < 30
    assert screener.alpha_ == pytest.approx(0.8 * max(abs((X - X.mean(0)).T @ (y == k)).max() / 120 for k in set(y)))
    for label in range(n_classes):
        full, reduced = (saga(screener.alpha_, 120).fit(Z, y == label) for Z in (X, screener.transform(X)))
        np.testing.assert_allclose(screener.inverse_transform(reduced.coef_), full.coef_, atol=1e-6)


def test_the_screener_reads_a_store(data, tmp_path):
    frame = named(data[0])
    store = so.ingest(frame, tmp_path / "x.zarr", data[1])
    screener = so.SloresScreener(ratio=0.7)
    np.testing.assert_array_equal(screener.fit_transform(store).toarray(), frame[screener.get_feature_names_out()])
    with pytest.raises(so.SloresError, match="same columns"):
        screener.transform(so.ingest(frame.iloc[:, ::-1], tmp_path / "reversed.zarr", data[1]))
    with pytest.warns(so.SloresWarning, match="unsafe"):
        so.SloresScreener(rule="strong").fit(store)


def as_anndata(frame):
    return anndata.AnnData(frame.to_numpy(), var=pd.DataFrame(index=frame.columns))


@pytest.mark.parametrize("kind", [*list(FRAMES)[2:], "anndata"])
def test_every_frame_keeps_its_names(data, kind):
    (X, y), make = data, FRAMES.get(kind, as_anndata)
    frame, turned = make(named(X)), make(named(X).iloc[:, ::-1])
    model, expected = so.SloresClassifier(tol=1e-12).fit(frame, y), so.SloresClassifier(tol=1e-12).fit(X, y)
    assert model.feature_names_in_.tolist() == list(named(X)) and model.n_features_in_ == 30
    np.testing.assert_allclose(model.predict_proba(turned), expected.predict_proba(X), atol=1e-6)
    screener = so.SloresScreener(ratio=0.8).fit(frame, y)
    assert np.array_equal(screener.support_, so.SloresScreener(ratio=0.8).fit(X, y).support_)
    assert np.array_equal(screener.transform(frame), named(X)[screener.get_feature_names_out()])
    with pytest.raises(so.SloresError, match="same columns"):
        screener.transform(turned)


@pytest.mark.parametrize("series", [pl.Series, pa.array, lambda values: dd.from_pandas(pd.Series(values), 2)])
def test_any_series_serves_as_labels_weights_and_groups(data, series):
    X, y = data
    vectors = y, np.arange(1.0, 121), np.arange(120) // 4
    model = so.SloresClassifierCV(3, alphas=3)
    expected = clone(model).fit(X, *vectors)
    for source in (X, pl.DataFrame(X)):
        model.fit(source, *map(series, vectors))
        np.testing.assert_allclose(model.cv_results_["mean_deviance"], expected.cv_results_["mean_deviance"], 1e-6)
        assert model.score(source, series(y), series(vectors[1])) == expected.score(X, y, vectors[1])


def test_one_weight_for_all_samples(data):
    ours = so.SloresClassifier(0.03, tol=1e-12).fit(*data, sample_weight=2.0)
    np.testing.assert_allclose(ours.coef_, saga(0.03, 240).fit(*data, sample_weight=2.0).coef_, atol=1e-5)
    with pytest.raises(so.SloresError, match="positive number"):
        ours.fit(*data, sample_weight=0)


def test_a_class_weight_for_a_label_that_the_split_lacks(data, tmp_path):
    X, y = data
    weights = {"ill": 2, "well": 1, "rare": 5}
    theirs = saga(0.03, 120 + np.sum(y == "ill"), class_weight=weights).fit(X, y)
    for arguments in (data, [so.ingest(X, tmp_path / "x.zarr", y)]):
        ours = so.SloresClassifier(0.03, class_weight=weights, tol=1e-12).fit(*arguments)
        np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    with pytest.raises(so.SloresError, match="'Ill'"):
        so.SloresClassifier(class_weight={"Ill": 2, "well": 1}).fit(X, y)
    with pytest.raises(so.SloresError, match="'rare'"):
        so.fit_path(X, y, class_weight=weights)


def test_categories_of_numbers_are_numbers(data):
    X, y = (data[0] > 0) * 3 + 2, data[1]
    model = so.SloresClassifier().fit(named(X).astype("category"), y)
    np.testing.assert_allclose(model.coef_, so.SloresClassifier().fit(X, y).coef_, atol=1e-6)
