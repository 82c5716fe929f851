"""A path that exists is read as itself, by us and by the libraries that we hand it to."""

import glob
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import zarr

from slores_ooc.cli.outputs import check_outputs
from slores_ooc.errors import FileError, InputError
from slores_ooc.files.paths import matches
from tests.readers.helpers import read
from tests.samples import write_plink

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
MATRIX = np.array([[0.0, 1], [2, 1], [1, 0], [2, 2]])
WRITERS = {
    ".csv": lambda X: pd.DataFrame(X, columns=["a", "b"]).to_csv("new.csv", index=False),
    ".parquet": lambda X: pd.DataFrame(X, columns=["a", "b"]).to_parquet("new.parquet"),
    ".npy": lambda X: np.save("new.npy", X),
    ".zarr": lambda X: zarr.save_array("new.zarr", X),
    ".h5ad": lambda X: anndata.AnnData(X).write_h5ad("new.h5ad"),
    ".cells": lambda X: anndata.AnnData(X).write_zarr("new.cells"),
    ".bed": lambda X: write_plink(Path("new"), X, np.arange(4) % 2),
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(stem, suffix, X):
    WRITERS[suffix](X)
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    for path in list(Path().glob("new.*")):
        path.rename(stem + path.suffix)


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_is_read_from_the_literal_name(suffix):
    save("run1", suffix, 2 - MATRIX)
    save("run1/x", suffix, 2 - MATRIX)
    for stem in ("run[1]", "run?", "run*", "run%31", "run#1", "run 1", "run:1", "run::1", "run[1]/x", "run::1/x"):
        save(stem, suffix, MATRIX)
        np.testing.assert_array_equal(read(stem + suffix)[0], MATRIX, stem)


def test_a_pattern_looks_in_the_folder_that_has_the_very_name():
    for stem, X in (("a/run[1]/day2", MATRIX), ("a/run[1]/day10", 2 * MATRIX), ("a/run1/day1", -MATRIX)):
        save(stem, ".npy", X)
    for pattern in ("a/run[1]/day*.npy", "*/run[1]/*.npy", "**/run[1]/*.npy"):
        np.testing.assert_array_equal(read(pattern)[0], np.vstack([MATRIX, 2 * MATRIX]))
    np.testing.assert_array_equal(read("a/run[12]/*.npy")[0], -MATRIX)
    with pytest.raises(FileError, match="no file matches"):
        read("a/run[1]/day1.npy")


@pytest.mark.parametrize(
    "pattern", ["*", "*/", "**", "**/*.npy", "a/**", "a/**/x.npy", "?/*/x.npy", "./[ab]/x.*", "*/no"]
)
def test_other_patterns_match_what_glob_does(tmp_path, pattern):
    for stem in ("x", "a/x", "a/b/x", "b/x", ".hidden/x"):
        save(stem, ".npy", MATRIX)
    for text in (pattern, f"{tmp_path}/{pattern}"):
        assert sorted(matches(text)) == sorted(glob.glob(text, recursive=True))


def test_outputs_are_kept_from_the_files_that_are_really_read(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for stem in ("run[1]/x", "run1/x"):
        save(stem, ".csv", MATRIX)
    for data in ("run[1]/x.csv", "run[1]/*.csv", "~/run[1]/*.csv"):
        check_outputs("predict", {"data": [data], "out": "run1/x.csv"})
        for out in ("run[1]/x.csv", "~/run[1]/x.csv", f"file://{tmp_path}/run[1]/x.csv"):
            with pytest.raises(InputError, match="is an input"):
                check_outputs("predict", {"data": [data], "out": out})
