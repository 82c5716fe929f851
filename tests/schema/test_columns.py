"""Which column is a feature, a covariate or something else, at fit and at prediction."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

import slores_ooc as so
from tests.samples import make

X, Y = make(120, 6)
RNG = np.random.default_rng(1)
FEATURES = pd.DataFrame(X).add_prefix("g")
SIDE = pd.DataFrame({"age": RNG.normal(50, 9, 120), "sex": RNG.integers(0, 2, 120)})
TABLE = FEATURES.join(SIDE).assign(
    y=Y,
    w=np.where(Y, 1, 10.0),
    o=RNG.normal(size=120),
    fold=np.arange(120) % 3,
    site=[f"c{i // 5}" for i in range(120)],
)
ROLES = {"sample_weight": "w", "offset": "o", "cv": "fold"}


def plain_fit():
    given = {role: TABLE[name].to_numpy() for role, name in ROLES.items()}
    return so.fit_path(X, Y, ratios=[0.05], covariates=SIDE.to_numpy(), **given)


@pytest.mark.parametrize("form", ["csv", "parquet", "frame", "store"])
def test_a_column_with_another_role_is_not_a_feature(tmp_path, form):
    file = tmp_path / ("t.parquet" if form == "parquet" else "t.csv")
    TABLE.to_parquet(file) if form == "parquet" else TABLE.to_csv(file, index=False)
    given = {role: f"{file}:{name}" for role, name in {**ROLES, "covariates": "age,sex", "groups": "site"}.items()}
    data, given = file, {**given, "label": "y"}
    if form == "frame":
        given = {role: TABLE[name] for role, name in {**ROLES, "covariates": ["age", "sex"], "groups": "site"}.items()}
        data, given = TABLE, {**given, "y": TABLE.y}
    if form == "store":
        data, given = so.ingest(file, tmp_path / "x", drop="site"), {**given, "labels": file}
    path, plain = so.fit_path(data, ratios=[0.05], **given), plain_fit()
    assert set(path.features.names) <= set(FEATURES)
    seen = path.decision_function(data, covariates=given["covariates"], offset=given["offset"])
    np.testing.assert_allclose(seen, plain.decision_function(X, covariates=SIDE.values, offset=TABLE.o.values), 1e-4)


def test_a_feature_that_only_shares_its_name_with_the_weights_stays():
    path = so.fit_path(FEATURES, Y, ratios=[0.001], sample_weight=TABLE.w.rename("g0"))
    assert "g0" in path.features.names


def test_covariates_are_matched_by_name(tmp_path):
    file = tmp_path / "c.csv"
    SIDE.assign(years=SIDE.age, male=SIDE.sex).to_csv(file, index=False)
    path = so.fit_path(X, Y, ratios=[0.3], covariates=f"{file}:sex,age")
    expected = X @ path.coef.toarray()[0] + SIDE[["sex", "age"]].to_numpy() @ path.covariate_coef[0] + path.intercept
    for given in (f"{file}:age,sex", f"{file}:AGE,Sex", file, SIDE, SIDE[["sex", "age"]].to_numpy()):
        np.testing.assert_allclose(path.decision_function(X, 0, covariates=given), expected)
    with pytest.warns(so.SloresWarning, match="in that order"):
        np.testing.assert_allclose(path.decision_function(X, 0, covariates=f"{file}:male,years"), expected)
    with pytest.raises(ValueError, match="model has sex, age"):
        path.predict(X, covariates=f"{file}:age,male")


def test_default_column_names_are_names_once_they_are_shuffled():
    frame = pd.DataFrame(X)
    shuffled = frame[[3, 1, 5, 0, 2, 4]]
    for trained, scored in ((frame, shuffled), (X, shuffled), (shuffled, frame)):
        path = so.fit_path(trained, Y, ratios=[0.01])
        np.testing.assert_allclose(path.decision_function(scored), path.decision_function(trained))


@pytest.mark.parametrize("shuffled", ["data", "other"])
@pytest.mark.parametrize("role", ["y", "sample_weight", "covariates"])
def test_a_default_index_beside_a_shuffled_one_is_refused(shuffled, role):
    order = RNG.permutation(120)
    data, values = FEATURES, {"y": TABLE.y, "sample_weight": TABLE.w, "covariates": SIDE}[role]
    data, values = (data.iloc[order], values) if shuffled == "data" else (data, values.iloc[order])
    with pytest.raises(ValueError, match="different orders"):
        so.fit_path(data, **{"y": Y, role: values})


def test_no_name_in_common_shows_both_sides():
    path = so.fit_path(FEATURES, Y, ratios=[0.01])
    with pytest.raises(ValueError, match=r"'ENSG0'.* against 'g0'"):
        path.predict(pd.DataFrame(X).add_prefix("ENSG"), missing="mean")


def test_a_matrix_that_is_off_by_one_from_the_models_file(tmp_path):
    counts, y = make(400, 40, kind="sparse")
    counts = sp.hstack([sp.csc_matrix((400, 1)), counts.multiply(np.arange(40) % 2 * 9 + 1)], "csr")
    dump_svmlight_file(counts, y, str(tmp_path / "t.svm"))
    guessed = so.fit_path(tmp_path / "t.svm", ratios=[0.05])
    expected = guessed.decision_function(tmp_path / "t.svm")
    with pytest.raises(ValueError, match=r"off by one.*index_base"):
        guessed.predict(counts)
    with pytest.warns(so.SloresWarning, match="index_base"):
        wider = load_svmlight_file(tmp_path / "t.svm", n_features=50)[0]
        np.testing.assert_allclose(guessed.decision_function(wider), expected)
    stated = so.fit_path(tmp_path / "t.svm", ratios=[0.05], index_base=0)
    np.testing.assert_allclose(stated.decision_function(counts), expected, atol=1e-4)


IDS = [f"p{i}" for i in range(120)]
NAMED = FEATURES.set_axis(IDS)
LAYOUTS = {
    "dropped": (lambda file: TABLE[[*FEATURES, "site"]].to_csv(file, index=False), {"drop": "site"}),
    "in rows": (lambda file: NAMED.T.to_csv(file), {"orientation": "features"}),
    "in rows, by the labels": (lambda file: NAMED.T.to_csv(file), {"labels": "y.csv"}),
    "latin": (
        lambda file: FEATURES.add_suffix("é").to_csv(file, index=False, encoding="cp1252"),
        {"encoding": "cp1252"},
    ),
    "numbered": (lambda file: FEATURES.assign(n=np.arange(120) * 7).to_csv(file, index=False), {"id_column": "n"}),
    "commas": (lambda file: FEATURES.round(3).to_csv(file, index=False, sep=";", decimal=","), {"decimal": "comma"}),
}


@pytest.mark.parametrize("through_store", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_model_reads_its_own_file_and_a_plain_one_without_options(tmp_path, monkeypatch, layout, through_store):
    monkeypatch.chdir(tmp_path)
    write, options = LAYOUTS[layout]
    write("own.csv")
    pd.DataFrame({"id": IDS, "y": Y}).to_csv("y.csv", index=False)
    y = None if "labels" in options else Y
    given = (
        {"data": so.ingest("own.csv", "x", y, **options)} if through_store else {"data": "own.csv", "y": y, **options}
    )
    so.fit_path(**given, ratios=[0.01]).save("model")
    path = so.load_model("model")
    FEATURES.add_suffix("é" * (layout == "latin")).to_csv("plain.csv", index=False)
    for file in ("own.csv", "plain.csv"):
        np.testing.assert_allclose(path.decision_function(file), path.decision_function(X), atol=5e-3)


@pytest.mark.parametrize("name", ["m.onnx2", "m.xml", "m.pkl"])
def test_an_unknown_export_suffix_is_refused(tmp_path, name):
    with pytest.raises(ValueError, match="no export format"):
        so.fit_path(X, Y, ratios=[0.5]).export(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_feature_named_like_the_label_in_another_case_is_scored():
    frame = FEATURES.rename(columns={"g0": "CD4"})
    path = so.fit_path(frame.assign(cd4=Y), label="cd4", ratios=[0.001])
    np.testing.assert_allclose(path.decision_function(frame), path.decision_function(X))


@pytest.mark.parametrize("form", ["file", "ingested with the labels", "ingested without"])
@pytest.mark.parametrize("origin", ["label file", "series"])
def test_labels_from_beside_the_data_are_not_also_a_feature(tmp_path, form, origin):
    table = FEATURES.assign(id=[f"s{i}" for i in range(120)], y=Y.astype(int))
    data, labels = tmp_path / "t.csv", tmp_path / "labels.csv"
    table.to_csv(data, index=False)
    table[["id", "y"]][::-1].to_csv(labels, index=False)
    given = {"y": table.y} if origin == "series" else {"labels": labels}
    if form == "ingested with the labels":
        data, given = so.ingest(data, tmp_path / "x", **given), {}
    elif form == "ingested without":
        data = so.ingest(data, tmp_path / "x")
    path = so.fit_path(data, ratios=[0.1], **given)
    expected = so.fit_path(X, Y, ratios=[0.1]).predict_proba(X)
    for new in (data, FEATURES.assign(y=np.nan)):
        np.testing.assert_allclose(path.predict_proba(new), expected, atol=1e-4)


@pytest.mark.parametrize(("fitted", "stored"), [("counts", None), (None, "counts")])
@pytest.mark.parametrize("in_memory", [False, True])
def test_a_store_of_another_layer_is_not_scored_unasked(tmp_path, fitted, stored, in_memory):
    cells = pytest.importorskip("anndata").AnnData(X, layers={"counts": 100 * X})
    cells.write_h5ad(tmp_path / "cells.h5ad")
    file = cells if in_memory else tmp_path / "cells.h5ad"
    path, store = so.fit_path(file, Y, ratios=[0.1], layer=fitted), so.ingest(file, tmp_path / "x", layer=stored)
    with pytest.raises(so.SloresError, match=f"as it is with layer={stored or 'X'!r}"):
        path.predict_proba(store)
    np.testing.assert_allclose(*(path.predict_proba(data, layer=stored or "X") for data in (store, file)))


def test_a_headerless_file_may_lack_the_columns_that_were_dropped(tmp_path):
    files = tmp_path / "with.csv", tmp_path / "without.csv"
    np.savetxt(files[0], np.column_stack([Y, TABLE.o, X]), delimiter=",")
    np.savetxt(files[1], np.column_stack([Y, X]), delimiter=",")
    path = so.fit_path(files[0], label="1", drop="2", ratios=[0.1])
    for file in files:
        np.testing.assert_allclose(path.predict_proba(file), path.predict_proba(X))


@pytest.mark.parametrize(("role", "name"), [("y", "y"), ("sample_weight", "w"), ("groups", "fold")])
def test_an_estimator_refuses_a_feature_with_another_role(role, name):
    frame, model = FEATURES.join(TABLE[name]), so.SloresClassifierCV(2, alphas=2)
    with pytest.raises(so.SloresError, match=f"both {role} and a feature"):
        model.fit(frame, **{"y": Y, role: frame[name]})
    assert model.fit(frame, **{"y": Y, role: frame[name].to_numpy()}).n_features_in_ == 7


@pytest.mark.parametrize("names", [range(6), [7157, 672, 675, 1956, 4609, 3845]])
def test_the_screener_refuses_numbered_columns_in_another_order(names):
    frame = pd.DataFrame(X, columns=names)
    screener = so.SloresScreener(ratio=0.6).fit(frame, Y)
    np.testing.assert_array_equal(screener.transform(frame), X[:, screener.support_])
    with pytest.raises(so.SloresError, match="another order"):
        screener.transform(frame.iloc[:, ::-1])


def test_an_h5ad_file_without_the_column_is_not_called_damaged(tmp_path):
    pytest.importorskip("anndata").AnnData(X).write_h5ad(tmp_path / "cells.h5ad")
    with pytest.raises(so.SloresError, match="name a column of its obs"):
        so.fit_path(X, Y, ratios=[0.5], covariates=f"{tmp_path / 'cells.h5ad'}:age")
