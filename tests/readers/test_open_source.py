"""Options, finding files, telling formats apart, and stacking several files."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file

from slores_ooc.errors import InputError, SloresError
from slores_ooc.readers import ReadOptions, open_source
from tests.readers.helpers import read, read_labelled, write


@pytest.mark.parametrize(
    "options",
    [
        {"format": "arff"},
        {"index_base": 2},
        {"n_features": 0},
        {"n_features": 1.5},
        {"orientation": "rows"},
        {"delimiter": "ab"},
        {"decimal": ";"},
        {"encoding": "base64"},
        {"header_row": -1},
        {"missing": "median"},
        {"labels": [0, 1]},
    ],
)
def test_a_bad_option_is_named_by_its_keyword(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ReadOptions(**options)


def test_options_are_normalised(tmp_path):
    typed = ReadOptions(format="TSV", delimiter="tab", drop=["a"], labels=tmp_path, n_features=np.int8(3))
    assert typed == ReadOptions(format="csv", delimiter="\t", drop=("a",), labels=str(tmp_path), n_features=3)


def test_importing_loads_no_heavy_library():
    heavy = "{'pandas', 'pyarrow', 'h5py', 'zarr', 'dask', 'numba', 'scipy', 'bed_reader'}"
    code = f"import sys, slores_ooc.readers; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_paths_that_cannot_be_read(tmp_path):
    table, matrix = write(tmp_path, "a\n1\n"), write(tmp_path, "1 1:1\n", "a.svm")
    cases = [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path / "*.absent", "no file matches"),
        (tmp_path, "is a folder"),
        (write(tmp_path, "", "empty.npy"), "is empty"),
        (write(tmp_path, pickle.dumps([1]), "list"), "pickle"),
        (write(tmp_path, bytes(range(256)), "noise"), "zero bytes, which text does not"),
        ([table, table], "named twice"),
        ([table, matrix], "one format"),
    ]
    for source, message in cases:
        with pytest.raises(SloresError, match=message):
            read(source)


def test_tables_are_stacked_by_column_name(tmp_path):
    write(tmp_path, "id,a,b,c,y\nr,1,2,3,0\n", "1.csv")
    write(tmp_path, "id;c;Y;a;b\ns;6;1;4;5\nt;0;;0;0\n", "2.csv")
    write(tmp_path, "id,a,b,c,y\nu,7,8,9,maybe\n", "10.csv")
    matrix, labels, _ = read_labelled(tmp_path / "*.csv", label="y")
    assert (matrix.tolist(), labels) == ([[1, 2, 3], [4, 5, 6], [7, 8, 9]], ["0", "1", "maybe"])
    write(tmp_path, "id,a,b,y\nu,7,8,1\n", "10.csv")
    with pytest.raises(InputError, match=r"10\.csv lacks 'c'"):
        read(tmp_path / "*.csv", label="y")


def test_tables_with_features_in_rows_are_stacked_by_sample(tmp_path):
    paths = [write(tmp_path, "g,r,s\nA,1,2\nB,3,4\n", "1.csv"), write(tmp_path, "g,t\nB,6\nA,5\n", "2.csv")]
    matrix, description = read(paths, orientation="features")
    assert matrix.tolist() == [[1, 3], [2, 4], [5, 6]] and description.sample_ids.tolist() == ["r", "s", "t"]


def test_arrays_are_stacked_if_equally_wide(tmp_path):
    matrix = np.arange(60.0).reshape(6, 10)
    np.save(tmp_path / "1.npy", matrix[:2])
    np.save(tmp_path / "2.npy", np.asfortranarray(matrix[2:], np.int8))
    assert np.array_equal(read(tmp_path / "*.npy", 200)[0], matrix)
    np.save(tmp_path / "3.npy", matrix.T)
    with pytest.raises(InputError, match=r"3\.npy has 6 features"):
        read(tmp_path / "*.npy")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.svm", lambda path, x: dump_svmlight_file(x, x[:, 0], str(path))),
        ("a.csv", lambda path, x: np.savetxt(path, x, "%d", ",")),
        ("a.mtx", lambda path, x: scipy.io.mmwrite(path, sp.coo_array(x))),
        ("a.npz", lambda path, x: sp.save_npz(path, sp.csr_array(x), compressed=False)),
        ("a.npy", np.save),
    ],
)
def test_a_stream_allocates_no_more_than_its_budget(tmp_path, name, save):
    matrix, budget = np.random.default_rng(0).integers(1, 10, (2000, 200)).astype(float), 1_500_000
    save(tmp_path / name, matrix)
    source = open_source(tmp_path / name, ReadOptions())
    for _ in source.pieces(budget):  # loads the kernels, which the first piece alone may not need
        pass
    tracemalloc.start()
    try:
        total = sum(piece.values.sum() for piece in source.pieces(budget))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total == matrix.sum() and peak < budget < matrix.nbytes
