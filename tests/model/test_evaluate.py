"""Scores against scikit-learn's, and DeLong's interval against its definition."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

import slores_ooc as so
from tests.samples import make

X, Y = make(400, 30)
X = np.round(X)  # so that scores tie
RNG = np.random.default_rng(0)
Z = RNG.normal(size=(400, 2)) + 0.6 * Y[:, None]
WEIGHTS = RNG.uniform(0.2, 3, 400)


def placements(scores):
    wins = (np.sign(scores[Y == 1, None] - scores[Y == 0]) + 1) / 2
    return wins.mean(axis=1), wins.mean(axis=0)


def delong(cases, controls):
    reach = 1.959964 * np.sqrt(cases.var(ddof=1) / len(cases) + controls.var(ddof=1) / len(controls))
    return [cases.mean() - reach, cases.mean() + reach]


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["equal", "weighted"])
def test_two_classes(weights):
    path = so.fit_path(X, Y, ratios=[0.7, 0.1])
    scores, chances = path.evaluate(X, Y, 0, sample_weight=weights), path.predict_proba(X, 0)
    how = {"sample_weight": weights}
    assert len(np.unique(chances)) < 100 and scores["n"] == 400 and "covariates_only" not in scores
    for key, expected in {
        "auc": metrics.roc_auc_score(Y, chances, **how),
        "deviance": 2 * metrics.log_loss(Y, chances, **how),
        "accuracy": metrics.accuracy_score(Y, chances > 0.5, **how),
        "average_precision": metrics.average_precision_score(Y, chances, **how),
        "brier": metrics.brier_score_loss(Y, chances, **how),
    }.items():
        assert scores[key] == pytest.approx(expected)
    rates = metrics.roc_curve(Y, chances, drop_intermediate=False, **how)
    np.testing.assert_allclose([scores["roc"][0][f"{side}_positive_rate"] for side in ("false", "true")], rates[:2])
    line = LogisticRegression(C=1e12, tol=1e-10).fit(path.decision_function(X, 0)[:, None], Y, **how)
    assert scores["calibration"]["slope"] == pytest.approx(line.coef_[0, 0], rel=1e-4)
    assert scores["calibration"]["intercept"] == pytest.approx(line.intercept_[0], abs=1e-4)
    assert path.evaluate(X, Y)["index"] == 1


def test_intervals_and_the_gain_over_covariates():
    path = so.fit_path(X, Y, ratios=[0.2], covariates=Z)
    scores, alone = path.evaluate(X, Y, covariates=Z), LogisticRegression(C=1e12, tol=1e-10).fit(Z, Y)
    full, plain = placements(path.decision_function(X, 0, covariates=Z)), placements(alone.decision_function(Z))
    assert scores["auc_interval"] == pytest.approx(delong(*full))
    assert scores["covariates_only"]["auc_interval"] == pytest.approx(delong(*plain), abs=1e-4)
    assert scores["auc_gain_interval"] == pytest.approx(delong(full[0] - plain[0], full[1] - plain[1]), abs=1e-4)
    assert scores["covariates_only"]["deviance"] == pytest.approx(2 * metrics.log_loss(Y, alone.predict_proba(Z)))
    bins = scores["calibration"]
    assert bins["n"] == [40] * 10 and np.mean(bins["observed"]) == pytest.approx(Y.mean())


def test_several_classes_and_one_that_the_model_lacks():
    labels = np.array(["b", "t", "nk"])[np.digitize(X[:, 0] + RNG.normal(size=400), np.quantile(X[:, 0], [0.3, 0.7]))]
    path = so.fit_path(X, labels, ratios=[0.1])
    chances, guesses = path.predict_proba(X, 0), path.predict(X, 0)
    with pytest.warns(so.SloresWarning, match="left out 2 samples.*'dc'"):
        scores = path.evaluate(np.vstack([X, X[:2]]), [*labels, "dc", "dc"])
    assert scores["auc"] == pytest.approx(metrics.roc_auc_score(labels, chances, multi_class="ovr"))
    assert scores["confusion"] == metrics.confusion_matrix(labels, guesses).tolist()
    found = [[row[key] for row in scores["per_class"]] for key in ("precision", "recall", "f1", "n")]
    np.testing.assert_allclose(found, metrics.precision_recall_fscore_support(labels, guesses))
    one = so.fit_path(X, labels, ratios=[0.1], positive="t")
    assert one.evaluate(X, labels)["auc"] == pytest.approx(
        metrics.roc_auc_score(labels == "t", one.predict_proba(X, 0))
    )


def test_labels_of_a_file_another_coding_and_one_class(tmp_path):
    table = pd.DataFrame(X).add_prefix("x").assign(outcome=Y)
    table.to_csv(tmp_path / "a.csv", index=False)
    table[Y == 1].iloc[:, ::-1].to_csv(tmp_path / "cases.csv", index=False)
    path = so.fit_path(tmp_path / "a.csv", label="outcome", ratios=[0.2])
    assert path.evaluate(tmp_path / "a.csv")["auc"] == pytest.approx(path.evaluate(X, Y)["auc"])
    with pytest.warns(so.SloresWarning, match="no AUC"):
        scores = path.evaluate(tmp_path / "cases.csv")
    assert np.isnan(scores["auc"]) and scores["accuracy"] == pytest.approx(path.predict(X[Y == 1], 0).mean())
    with pytest.raises(so.SloresError, match="not fitted on: '2'"):
        path.evaluate(X, Y + 1)
    with pytest.raises(so.SloresError, match="has no labels"):
        path.evaluate(X)
