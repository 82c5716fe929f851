"""Shuffling rows, columns, covariates or alleles, on either side, changes no prediction or is refused."""

import tempfile
from pathlib import Path

import anndata
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import slores_ooc as so
from tests.schema.cohorts import Cohort

FIRST, SECOND = Cohort.draw(80, 8, missing=0), Cohort.draw(24, 8, seed=1, missing=0)
COVARIATES = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), FIRST.samples, ["age", "bmi", "pc"])
FIT = {"lambdas": [1e-3], "tol": 1e-12}


def frame(cohort):
    return pd.DataFrame(cohort.counts, pd.Index(cohort.samples, name="id"), cohort.ids)


def cells(cohort):
    table = frame(cohort)
    return anndata.AnnData(sp.csr_matrix(table), obs=table[[]], var=table.T[[]])


def written(write, suffix):
    def make(cohort, stem):
        write(cohort, f"{stem}{suffix}")
        return f"{stem}{suffix}"

    return make


def write_raw(cohort, file):
    table = pd.DataFrame({"FID": cohort.samples, "IID": cohort.samples, "PAT": 0, "MAT": 0, "SEX": 1, "PHENOTYPE": -9})
    counts = pd.DataFrame(cohort.counts.astype(int), columns=cohort.ids + "_" + cohort.alleles[:, 0])
    table.join(counts).to_csv(file, sep=" ", index=False)


def write_10x(cohort, folder):
    Path(folder).mkdir()
    scipy.io.mmwrite(f"{folder}/matrix.mtx", sp.coo_matrix(cohort.counts.T))
    Path(folder, "barcodes.tsv").write_text("".join(f"{name}\n" for name in cohort.samples))
    Path(folder, "genes.tsv").write_text("".join(f"E{name}\t{name}\n" for name in cohort.ids))


def in_two_files(make):
    """The second half has its columns reversed, and where it can say so, counts the other alleles."""

    def both(cohort, stem):
        half, second = len(cohort.y) // 2, cohort.columns(np.s_[::-1])
        second = second.swapped(np.s_[:]) if make is FORMS["raw"] else second
        return [make(cohort.rows(np.s_[:half]), f"{stem}1"), make(second.rows(np.s_[half:]), f"{stem}2")]

    return both


FORMS = {
    "csv": written(lambda cohort, file: frame(cohort).to_csv(file), ".csv"),
    "csv, features in rows": written(lambda cohort, file: frame(cohort).T.to_csv(file), ".csv"),
    "parquet": written(lambda cohort, file: frame(cohort).to_parquet(file), ".parquet"),
    "h5ad": written(lambda cohort, file: cells(cohort).write_h5ad(file), ".h5ad"),
    "10x": written(write_10x, "_10x"),
    "raw": written(write_raw, ".raw"),
    "plink": lambda cohort, stem: cohort.write(stem),
    "store": lambda cohort, stem: so.ingest(cohort.write(stem), f"{stem}.zarr", np.arange(len(cohort.y)) % 2),
    "pandas": lambda cohort, _: frame(cohort),
    "dask": lambda cohort, _: dd.from_pandas(frame(cohort), npartitions=2, sort=False),
    "polars": lambda cohort, _: pl.from_pandas(frame(cohort).reset_index()),
    "lazy polars": lambda cohort, _: pl.from_pandas(frame(cohort).reset_index()).lazy(),
    "arrow": lambda cohort, _: pa.Table.from_pandas(frame(cohort)),
    "anndata": lambda cohort, _: cells(cohort),
    "backed anndata": lambda cohort, stem: anndata.read_h5ad(FORMS["h5ad"](cohort, stem), backed="r"),
}
FORMS |= {f"two {name} files": in_two_files(FORMS[name]) for name in ("csv", "parquet", "raw")}
OPTIONS = {"csv, features in rows": {"orientation": "features"}, "polars": {"id_column": "id"}}
OPTIONS["lazy polars"] = OPTIONS["polars"]
WITH_ALLELES = {"raw", "plink", "store", "two raw files"}
SIDE_FORMS = {
    "pandas": lambda table, _: table,
    "polars": lambda table, _: pl.from_pandas(table.rename_axis("id").reset_index()),
    "csv": written(lambda table, file: table.to_csv(file, index_label="id"), ".csv"),
    "plink": written(lambda table, file: table.to_csv(file, sep="\t", index_label="#IID"), ".cov"),
}


@pytest.fixture(scope="module")
def expected():
    path = so.fit_path(FIRST.counts, FIRST.y, covariates=COVARIATES.to_numpy(), **FIT)
    return SECOND.counts @ path.coef.toarray()[0] + COVARIATES.values[:24] @ path.covariate_coef[0] + path.intercept


def shuffled(cohort, rng, alleles):
    rows = rng.permutation(len(cohort.y))
    cohort = cohort.rows(rows).columns(rng.permutation(len(cohort.ids)))
    return (cohort.swapped(np.flatnonzero(rng.random(len(cohort.ids)) < 0.5)) if alleles else cohort), rows


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("side", ["fit", "predict"])
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=3, derandomize=True, deadline=None)
@given(other=st.sampled_from(list(FORMS)), side_form=st.sampled_from(list(SIDE_FORMS)), seed=st.integers(0, 2**32))
def test_shuffles_change_no_prediction(expected, side, form, other, side_form, seed):
    """Every form here names its rows and columns, so none has any reason to refuse."""
    rng = np.random.default_rng(seed)
    trained, scored = (form, other) if side == "fit" else (other, form)
    alleles = {trained, scored} <= WITH_ALLELES

    def covariates(stem):
        return SIDE_FORMS[side_form](COVARIATES.iloc[rng.permutation(80), rng.permutation(3)], stem)

    with tempfile.TemporaryDirectory() as folder:
        data = FORMS[trained](shuffled(FIRST, rng, alleles)[0], f"{folder}/first")
        y = pd.Series(FIRST.y, FIRST.samples).iloc[rng.permutation(80)]
        path = so.fit_path(data, y, covariates=covariates(f"{folder}/c1"), **FIT, **OPTIONS.get(trained, {}))
        second, rows = shuffled(SECOND, rng, alleles)
        data = FORMS[scored](second, f"{folder}/second")
        seen = path.decision_function(data, 0, covariates=covariates(f"{folder}/c2"), **OPTIONS.get(scored, {}))
    np.testing.assert_allclose(seen, expected[rows], atol=1e-4)
