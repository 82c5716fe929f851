"""Text in sources that have types: NA is a value beside real nulls, and a category of digits may hold codes."""

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import slores_ooc as so
from slores_ooc.readers import read_sample_columns
from tests.readers.helpers import read, write

REGIONS = ["NA", "EU", "null", "EU"] * 6
FRAME = pd.DataFrame({"y": [0, 1, 1] * 8, "x": np.arange(24.0), "region": REGIONS})


def in_parquet(frame, folder):
    frame.to_parquet(folder / "a.parquet")
    return folder / "a.parquet"


FORMS = {
    "pandas": lambda frame, _: frame,
    "pandas of Arrow": lambda frame, _: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow": lambda frame, _: pa.table(frame),
    "polars": lambda frame, _: pl.from_pandas(frame),
    "lazy polars": lambda frame, _: pl.from_pandas(frame).lazy(),
    "parquet": in_parquet,
}
typed_forms = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@typed_forms
@pytest.mark.parametrize("dtype", [object, "category"])
def test_na_is_a_level_and_a_null_is_none(tmp_path, form, dtype):
    frame = FRAME.assign(region=pd.Series([*REGIONS[:-1], None], dtype=dtype))
    store = so.ingest(form(frame, tmp_path), tmp_path / "s", label="y", categorical="region", missing="zero")
    assert store.feature_names.tolist() == ["x", "region=EU", "region=NA", "region=null"]
    assert store.columns([1, 2, 3]).toarray().sum(axis=0).tolist() == [11, 6, 6]


@typed_forms
def test_na_is_a_value_of_a_side_table(tmp_path, form):
    frame = FRAME.assign(age=["NA", *map(str, range(23))])
    region, age = read_sample_columns(form(frame, tmp_path), None, 24, columns=["region", "age"])
    assert region.holds_only_words and region.complete().words().tolist() == REGIONS
    assert np.flatnonzero(age.gaps).tolist() == [0]


def test_na_is_a_level_of_a_covariate_in_obs(tmp_path):
    cells = anndata.AnnData(FRAME[["x"]].to_numpy(), FRAME.rename(index="c{}".format))
    cells.write_h5ad(tmp_path / "a.h5ad")
    model = so.fit_path(cells, label="y", covariates=f"{tmp_path}/a.h5ad:region", ratios=[0.5])
    assert model.covariate_names == ("region=NA", "region=null")


@typed_forms
def test_na_in_a_column_of_the_data_is_a_level_or_a_group(tmp_path, form):
    data = form(FRAME.assign(site=np.repeat(["NA", "EU", "AS"], 8)), tmp_path)
    model = so.fit_path(data, label="y", covariates="region", groups="site", cv=3, ratios=[0.5])
    assert model.covariate_names == ("region=NA", "region=null")


def test_na_in_an_array_is_a_group_but_no_part_of_a_split():
    groups = np.repeat(["NA", "EU", "AS"], 8)
    with pytest.warns(so.SloresWarning, match="left out 2 of 24"):
        so.fit_path(FRAME[["x"]], FRAME.y, groups=groups, cv=3, split=["NA"] * 2 + ["train"] * 22, ratios=[0.5])


def test_na_is_a_group_of_features():
    X = np.random.default_rng(0).normal(size=(60, 4))
    model = so.fit_path(X, X[:, 0] > 0, feature_groups=["NA", "NA", None, "b"], ratios=[0.5])
    assert np.flatnonzero(model.coef.toarray()[0]).tolist() == [0, 1]


def test_na_in_a_text_table_is_missing(tmp_path):
    path = write(tmp_path, FRAME.to_csv(index=False))
    store = so.ingest(path, tmp_path / "s", label="y", categorical="region", missing="zero")
    assert store.feature_names.tolist() == ["x", "region=EU"]
    assert read_sample_columns(path, None, 24, columns=["region"])[0].gaps.sum() == 12


@typed_forms
def test_a_label_that_spells_a_gap_is_named(tmp_path, form):
    description = read(form(FRAME, tmp_path), label="region")[1]
    assert description.unlabelled.sum() == 12 and "'NA', 'null' counts as missing" in " ".join(description.notes)


@typed_forms
def test_a_category_of_digits_is_a_number_with_a_note(tmp_path, form):
    frame = FRAME.assign(region=pd.Categorical(["10115", "20095", "80331"] * 8))
    matrix, description = read(form(frame, tmp_path), label="y")
    assert matrix[0, 1] == 10115 and "--categorical 'region'" in " ".join(description.notes)
    description = read(form(frame, tmp_path), label="y", categorical="region")[1]
    assert list(description.categories) == ["region"] and not description.notes


def test_a_category_of_numbers_needs_no_note():
    assert not read(FRAME.assign(region=pd.Categorical([1, 2, 3] * 8)), label="y")[1].notes
