import json
import os
import shutil
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import slores_ooc as so
from slores_ooc.store.store import reader_of
from tests.samples import make, write_plink
from tests.truth import dense

NAMES = np.array([f"gène 基因 {j}" for j in range(300)])


@pytest.fixture(params=["gaussian", "sparse"])
def stored(request, tmp_path):
    X, y = make(2000 if request.param == "sparse" else 100, 300, kind=request.param)
    so.ingest(X, tmp_path / "x", np.where(y, "yes", "no"), feature_names=NAMES, chunk_size=60_000)
    return tmp_path / "x", X, y


def read_with_plain_zarr(location):
    """Follows docs/formats.md."""
    root = zarr.open_group(location, mode="r")
    manifest = root.attrs["slores"]
    X = np.zeros((manifest["n_samples"], manifest["n_features"]))
    for segment in manifest["segments"]:
        group = root["segments"][segment["name"]]
        own = X[segment["first_row"] :, segment["first_column"] :][: segment["n_rows"], : segment["n_columns"]]
        if segment["packed"]:
            codes = group["calls"][:][:, :, None] >> [0, 2, 4, 6] & 3
            codes = codes.reshape(segment["n_columns"], -1)[:, : segment["n_rows"]].T
            own[:] = np.where(codes == 3, np.nan, codes)
            continue
        if not segment["sparse"]:
            own[:] = group["values"][:].T
            continue
        for number, tile in group["tiles"].groups():
            columns = segment["tiles"][int(number)][0] + tile["columns"][:].astype(int)
            own[tile["rows"][:], np.repeat(columns, np.diff(tile["indptr"][:]))] = tile["values"][:]
    return X


@pytest.mark.parametrize("n_rows", [1021, 1024])
def test_hard_calls_take_two_bits_and_plain_zarr_reads_them(tmp_path, n_rows):
    X, y = make(n_rows, 300, kind="genotype")
    X = np.where(np.random.default_rng(0).random(X.shape) < 0.02, np.nan, X)
    store = so.ingest(write_plink(tmp_path / "x", X, y), tmp_path / "x.zarr", chunk_size="16kB")
    np.testing.assert_array_equal(read_with_plain_zarr(store.path), X)
    assert store.nbytes <= 1.01 * (tmp_path / "x.bed").stat().st_size


def test_plain_zarr_reads_every_array(stored):
    location, X, y = stored
    np.testing.assert_array_equal(read_with_plain_zarr(location), dense(X))
    with warnings.catch_warnings(action="error"):
        members = dict(zarr.open_group(location, mode="r").members(max_depth=None))
    arrays = {name.rpartition("/")[2]: node[:] for name, node in members.items() if isinstance(node, zarr.Array)}
    assert arrays["feature_names"].tolist() == NAMES.tolist() and (arrays["labels"] == "yes").tolist() == y.tolist()
    assert "values_pages" in arrays or "rows_pages" in arrays


@pytest.mark.parametrize(
    ("given_dtype", "kept"),
    [
        ("i1", "int8"),
        ("u1", "uint8"),
        ("?", "int8"),
        ("i8", "int8"),
        ("f2", "float32"),
        ("f4", "float32"),
        (">f8", "float64"),
    ],
)
def test_narrow_dtypes_are_kept(tmp_path, given_dtype, kept):
    X, y = make(kind="genotype")
    store = so.ingest(X.astype(given_dtype), tmp_path / "x", y)
    assert (store.dtype, store.layout, store.nbytes) == (kept, "dense", X.size * np.dtype(kept).itemsize)
    np.testing.assert_array_equal(store.columns().toarray(), X.astype(given_dtype))


def test_layout_follows_the_data_and_not_its_container(tmp_path):
    X, y = make(kind="sparse")
    assert so.ingest(X.toarray(), tmp_path / "a", y).layout == "sparse"
    assert so.ingest(sp.csr_matrix(make()[0]), tmp_path / "b", y).layout == "dense"


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([0.002, 0.1, 1]), st.sampled_from([0.02, 0.5]))
def test_scattered_columns_come_back_exactly(tmp_path_factory, seed, density, share):
    X = sp.random(700, 400, density, "csr", random_state=seed)
    store = so.ingest(X, tmp_path_factory.mktemp("s") / "x", np.arange(700) % 2, chunk_size=200_000)
    wanted = np.random.default_rng(seed).permutation(400)[: int(400 * share)]
    assert (store.columns(wanted) != X[:, wanted]).nnz == 0


def test_gathering_reads_little_more_than_the_columns(tmp_path):
    X, y = make(1000, 1000)
    reader = reader_of(so.ingest(X, tmp_path / "x", y, chunk_size="1MB"))
    reader.take(np.arange(0, 1000, 50))
    assert 20 * 8000 <= reader.bytes_read < 2 * 20 * 8000


def damage(path, how, other):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    {
        "missing": path.unlink,
        "truncated": lambda: os.truncate(path, len(content) // 2),
        "altered": lambda: path.write_bytes(content),
        "swapped": lambda: shutil.copy(other, path),
    }[how]()


@pytest.mark.parametrize("how", ["missing", "truncated", "altered", "swapped"])
def test_a_damaged_chunk_stops_every_run_and_is_named(stored, how):
    location = stored[0]
    first, second, *_ = sorted(path for path in location.rglob("*") if path.is_file() and "/values/c/" in str(path))
    damage(second, how, first)
    runs = [so.screen, so.fit_path, so.verify, lambda at: so.fit_path(at, standardize=True, memory="1.5MB")]
    for run in runs:
        with pytest.raises(so.SloresError) as caught:
            run(location)
        assert str(second) in str(caught.value) and isinstance(caught.value, OSError)


@pytest.mark.parametrize("how", ["missing", "truncated", "altered", "swapped"])
def test_damage_is_noticed_by_a_partial_read(tmp_path, how):
    X, y = make(100, 200)
    store = so.ingest(X, tmp_path / "x", y, chunk_size=80_000)
    first, second = sorted((tmp_path / "x").glob("segments/*/values/c/*/0"))
    damage(second, how, first)
    with pytest.raises(OSError, match="values/c/1/0"):
        store.columns([133, 190])


def test_verify_covers_every_file_that_holds_data(stored):
    location = stored[0]
    for path in [path for path in location.rglob("*") if path.is_file() and "/c/" in str(path)]:
        content = path.read_bytes()
        damage(path, "altered", None)
        with pytest.raises(OSError, match=path.relative_to(location).as_posix()):
            so.verify(location)
        path.write_bytes(content)
    assert so.verify(location) > 5


@pytest.mark.parametrize(
    ("key", "value", "message"), [("n_samples", 99, "damaged or was edited"), ("format", 4, "Upgrade")]
)
def test_an_edited_or_newer_manifest_is_refused(stored, key, value, message):
    path = stored[0] / "zarr.json"
    content = json.loads(path.read_text())
    content["attributes"]["slores"][key] = value
    path.write_text(json.dumps(content))
    with pytest.raises(OSError, match=message):
        so.open_store(stored[0])
