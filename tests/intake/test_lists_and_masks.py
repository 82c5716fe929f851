"""Lists and masks in the forms that pandas, R and NumPy give them, and columns that a model does not use."""

import numpy as np
import pandas as pd
import pytest

import slores_ooc as so
from tests.samples import make, write_plink

X, Y = make(120, 6)
IDS = [str(at) for at in range(1, 121)]
FRAME = pd.DataFrame(X, IDS).add_prefix("x")
FIT = {"ratios": [0.05], "tol": 1e-10}


def assert_same(path, truth):
    np.testing.assert_allclose(path.coef.toarray(), truth.coef.toarray(), atol=1e-4)


@pytest.mark.parametrize("header", [",id\n", "\tid\n", '"","sample_id"\n'])
def test_a_list_after_row_numbers(tmp_path, header):
    mark = "\t" if "\t" in header else ","
    (tmp_path / "list").write_text(header + "".join(f"{at}{mark}{own}\n" for at, own in enumerate(IDS[90:])))
    assert_same(so.fit_path(FRAME, Y, remove=tmp_path / "list", **FIT), so.fit_path(X[:90], Y[:90], **FIT))


def test_a_list_with_two_columns_of_ids_is_refused(tmp_path):
    pd.Series(IDS[90:]).to_csv(tmp_path / "list")
    with pytest.raises(ValueError, match="several of its columns"):
        so.fit_path(FRAME, Y, remove=tmp_path / "list", **FIT)


@pytest.mark.parametrize("option", ["extract", "exclude", "unpenalized"])
def test_masks_of_features(option):
    mask = FRAME.columns == "x4"
    truth = so.fit_path(FRAME, Y, **{option: ["x4"]}, **FIT)
    for form in (mask.astype(int), pd.Series(mask, FRAME.columns)[::-1], pd.Series(mask.astype(int))[::-1]):
        assert_same(so.fit_path(FRAME, Y, **{option: form}, **FIT), truth)


def test_a_mask_of_samples_in_zeros_and_ones():
    mask = (np.arange(120) < 90).astype(int)
    truth = so.fit_path(X[:90], Y[:90], **FIT)
    assert_same(so.fit_path(FRAME, Y, keep=mask, **FIT), truth)
    assert_same(so.fit_path(X, Y, remove=1 - mask, **FIT), truth)


def test_a_categorical_columns_name_stands_for_its_levels():
    frame = FRAME.assign(z=pd.Categorical(["250.0", "250.00", "V58"] * 40))
    levels = ["z=250", "z=250.00", "z=V58"]
    assert_same(so.fit_path(frame, Y, unpenalized=["z"], **FIT), so.fit_path(frame, Y, unpenalized=levels, **FIT))
    truth = so.fit_path(frame, Y, penalty_factor=dict.fromkeys(levels, 0.1) | {"x1": 3}, **FIT)
    assert_same(so.fit_path(frame, Y, penalty_factor={"z": 0.1, "x1": 3}, **FIT), truth)


def test_a_stores_feature_cannot_be_a_covariate_beside_normalised_counts(tmp_path):
    store = so.ingest(FRAME.abs().round().assign(age=np.arange(120)), tmp_path / "x", Y)
    with pytest.raises(ValueError, match="annotation` age"):
        so.fit_path(store, normalize="log1p-cp10k", covariates=["age"], **FIT)


def test_a_few_samples_that_are_normalised_already_are_warned_of(tmp_path):
    counts = np.vstack([np.abs(X[:110] * 9).round(), np.abs(X[110:])])
    with pytest.warns(so.SloresWarning, match="10 of its 120 samples.*from sample 110"):
        so.ingest(counts, tmp_path / "x", Y, normalize="log1p-cp10k")


def test_a_model_passes_over_text_unless_it_needs_the_column(tmp_path):
    path, frame = so.fit_path(FRAME, Y, **FIT), FRAME.assign(site=["north", "south"] * 60)
    frame.to_csv(tmp_path / "a.csv")
    for data in (frame, tmp_path / "a.csv"):
        np.testing.assert_allclose(path.predict_proba(data, 0), path.predict_proba(FRAME, 0))
    used = FRAME.columns[path.coef.indices[0]]
    with pytest.raises(ValueError, match=used):
        path.predict_proba(frame.assign(**{used: frame.site}), 0)


def test_one_store_for_several_traits(tmp_path):
    genotypes, y = make(120, 8, kind="genotype")
    write_plink(tmp_path / "c", genotypes, y)
    fam = pd.read_csv(tmp_path / "c.fam", sep=r"\s+", header=None)
    fam.assign(status=np.where(fam.index < 30, -9, fam[5])).drop(columns=5).to_csv(
        tmp_path / "c.fam", sep=" ", header=False, index=False
    )
    pd.DataFrame({"IID": fam[1], "ill": y + 1, "tall": 2 - y}).to_csv(tmp_path / "traits.tsv", sep="\t", index=False)
    store = so.ingest(tmp_path / "c.bed", tmp_path / "x", label="none")
    path = so.fit_path(store, labels=f"{tmp_path}/traits.tsv:ill", **FIT)
    assert_same(path, so.fit_path(genotypes, y, **FIT))
    again = path.evaluate(tmp_path / "c.bed", index=0, labels=tmp_path / "traits.tsv")
    stored = path.evaluate(store, index=0, labels=tmp_path / "traits.tsv", label="ill")
    assert [key for key in again if again[key] != stored[key]] == ["data", "findings"]  # both name the data


def test_a_filter_on_missing_values_allows_them():
    frame = FRAME.assign(x0=np.where(np.arange(120) % 2, np.nan, X[:, 0]))
    assert_same(so.fit_path(frame, Y, max_missing=0.1, **FIT), so.fit_path(FRAME, Y, exclude=["x0"], **FIT))
