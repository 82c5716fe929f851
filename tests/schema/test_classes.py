"""Labels come back as they were given, and two spellings of one label never become two classes unasked."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import slores_ooc as so
from tests.samples import make

X, SIDE = make(90, 6)
PAIRS = [
    np.array(["9", "10"]),
    np.array(["01", "02"], object),
    np.array(["false", "true"]),
    np.array(["-1", "+1"]),
    np.array(["inf", "nan"]),
    np.array([0.0, 1.0]),
    np.array([3, 1], np.uint8),
    np.array([True, False]),
]


@pytest.mark.parametrize("pair", PAIRS, ids=str)
def test_labels_from_python_come_back_as_given(tmp_path, pair):
    y = pair[SIDE]
    model = so.SloresClassifier().fit(X, y)
    assert model.classes_.tolist() == np.unique(y).tolist() and model.classes_.dtype == y.dtype
    assert np.mean(model.predict(X) == y) > 0.7 and roc_auc_score(y, model.predict_proba(X)[:, 1]) > 0.8
    so.fit_path(so.ingest(X, tmp_path / "x", y), ratios=[0.1]).save(tmp_path / "model")
    framed = so.fit_path(pd.DataFrame(X).assign(y=y), label="y", ratios=[0.1]) if "nan" not in pair.tolist() else None
    for path in filter(None, (so.load_model(tmp_path / "model"), framed)):
        assert list(map(repr, path.classes.tolist())) == list(map(repr, np.unique(y).tolist()))


def test_flags_find_a_class_by_its_spelling_or_else_by_its_meaning():
    assert so.fit_path(X, np.array(["1", "01"])[SIDE], positive="01", ratios=[1]).classes.tolist() == ["1", "01"]
    assert so.fit_path(X, np.array([1, -1])[SIDE], positive="+1", ratios=[1]).classes.tolist() == [-1, 1]
    assert so.fit_path(X, np.array(["0", "1"])[SIDE], positive=0, ratios=[1]).classes.tolist() == ["1", "0"]


def table(folder, odd, usual="case", name="t.csv"):
    labels = np.array(["control", usual], object)[SIDE]
    labels[np.flatnonzero(SIDE)[:4]] = odd
    pd.DataFrame(X).add_prefix("g").assign(y=labels).to_csv(folder / name, index=False)
    return folder / name


@pytest.mark.filterwarnings("ignore::slores_ooc.SloresWarning")
def test_lookalikes_in_a_file(tmp_path):
    source = table(tmp_path, "Case")
    with pytest.raises(ValueError, match=r"t.csv.*'Case', 'case'.*similar_labels"):
        so.fit_path(source, label="y", positive="case")
    merged, kept = (so.fit_path(source, label="y", ratios=[0.5], similar_labels=how) for how in ("merge", "keep"))
    assert merged.classes.tolist() == ["case", "control"] and merged.record["class_counts"][0] == SIDE.sum()
    assert kept.classes.tolist() == ["Case", "case", "control"]
    source = table(tmp_path, unicodedata.normalize("NFD", "sérieux"), "sérieux")
    assert so.fit_path(source, label="y", ratios=[0.5]).classes.tolist() == ["control", "sérieux"]


def test_appended_labels_take_the_stores_spelling(tmp_path):
    so.ingest(X[:40], tmp_path / "x", np.array(["0", "1"])[SIDE[:40]])
    assert so.ingest(X[40:], tmp_path / "x", SIDE[40:] * 1.0, append=True).labels.tolist() == SIDE.astype(str).tolist()
    so.ingest(X[:40], tmp_path / "n", SIDE[:40])
    assert so.ingest(X[40:], tmp_path / "n", SIDE[40:].astype(str), append=True).labels.tolist() == SIDE.tolist()
    three = np.array(["a", "b", "c"])[np.arange(90) % 3]
    so.ingest(X[:40], tmp_path / "t", three[:40])
    with pytest.raises(ValueError, match="similar_labels"):
        so.ingest(X[40:], tmp_path / "t", np.char.upper(three[40:]), append=True)
    store = so.ingest(X[40:], tmp_path / "t", np.char.upper(three[40:]), append=True, similar_labels="merge")
    assert store.labels.tolist() == three.tolist()


def test_ids_are_not_classes():
    with pytest.raises(ValueError, match="label of its own"):
        so.fit_path(X, [f"s{at}" for at in range(90)])


def test_the_record_says_what_was_fitted(tmp_path):
    labels = np.array(["ill", "well"], object)[SIDE]
    labels[:3] = None
    with pytest.warns(so.SloresWarning, match="left out 3"):
        store = so.ingest(pd.DataFrame(X).assign(y=labels), tmp_path / "x", label="y")
    weights, age = np.arange(87) >= 2, pd.Series(np.arange(87.0) % 7, name="age")
    record = so.fit_path(store, ratios=[0.5], positive="ill", sample_weight=weights, covariates=age).record
    expected = {
        "class_counts": np.bincount(1 - SIDE[5:]).tolist(),
        "positive": "ill",
        "samples_used": 85,
        "samples_without_label": 3,
        "samples_without_weight": 2,
        "covariates": ["age"],
    }
    assert {key: record[key] for key in expected} == expected


def stacked(tmp_path, *codings):
    files = [tmp_path / f"{at}.csv" for at in range(len(codings))]
    for file, coding in zip(files, codings, strict=True):
        pd.DataFrame(X).add_prefix("g").assign(y=np.resize(coding, len(X))).to_csv(file, index=False)
    return so.ingest(files, tmp_path / "x", label="y")


@pytest.mark.parametrize("shared", [["01", "02"], ["1.0", "2.0"], ["TRUE", "FALSE"]])
def test_a_class_is_one_across_files_of_which_only_some_hold_words(tmp_path, shared):
    assert set(stacked(tmp_path, shared, [*shared, "other"]).labels.tolist()) == {*shared, "other"}


def test_stacked_files_with_two_codings_of_two_classes_are_refused(tmp_path):
    with pytest.raises(so.SloresError, match="same coding"):
        stacked(tmp_path, ["0", "1"], ["no", "yes"])


@pytest.mark.parametrize(("dtype", "kind"), [("boolean", "b"), ("Int64", "i")])
def test_nullable_labels_do_not_become_floats(dtype, kind):
    y = pd.Series(SIDE > 0).astype(dtype)
    assert so.SloresClassifier().fit(X, y).classes_.dtype.kind == kind
    with pytest.raises(so.SloresError):
        so.SloresClassifier().fit(X, y.mask(y.index == 3))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_an_estimator_names_a_missing_text_label(dtype):
    y = pd.Series(["a", "b", None] * 30, dtype=dtype)
    with pytest.raises(so.SloresError, match="position 2"):
        so.SloresClassifier().fit(pd.DataFrame(X), y)
