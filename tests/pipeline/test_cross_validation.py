import numpy as np
import pytest
from sklearn.metrics import accuracy_score, log_loss, roc_auc_score
from sklearn.model_selection import ShuffleSplit, StratifiedKFold

import slores_ooc as so
from slores_ooc.pipeline.targets import Targets, make_folds
from tests.samples import make

OPTIONS = {"standardize": True, "tol": 1e-11}


@pytest.mark.parametrize("memory", [None, "1.6MB"])
@pytest.mark.parametrize("kind", ["gaussian", "sparse"])
def test_curve_equals_separate_fits_on_each_fold(tmp_path, kind, memory):
    X, y = make(120, 2500, kind=kind)
    weights = np.random.default_rng(0).uniform(0.5, 2, 120)
    store = so.ingest(X, tmp_path / "x", y, chunk_size=50_000)
    fitted = so.fit_path(
        store, n_lambdas=6, min_ratio=0.4, cv=4, seed=3, sample_weight=weights, memory=memory, **OPTIONS
    )
    assert len(fitted.lambdas) == 6 and ("gather" in fitted.record["bytes"]) == bool(memory)
    for fold, (train, test) in enumerate(StratifiedKFold(4, shuffle=True, random_state=3).split(X, y)):
        own = so.fit_path(X[train], y[train], lambdas=fitted.lambdas, sample_weight=weights[train], **OPTIONS)
        for index, predicted in enumerate(own.predict_proba(X[test]).T):
            held_out = {"y_true": y[test], "sample_weight": weights[test]}
            expected = [
                2 * log_loss(y[test], predicted, sample_weight=weights[test]),
                roc_auc_score(y_score=predicted, **held_out),
                accuracy_score(y_pred=predicted > 0.5, **held_out),
            ]
            np.testing.assert_allclose(fitted.cv.scores[index, fold], expected, atol=1e-5)


@pytest.mark.parametrize("metric", ["deviance", "auc"])
def test_choices_and_the_saved_model(tmp_path, metric):
    X, y = make(200, 60, strength=1.5)
    fitted = so.fit_path(X, y, n_lambdas=30, cv=5, metric=metric, choice="1se")
    scores = fitted.cv.folds() * (1 if metric == "deviance" else -1)
    best = scores.mean(axis=1).argmin()
    within = scores.mean(axis=1) <= scores[best].mean() + scores[best].std(ddof=1) / np.sqrt(5)
    assert (fitted.cv.best_index, fitted.chosen_index) == (best, within.argmax()) and within.argmax() < best < 29
    fitted.save(tmp_path / "model")
    loaded = so.load_model(tmp_path / "model")
    np.testing.assert_allclose(loaded.predict_proba(X), fitted.predict_proba(X, "all")[:, within.argmax()])
    np.testing.assert_allclose(loaded.predict_proba(X, "best"), fitted.predict_proba(X, "all")[:, best])


def test_a_column_that_is_constant_within_a_fold_is_zero_there():
    X, y = make(60, 10)
    folds = np.arange(60) % 3
    X[:, 0] = np.where(folds == 0, 50 * y, 0.1)
    fitted = so.fit_path(X, y, lambdas=[0.05], cv=folds, **OPTIONS)
    without = so.fit_path(X[:, 1:], y, lambdas=[0.05], cv=folds, **OPTIONS)
    assert fitted.coef[0, 0] != 0
    np.testing.assert_allclose(fitted.cv.scores[0, 0], without.cv.scores[0, 0], atol=1e-6)


def test_three_positives_in_five_folds():
    X, _ = make(2000, 10)
    fitted = so.fit_path(X, np.arange(2000) < 3, n_lambdas=10, cv=5)
    assert fitted.converged.all() and np.isnan(fitted.cv.folds("auc")[0]).sum() == 2
    assert np.isfinite(fitted.cv.mean("auc")).all()
    with pytest.raises(ValueError, match="no sample of class"):
        so.fit_path(X, np.arange(2000) < 1, cv=5)


def test_several_classes_and_a_splitter():
    X, y = make(150, 20)
    labels, splitter = (
        y + (X[:, 0] > np.median(X[:, 0])),
        ShuffleSplit(2, test_size=0.3, train_size=0.5, random_state=0),
    )
    fitted = so.fit_path(X, labels, lambdas=[0.03], cv=splitter, class_weight="balanced", **OPTIONS)
    train, test = next(splitter.split(X))
    own = so.fit_path(X[train], labels[train], lambdas=[0.03], class_weight="balanced", **OPTIONS)
    weights = 1 / np.bincount(labels)[labels[test]]
    assert fitted.cv.scores[0, 0, 0] == pytest.approx(
        2 * log_loss(labels[test], own.predict_proba(X[test], 0), sample_weight=weights), abs=1e-5
    )


def test_groups_stay_together_and_rows_without_weight_are_in_no_fold():
    _, y = make(90, 3)
    groups, counted = np.array([f"g{i // 3}" for i in range(90)]), np.arange(90) != 5
    folds = make_folds(4, groups, 0, Targets.of(y, None, "x"), counted, counted, counted)
    assert (sum(fold.test for fold in folds) == counted).all()
    assert all(not set(groups[fold.train > 0]) & set(groups[fold.test > 0]) and not fold.train[5] for fold in folds)


def test_an_index_counts_as_often_as_it_is_listed():
    X, y = make(200, 6)
    train, test = np.r_[np.arange(150), np.repeat(np.arange(20), 300)], np.r_[np.arange(150, 200), [150] * 9]
    fitted = so.fit_path(X, y, lambdas=[0.01], cv=[(train, test)], standardize=True, tol=1e-10)
    own = so.fit_path(X[train], y[train], lambdas=[0.01], standardize=True, tol=1e-10)
    assert fitted.cv.mean()[0] == pytest.approx(2 * log_loss(y[test], own.predict_proba(X[test], 0)), abs=1e-4)


def test_a_metric_that_no_fold_defines_is_refused():
    with pytest.raises(ValueError, match="none has an AUC"):
        so.fit_path(*make(20, 3), cv=np.arange(20), metric="auc")
