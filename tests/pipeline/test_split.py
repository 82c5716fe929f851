"""Splits, patience, and the lists and filters, each against a fit on data that was cut by hand."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import KFold

import slores_ooc as so
from slores_ooc.pipeline.resume import Checkpoint
from tests.processes import slores
from tests.samples import make, write_plink

pytestmark = pytest.mark.filterwarnings("ignore::slores_ooc.SloresWarning")
X, Y = make(300, 120, strength=0.8)
SPLIT = np.array(["train", "train", "val", "train", "test"] * 60)
TRAIN, VAL, TEST = (part == SPLIT for part in ("train", "val", "test"))
GRID = {"n_lambdas": 8, "min_ratio": 0.1, "tol": 1e-11}


def same_models(one, other):
    np.testing.assert_allclose(one.lambdas, other.lambdas, rtol=1e-10)
    np.testing.assert_allclose(one.coef.toarray(), other.coef.toarray(), atol=2e-4)
    np.testing.assert_allclose(one.intercept, other.intercept, atol=1e-3)


def genotypes(seed=0):
    rng = np.random.default_rng(seed)
    calls = rng.binomial(2, rng.uniform(0.01, 0.99, 120), (300, 120)).astype(float)
    y = (calls[:, :8].sum(axis=1) + rng.logistic(size=300) > calls[:, :8].sum(axis=1).mean()).astype(int)
    calls[rng.random(calls.shape) < rng.uniform(0, 0.2, 120)] = np.nan
    return calls, y


def in_form(form, matrix, y, folder):
    """The data, and its options. The small budgets make a fit go in rounds."""
    if form == "bed":
        return so.ingest(write_plink(folder / "g", matrix, y), folder / "store", y), {}
    if form == "store":
        store = so.ingest(matrix, folder / "store", y, missing="mean", chunk_size="20kB")
        return store, {"memory": "1.5MB", "threads": 1}
    return sp.csr_matrix(matrix) if form == "sparse" else matrix, {"y": y, "missing": "mean"}


@pytest.mark.parametrize("form", ["dense", "sparse", "store", "bed"])
def test_only_train_rows_shape_the_model_and_its_filters(form, tmp_path):
    calls, y = genotypes()
    calls[~TRAIN, :40] = np.where(np.isnan(calls[~TRAIN, :40]), 2, np.nan)
    frequency, missing = np.nanmean(calls[TRAIN], axis=0) / 2, np.isnan(calls[TRAIN]).mean(axis=0)
    passes = (np.minimum(frequency, 1 - frequency) >= 0.1) & (missing <= 0.1)
    filled = np.where(np.isnan(calls), 2 * frequency, calls)
    by_hand = so.fit_path(filled[TRAIN] * passes, y[TRAIN], standardize=True, **GRID)
    data, options = in_form(form, calls, y, tmp_path)
    path = so.fit_path(data, split=SPLIT, min_maf=0.1, max_missing=0.1, standardize=True, **GRID, **options)
    same_models(path, by_hand)
    assert path.converged.all() and 20 < passes.sum() < 100
    assert path.record["features_missing"] == (missing > 0.1).sum()
    assert path.record["features_missing"] + path.record["features_rare"] == (~passes).sum()
    chances = path.predict_proba(filled, "all")
    losses = [2 * log_loss(y[VAL], column) for column in chances[VAL].T]
    np.testing.assert_allclose(path.validation.mean(), losses)
    assert path.chosen_index == np.argmin(losses) and path.test_scores["n"] == TEST.sum()
    assert path.test_scores["auc"] == pytest.approx(roc_auc_score(y[TEST], chances[TEST, path.chosen_index]))


@pytest.mark.parametrize("cv", [3, KFold(3), "given", "pairs"])
def test_folds_are_drawn_within_train_and_val_still_chooses(cv):
    folds, rows = np.where(TRAIN, np.arange(300) % 3, None), np.arange(300)
    given = {"given": (folds, folds[TRAIN])}
    given["pairs"] = [
        [(np.flatnonzero(own % 3 != k), np.flatnonzero(own % 3 == k)) for k in range(3)] for own in (rows, rows[TRAIN])
    ]
    whole, cut = given.get(cv, (cv, cv))
    path = so.fit_path(X, Y, split=SPLIT, cv=whole, **GRID)
    np.testing.assert_allclose(path.cv.scores, so.fit_path(X[TRAIN], Y[TRAIN], cv=cut, **GRID).cv.scores, atol=1e-4)
    assert path.chosen_index == path.validation.best_index
    no_val = so.fit_path(X, Y, split=np.where(VAL, "test", SPLIT), cv=whole, **GRID)
    assert no_val.validation is None and no_val.test_scores["index"] == no_val.cv.best_index


def test_test_rows_are_scored_as_evaluate_scores_them_and_saved(tmp_path):
    rng = np.random.default_rng(1)
    beside = {"covariates": rng.normal(size=(300, 2)) + Y[:, None], "offset": rng.normal(size=300) / 5}
    weights = rng.uniform(0.5, 2, 300)
    path = so.fit_path(
        X, Y, split=SPLIT, sample_weight=weights, class_weight="balanced", unpenalized=[3], **beside, **GRID
    )
    again = path.evaluate(X, Y, split=SPLIT, sample_weight=weights, **beside)
    path.save(tmp_path / "model")
    loaded = so.load_model(tmp_path / "model")
    assert loaded.test_scores == path.test_scores and loaded.chosen_index == path.chosen_index
    for key in ("auc", "deviance", "accuracy", "n", "auc_gain"):
        assert again[key] == pytest.approx(path.test_scores[key])
    assert again["covariates_only"]["deviance"] == pytest.approx(
        loaded.evaluate(X, Y, 0, split=SPLIT, sample_weight=weights, **beside)["deviance"]
    )
    assert so.fit_path(X, Y, **GRID).test_scores is None


@pytest.mark.parametrize("metric", ["deviance", "auc", "accuracy"])
@pytest.mark.parametrize("held_out", [{"cv": 3}, {"split": SPLIT}], ids=["cv", "split"])
@pytest.mark.parametrize("form", ["dense", "store"])
def test_patience_ends_where_a_longer_path_says_it_should(form, held_out, metric, tmp_path):
    data, options = in_form(form, X, Y, tmp_path)
    options |= held_out | {"metric": metric, "tol": 1e-10, "standardize": True}
    path = so.fit_path(data, n_lambdas=3, min_ratio=0.7, patience=3, **options)
    longer = so.fit_path(
        X, Y, ratios=0.7 ** (np.arange(len(path.lambdas)) / 2), **held_out, tol=1e-10, standardize=True
    )
    sign = 1 if metric == "deviance" else -1
    ranks = list(zip(np.round(sign * longer.held_out.mean(metric), 9), longer.held_out.mean("deviance"), strict=True))
    waited = [at - ranks.index(min(ranks[: at + 1])) for at in range(len(ranks))]
    assert waited[-1] >= 3 and path.chosen_index == ranks.index(min(ranks))
    assert len(ranks) < 25 and path.stopped is None and path.converged.all()  # the grid goes on to 78
    np.testing.assert_allclose(path.lambdas, longer.lambdas)


def test_a_patient_path_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    options = {"split": SPLIT, "patience": 4, "n_lambdas": 30, "checkpoint": tmp_path / "saved"}
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "discard", lambda self: None)
        short = so.fit_path(*in_form("store", X, Y, tmp_path)[:1], memory="700kB", threads=1, **options)
    path = so.fit_path(tmp_path / "store", **options)
    assert path.record["resumed"] > 0 and len(path.lambdas) == len(short.lambdas) >= path.chosen_index + 5
    assert path.test_scores["deviance"] == pytest.approx(short.test_scores["deviance"], abs=1e-3)


def test_choosing_the_last_lambda_is_warned_of(recwarn):
    with pytest.warns(so.SloresWarning, match="last of the path.*patience"):
        so.fit_path(X, Y, cv=3, n_lambdas=3, min_ratio=0.7)
    with pytest.warns(so.SloresWarning, match="last of the path"):
        assert len(so.fit_path(X, Y, cv=3, ratios=[3, 2, 1.5, 0.8, 0.7], patience=1).lambdas) <= 5
    so.fit_path(X, Y, cv=3, n_lambdas=3, min_ratio=0.7, patience=2)
    assert not recwarn


def test_lists_of_samples_and_features_in_every_form(tmp_path):
    calls, y = genotypes()
    bed, keep, features = write_plink(tmp_path / "g", calls, y), np.arange(300) % 3 > 0, np.arange(120) % 4 > 0
    by_hand = so.fit_path(calls[keep] * features, y[keep], missing="mean", **GRID)
    files = {
        "pairs": "#FID IID\n" + "".join(f"f{i} s{i}\n" for i in np.flatnonzero(keep)) + "f999 s999\n",
        "ids": "".join(f"s{i}\r\n" for i in np.flatnonzero(~keep)),
        "used": " ".join(f"rs{j}" for j in np.flatnonzero(features)) + "\nrs999\n",
        "unused": "".join(f"rs{j}\n" for j in np.flatnonzero(~features)),
        "nothing": "",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    store = so.ingest(bed, tmp_path / "store")
    for lists in (
        {"keep": tmp_path / "pairs", "extract": tmp_path / "used", "remove": tmp_path / "nothing"},
        {"remove": tmp_path / "ids", "exclude": tmp_path / "unused"},
        {"keep": keep, "extract": features},
        {"remove": np.flatnonzero(~keep), "exclude": np.flatnonzero(~features)},
        {"keep": {f"s{i}" for i in np.flatnonzero(keep)}, "extract": [f"rs{j}" for j in np.flatnonzero(features)]},
        {"keep": pd.Series(keep, store.sample_ids)[::-1], "extract": features},
    ):
        path = so.fit_path(store, **lists, **GRID)
        same_models(path, by_hand)
        assert (path.record["samples_removed"], path.record["features_excluded"]) == (100, 30)


@pytest.mark.parametrize("stored", [False, True])
def test_positions_count_the_samples_as_given_though_some_have_no_label(stored, tmp_path):
    labelled = np.arange(300) % 7 > 0
    (tmp_path / "y.csv").write_text(
        "y\n" + "".join(f"{label if has else 'NA'}\n" for label, has in zip(Y, labelled, strict=True))
    )
    np.save(tmp_path / "x.npy", X)
    data = so.ingest(X, tmp_path / "store") if stored else tmp_path / "x.npy"
    path = so.fit_path(data, labels=tmp_path / "y.csv", split=SPLIT, remove=np.arange(50), **GRID)
    used = labelled & TRAIN & (np.arange(300) >= 50)
    same_models(path, so.fit_path(X[used], Y[used], **GRID))
    assert path.record["samples_without_label"] == 43


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"patience": 3}, "needs held-out rows"),
        ({"patience": 0, "cv": 3}, "patience`? must be"),
        ({"split": np.where(TEST, "holdout", SPLIT)}, "position 4: 'holdout' is no part"),
        ({"split": ["test"] * 300}, "no sample .* to train on"),
        ({"split": SPLIT[1:]}, "has shape"),
        ({"split": SPLIT, "choice": "1se"}, "1se. needs folds"),
        ({"split": SPLIT, "y": np.where(TEST, 2, Y)}, "not fitted on: '2'"),
        ({"min_maf": 0.1}, "not allele counts"),
        ({"min_maf": 0.7}, "from 0 to 0.5"),
        ({"max_missing": 0.1, "missing": "zero"}, "would find nothing"),
        ({"keep": ["a"]}, "has none"),
        ({"keep": [300]}, "outside 0 to 299"),
        ({"keep": [1, 2], "remove": [2, 1]}, "leave no sample"),
        ({"extract": ["gene"]}, "none of 'gene'"),
        ({"extract": [1], "exclude": [1]}, "leave no feature"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(so.SloresError, match=message):
        so.fit_path(X, **{"y": Y, "ratios": [0.5]} | options)


def test_numbers_that_could_be_ids_or_positions_are_refused():
    frame = pd.DataFrame(X, index=pd.Index(np.arange(300)[::-1], name="id"))
    with pytest.raises(so.SloresError, match="IDs or positions"):
        so.fit_path(frame, Y, ratios=[0.5], remove=[1, 2])
    assert (
        so.fit_path(frame.set_axis(frame.index + 1000), Y, ratios=[0.5], remove=[1001]).record["samples_removed"] == 1
    )


def test_the_command_line(tmp_path):
    table = pd.DataFrame(X).add_prefix("x").assign(y=Y, part=SPLIT)
    table.to_csv(tmp_path / "t.csv", index=False)
    given = tmp_path / "t.csv", "--label", "y", "--split", "part"
    facts = slores("fit", *given, "--patience", 3, "--out", tmp_path / "m", "--json")
    assert facts["stopped"] is None and facts["chosen_index"] + 4 <= len(facts["lambdas"]) < 100
    assert (facts["samples_used"], facts["samples_val"], facts["samples_test"]) == (180, 60, 60)
    scores = slores("evaluate", tmp_path / "m", given[0], *given[3:], "--json")
    assert scores["auc"] == pytest.approx(facts["test_scores"]["auc"]) and scores["n"] == 60
    assert f"AUC {scores['auc']:.4f}" in slores("info", tmp_path / "m").stdout
