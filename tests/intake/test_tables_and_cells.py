"""Levels, gaps in covariates, the data's own columns and normalised counts, against pandas and plain NumPy."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import slores_ooc as so
from tests.samples import make

pytestmark = pytest.mark.filterwarnings("error::slores_ooc.SloresWarning")
X, Y = make(240, 6)
RNG = np.random.default_rng(0)
SITE = np.array(["east", "north", "west"])[(RNG.integers(0, 2, 240) + Y) % 3]
GENES = pd.DataFrame(X, index=[f"s{i}" for i in range(240)]).add_prefix("g").rename_axis("id")
SIDE = pd.DataFrame(
    {
        "age": RNG.normal(50, 9, 240) + 3 * Y,
        "site": SITE,
        "batch": RNG.integers(1, 4, 240),
        "donor": np.arange(240) // 20,
    },
    GENES.index,
).assign(w=RNG.uniform(1, 2, 240))
FIT = {"ratios": [0.2], "tol": 1e-12}
COUNTS = RNG.poisson(np.exp(RNG.normal(-2, 1, 40) + np.outer(Y, RNG.normal(size=40)) / 2), (240, 40))
LOGS = np.log1p(COUNTS / np.maximum(COUNTS.sum(axis=1, keepdims=True), 1) * 1e4)
NORMALIZE = {"normalize": "log1p-cp10k"}


def dummies(table, *columns, **how):
    return pd.get_dummies(table, prefix_sep="=", columns=list(columns), dtype=float, **how)


def cells(counts=COUNTS, rows=slice(None), genes=slice(None)):
    obs, var = SIDE.assign(y=Y).rename_axis(None), pd.DataFrame(index=[f"gene{j}" for j in range(40)])
    return anndata.AnnData(sp.csr_matrix(counts, dtype=np.float32), obs, var)[rows, genes].copy()


def test_categorical_covariates_keep_their_levels(tmp_path):
    SIDE[::-1].to_csv(tmp_path / "side.csv")
    path = so.fit_path(GENES, Y, covariates=f"{tmp_path / 'side.csv'}:age,site,batch", categorical="batch", **FIT)
    by_hand = dummies(SIDE[["age", "site", "batch"]], "site", "batch", drop_first=True)
    truth = so.fit_path(GENES, Y, covariates=by_hand, **FIT)
    assert path.covariate_names == tuple(by_hand.columns)
    np.testing.assert_allclose(path.covariate_coef, truth.covariate_coef, atol=1e-6)
    path.save(tmp_path / "model")
    path, west = so.load_model(tmp_path / "model"), SITE == "west"
    expected = truth.decision_function(GENES[west], covariates=by_hand)
    np.testing.assert_allclose(
        path.decision_function(GENES[west], covariates=SIDE.astype({"batch": float})), expected, atol=1e-5
    )
    with pytest.warns(so.SloresWarning, match="not fitted on: 'south'"):
        found = path.decision_function(GENES, covariates=SIDE.assign(site="south"))
    average = by_hand.assign(**by_hand.filter(like="site").mean())
    np.testing.assert_allclose(found, truth.decision_function(GENES, covariates=average), atol=1e-5)


def test_samples_that_lack_a_covariate_are_left_out_or_filled():
    gappy = SIDE[["age", "site"]].assign(age=SIDE.age.mask(np.arange(240) % 10 == 0))[:-5]
    whole = gappy.reindex(GENES.index).notna().all(axis=1).to_numpy()
    with pytest.warns(so.SloresWarning, match="left out 29 of 240 samples that lack a covariate"):
        path = so.fit_path(GENES, Y, covariates=gappy, **FIT)
    truth = so.fit_path(GENES[whole], Y[whole], covariates=gappy, **FIT)
    np.testing.assert_allclose(path.coef.toarray(), truth.coef.toarray(), atol=1e-6)
    with pytest.warns(so.SloresWarning, match="left out 29|was trained on"):
        assert path.evaluate(GENES, Y, covariates=gappy)["n"] == path.record["samples_used"] == 211
    with pytest.raises(so.SloresError, match='missing_covariates="mean"'):
        path.predict(GENES, covariates=gappy)
    with pytest.raises(so.SloresError, match="no row for 5"):
        so.fit_path(GENES, Y, covariates=gappy, missing_covariates="error", **FIT)
    split = np.where(np.arange(240) % 4 == 0, "test", "train")
    numbers = dummies(gappy, "site", drop_first=True).reindex(GENES.index)
    truth = so.fit_path(GENES, Y, covariates=numbers.fillna(numbers[split == "train"].mean()), split=split, **FIT)
    with pytest.warns(so.SloresWarning, match="filled in the training mean for 29"):
        path = so.fit_path(GENES, Y, covariates=gappy, missing_covariates="mean", split=split, **FIT)
    assert path.test_scores["deviance"] == pytest.approx(truth.test_scores["deviance"])


@pytest.mark.parametrize(
    ("column", "message"),
    [(GENES.index + "x", "240 different words"), (["1", "2", "3+"] * 80, r"'3\+' is not a number.*`?categorical")],
)
def test_text_that_is_hardly_levels_is_refused(column, message):
    with pytest.raises(so.SloresError, match=message):
        so.fit_path(GENES, Y, covariates=SIDE[["age"]].assign(odd=column), **FIT)


@pytest.mark.parametrize("form", ["frame", "csv", "parquet", "parts", "store", "anndata", "h5ad", "obs of h5ad"])
def test_roles_may_be_columns_of_the_data(form, tmp_path):
    roles = {"covariates": "age,site", "groups": "donor", "sample_weight": "w"}
    truth = so.fit_path(
        GENES, Y, cv=3, covariates=SIDE[["age", "site"]], groups=SIDE.donor, sample_weight=SIDE.w, **FIT
    )
    data, label = GENES.join(SIDE.drop(columns="batch")).assign(y=Y), {"label": "y"}
    if form in ("csv", "parquet"):
        getattr(data, f"to_{form}")(data := tmp_path / f"a.{form}")
    elif form in ("parts", "store"):
        parts = [tmp_path / "1.csv", tmp_path / "2.csv"]
        data[:100].to_csv(parts[0])
        data[100:].iloc[:, ::-1].to_csv(parts[1])
        data = parts
        if form == "store":
            so.ingest(parts[0], tmp_path / "store", annotation=["site", "donor"], **label)
            so.ingest(parts[1], tmp_path / "store", append=True, **label)
            data, label = so.compact(tmp_path / "store"), {}
    elif form != "frame":
        data = anndata.AnnData(GENES.rename_axis(None), SIDE.assign(y=Y).rename_axis(None))
        if form != "anndata":
            data.write_h5ad(data := tmp_path / "a.h5ad")
        if form == "obs of h5ad":
            roles = {role: f"{data}:{names}" for role, names in roles.items()}
    path = so.fit_path(data, cv=3, **roles, **label, **FIT)
    assert dict(path.top_features()) == pytest.approx(dict(truth.top_features()), abs=1e-6)
    np.testing.assert_allclose(path.cv.mean(), truth.cv.mean(), rtol=0.1)
    again = {"covariates": roles["covariates"]} if form == "obs of h5ad" else {}
    np.testing.assert_allclose(
        path.decision_function(data, **again), truth.decision_function(GENES, covariates=SIDE), atol=1e-5
    )
    with pytest.raises(so.SloresError, match=r"no such file|no column|name a column|holds text"):
        so.fit_path(data, cv=3, **roles | {"groups": roles["groups"] + "s"}, **label, **FIT)


@pytest.mark.parametrize("numeric", [list(GENES), []], ids=["mixed", "only levels"])
def test_categorical_features(numeric, tmp_path):
    table = GENES[numeric].join(SIDE[["site", "batch"]])
    by_hand, (first, later) = dummies(table, "site", "batch"), (tmp_path / name for name in ("a.csv", "b.csv"))
    table.assign(y=Y).to_csv(first)
    with pytest.raises(so.SloresError, match=r"'site' holds text.*categorical"):
        so.fit_path(first, label="y", **FIT)
    with pytest.raises(so.SloresError, match="categorical age"):
        so.ingest(first, tmp_path / "store", label="y", categorical=["site", "age"])
    store = so.ingest(first, tmp_path / "store", label="y", categorical=["site", "batch"])
    path, truth = so.fit_path(store, **FIT), so.fit_path(by_hand, Y, **FIT)
    assert store.feature_names.tolist() == list(by_hand) and path.levels["batch"] == ["1", "2", "3"]
    np.testing.assert_allclose(path.decision_function(table[:2]), truth.decision_function(by_hand[:2]), atol=1e-5)
    table[:3].assign(site="south", y=[0, 1, 0]).set_axis(["a", "b", "c"]).rename_axis("id").to_csv(later)
    with pytest.warns(so.SloresWarning, match="'site' has levels .*'south'"):
        found = path.decision_function(later)
    none = by_hand[:3].assign(**dict.fromkeys(by_hand.filter(like="site"), 0.0))
    np.testing.assert_allclose(found, none.to_numpy() @ path.coef.T + path.intercept)
    grown = so.ingest(later, store.path, label="y", append=True)
    assert grown.feature_names[-1] == "site=south" and grown.columns([-1]).sum() == 3
    assert not so.fit_path(grown, exclude=["site"], **FIT).coef[:, [len(numeric), -1]].nnz


def test_estimators_encode_a_categorical_column():
    table = GENES.assign(site=pd.Categorical(SITE))
    model, truth = (so.SloresClassifier(tol=1e-12).fit(own, Y) for own in (table, dummies(table, "site")))
    np.testing.assert_allclose(model.predict_proba(table), truth.predict_proba(dummies(table, "site")), atol=1e-5)
    with pytest.raises(so.SloresError, match="get_dummies"):
        so.SloresScreener().fit(table, Y)


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, sp.csc_matrix, sp.coo_matrix])
def test_counts_are_normalised_as_they_are_ingested_and_appended(form, tmp_path):
    so.ingest(form(COUNTS[:100]), tmp_path / "store", Y[:100], **NORMALIZE)
    so.ingest(form(COUNTS[100:]), tmp_path / "store", Y[100:], append=True)
    store = so.compact(tmp_path / "store")
    np.testing.assert_allclose(store.columns().toarray(), LOGS, rtol=1e-14)
    assert store.layout == "sparse"
    with pytest.raises(so.SloresError, match="new columns would change"):
        so.ingest(form(COUNTS), store.path, append="columns")


def test_normalisation_is_repeated_at_prediction_exactly_once(tmp_path):
    cells().write_h5ad(tmp_path / "a.h5ad")
    path = so.fit_path(tmp_path / "a.h5ad", label="y", **NORMALIZE, **FIT)
    expected = so.fit_path(LOGS, Y, **FIT).decision_function(LOGS)
    stores = [so.ingest(cells(), tmp_path / f"{at}.zarr", **how) for at, how in enumerate([{}, NORMALIZE])]
    for data in (tmp_path / "a.h5ad", cells(genes=np.s_[::-1]), COUNTS, cells().to_df(), *stores):
        np.testing.assert_allclose(path.decision_function(data), expected, atol=1e-5)
    np.testing.assert_allclose(path.decision_function(LOGS, normalize="none"), expected, atol=1e-5)
    with pytest.warns(so.SloresWarning, match='not whole numbers.*normalize="none"'):
        path.predict(LOGS)
    with pytest.raises(so.SloresError, match=r"row 0, column 0.*-1 is no count"):
        path.predict(-np.ones((2, 40)))
    with pytest.raises(so.SloresError, match="would be normalised"):
        so.ingest(stores[1], stores[0].path, append=True)


def test_runs_with_other_genes_and_shared_barcodes_stack_and_append(tmp_path):
    barcodes = ["".join(letters) + "-1" for letters in RNG.choice(list("ACGT"), (238, 16))]
    runs = [cells(rows=np.s_[:120], genes=np.s_[:35]), cells(rows=np.s_[120:], genes=np.s_[:4:-1])]
    files = [tmp_path / "1.h5ad", tmp_path / "2.h5ad"]
    for run, own, file in zip(runs, (barcodes[:120], barcodes[118:]), files, strict=True):
        run.obs_names = own
        run.write_h5ad(file)
    truth = anndata.concat(runs, join="outer", index_unique="-").to_df()
    with pytest.warns(so.SloresWarning, match="lacks 5 features of the files before it, and has 5"):
        store = so.ingest(files, tmp_path / "stacked", label="y")
    assert store.sample_ids.tolist() == list(truth.index)
    assert np.array_equal(store.columns().toarray(), truth[store.feature_names])
    for file in files:
        store = so.ingest(file, tmp_path / "grown", label="y", append=True)
    assert np.array_equal(store.columns().toarray(), truth[store.feature_names]) and len(set(store.sample_ids)) == 240
    with pytest.warns(so.SloresWarning, match="already"):
        assert so.ingest(files[1], store.path, label="y", append=True, id_suffix="-again").shape == store.shape
