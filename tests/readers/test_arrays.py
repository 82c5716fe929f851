"""Matrices in memory, .npy, .npz, Zarr and Dask."""

import gzip
import io
import pickle

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
import zarr
from hypothesis import given

from slores_ooc.errors import FileError, InputError, SloresError
from slores_ooc.readers import ColumnSource, ReadOptions, open_source
from tests.readers.helpers import drain, mutations, read, seeded, write

MATRIX = np.random.default_rng(0).integers(1, 9, (23, 37)) * (np.random.default_rng(1).random((23, 37)) < 0.6)
MATRIX[[0, 5, 6, 22]] = 0


def saved(save, value):
    buffer = io.BytesIO()
    save(buffer, value)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "convert",
    [
        *(np.array, np.asfortranarray, np.ndarray.tolist),
        *(sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_matrix, sp.dok_array, sp.bsr_array),
        *(lambda x, dtype=dtype: x.astype(dtype) for dtype in (">i2", "f2", object, np.longdouble)),
        lambda x: da.from_array(x, chunks=((3, 0, 20), (30, 7))),
        lambda x: da.from_array(x, chunks=12).map_blocks(sp.csr_matrix),
        lambda x: zarr.array(x, chunks=(12, 20)),
    ],
)
def test_matrices_in_memory(convert):
    assert np.array_equal(read(convert(MATRIX), 2000)[0], MATRIX)
    assert np.array_equal(read(convert(MATRIX), orientation="features")[0], MATRIX.T)


def test_repeated_entries_add_up_and_masks_are_missing():
    assert read(sp.coo_array(([1.0, 2.0], ([0, 0], [1, 1])), (1, 2)))[0].tolist() == [[0, 3]]
    for data in (np.ma.masked_equal([[1, 9]], 9), [[1, None]]):
        assert np.array_equal(read(data)[0], [[1, np.nan]], equal_nan=True)


def with_index(kind, index):
    matrix = kind(MATRIX)
    (matrix.col if matrix.format == "coo" else matrix.indices)[3] = index
    return matrix


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones(3), "two-dimensional"),
        (np.ones((0, 3)), "at least one sample"),
        (np.ones((2, 2), complex), "complex128"),
        (np.array([["1", "2"]]), "not real numbers"),
        (np.array([[1, "2"]], object), "row 0, column 1"),
        ([[1, 2], [3]], "differ in length"),
        ({"a": 1}, "cannot read a dict"),
        (with_index(sp.csr_array, 37), "index 37 is outside"),
        (with_index(sp.csc_array, -1), "index -1 is outside"),
        (with_index(sp.coo_array, 99), "index 99 is outside"),
        (sp.coo_array((1, 2**40)), "the limit"),
        (da.ones((4, 2))[da.ones(4) > 0], "compute_chunk_sizes"),
    ],
)
def test_bad_matrices(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["i1", ">f4", "f2", "u8", bool])
def test_npy(tmp_path, order, dtype):
    matrix = MATRIX.astype(dtype, order=order)
    path = write(tmp_path, saved(np.save, matrix), "a.bin")
    assert isinstance(open_source(path, ReadOptions()), ColumnSource) == (order == "F")
    packed = write(tmp_path, gzip.compress(path.read_bytes()), "a.npy.gz")
    archive = write(tmp_path, saved(np.savez_compressed, matrix), "archive")
    mapped = np.load(path, mmap_mode="r")
    for source in (path, packed, archive, mapped):
        assert np.array_equal(read(source, 100)[0], matrix)
        assert np.array_equal(read(source, orientation="features")[0], matrix.T)
    assert np.array_equal(read(mapped[2:, ::2])[0], matrix[2:, ::2])
    assert np.array_equal(read(mapped.T)[0], matrix.T)


def test_portable_sources_reopen_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.asfortranarray(MATRIX))
    zarr.create_array("a.zarr", data=MATRIX, chunks=(23, 20))
    sources = [open_source(name, ReadOptions()) for name in ("a.npy", "a.zarr")]
    monkeypatch.chdir("/")
    for source in sources:
        assert source.portable and np.array_equal(drain(pickle.loads(pickle.dumps(source)))[0], MATRIX)


def test_bad_npy(tmp_path):
    content = saved(np.save, MATRIX)
    boastful = content.replace(b"(23, 37), }" + b" " * 14, b"(999999999, 999999999), }")
    for damaged in (content[:-1], content[:40], content * 2, boastful, gzip.compress(content[:-8]), b"text"):
        with pytest.raises(FileError, match=r"a\.npy"):
            read(write(tmp_path, damaged, "a.npy"))
    with pytest.raises(InputError, match="pickled"):
        read(write(tmp_path, saved(np.save, MATRIX.astype(object)), "a.npy"))


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_matrix, sp.coo_matrix, sp.coo_array])
def test_sparse_npz(tmp_path, kind):
    path = write(tmp_path, saved(sp.save_npz, kind(MATRIX)), "a.npz")
    assert np.array_equal(read(path, 1000)[0], MATRIX)
    assert np.array_equal(read(path, orientation="features")[0], MATRIX.T)
    with pytest.raises(InputError, match="outside"):
        read(write(tmp_path, saved(sp.save_npz, with_index(kind, 50)), "a.npz"))


def test_npz_with_several_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", data=MATRIX, y=np.arange(23) % 2)
    matrix, description = read(tmp_path / "a.npz", layer="data", label="y")
    assert np.array_equal(matrix, MATRIX) and description.labels.tolist() == [at % 2 for at in range(23)]
    with pytest.raises(InputError, match="choose from 'data', 'y' with `layer"):
        read(tmp_path / "a.npz")


@seeded(150)
@given(mutations(saved(sp.save_npz, sp.csr_array(MATRIX))))
def test_a_mutated_npz_is_refused_or_unharmed(tmp_path, content):
    try:
        matrix, _ = read(write(tmp_path, content, "a.npz"))
    except SloresError as error:
        assert "a.npz" in str(error)
    else:
        assert np.array_equal(matrix, MATRIX)


@pytest.mark.parametrize("layout", [{"zarr_format": 2}, {"shards": (200, 600)}])
def test_zarr_with_wide_chunks_is_streamed(tmp_path, layout):
    matrix = np.random.default_rng(0).random((450, 700))
    zarr.create_array(tmp_path / "a", data=matrix, chunks=(100, 300), **layout)
    assert not isinstance(open_source(tmp_path / "a", ReadOptions()), ColumnSource)
    found, description = read(tmp_path / "a")
    assert np.array_equal(found, matrix) and not description.notes


def test_zarr_with_absent_or_damaged_chunks(tmp_path):
    zarr.create_array(tmp_path / "a", data=MATRIX, chunks=(23, 20))
    (tmp_path / "a/c/0/1").unlink()
    assert "1 of 2 chunks are not stored" in read(tmp_path / "a")[1].notes[0]
    (tmp_path / "a/c/0/0").write_bytes(b"damaged")
    with pytest.raises(FileError, match="damaged"):
        read(tmp_path / "a")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("mode", ["r", "r+", "c"])
@pytest.mark.parametrize("fate", ["replaced", "deleted"])
def test_a_memmap_gives_its_own_values(tmp_path, order, mode, fate):
    path, expected = tmp_path / "a.npy", MATRIX.copy(order)
    np.save(path, expected)
    mapped = np.load(path, mmap_mode=mode)
    if mode != "r":
        mapped[3, 4] = expected[3, 4] = 99  # not flushed
    path.unlink()
    if fate == "replaced":
        np.save(path, expected + 1)
    for view in (np.s_[:], np.s_[2:], np.s_[::-1, 3::2]):
        assert np.array_equal(read(mapped[view], 500)[0], expected[view])
        assert np.array_equal(read(mapped[view].T, 500)[0], expected[view].T)
    assert np.array_equal(mapped, expected)
