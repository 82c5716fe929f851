import tracemalloc

import anndata
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import slores_ooc as so
from slores_ooc.errors import FileError, InputError
from slores_ooc.readers import open_source
from tests.readers.helpers import read, read_labelled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
MATRIX = np.random.default_rng(0).poisson(1, (6, 40)).astype(np.float32)


def cells(matrix, genes=range(40), prefix="c"):
    obs = pd.DataFrame(
        {
            "Kind": pd.Categorical(["T", "B", None, "T", "B", "T"]),
            "dose": pd.array([1, 0, 1, None, 0, 0], "Int32"),
            "ill": [True, False] * 3,
        },
        [f"{prefix}{at}" for at in range(6)],
    )
    return anndata.AnnData(matrix, obs, pd.DataFrame(index=[f"g{at}" for at in genes]))


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
def test_every_layout_and_kind_of_label(tmp_path, suffix):
    data, path = cells(MATRIX[:, :30], range(30)), tmp_path / f"a.{suffix}"
    data.layers["csc"] = sp.csc_matrix(2 * MATRIX[:, :30])
    data.raw = cells(sp.csr_matrix(MATRIX))
    data.write_h5ad(path, compression="gzip") if suffix == "h5ad" else data.write_zarr(path)
    for layer, expected in ((None, MATRIX[:, :30]), ("csc", 2 * MATRIX[:, :30]), ("raw", MATRIX)):
        matrix, description = read(path, 1000, layer=layer)
        assert np.array_equal(matrix, expected)
        assert description.feature_names.tolist() == [f"g{at}" for at in range(expected.shape[1])]
        assert description.sample_ids.tolist() == list(data.obs_names)
    assert read_labelled(path, label="kind")[1] == ["T", "B", "T", "B", "T"]
    assert read_labelled(path, label="dose")[1] == [1, 0, 1, 0, 0]
    assert read_labelled(path, label="ill")[1] == [True, False] * 3
    with pytest.raises(InputError, match="choose from 'X', 'raw', 'csc' with `layer"):
        read(path, layer="counts")
    with pytest.raises(InputError, match="obs has no column 'type'"):
        read(path, label="type")


def test_files_are_stacked_by_gene_name(tmp_path):
    order = np.random.default_rng(0).permutation(40)
    cells(MATRIX).write_h5ad(tmp_path / "1.h5ad")
    cells(sp.csr_matrix(MATRIX[:, order]), order, "d").write_h5ad(tmp_path / "2.h5ad")
    cells(MATRIX[:, order], order, "e").write_h5ad(tmp_path / "3.h5ad")
    matrix, description = read(tmp_path / "*.h5ad", 1000, label="Kind")
    assert np.array_equal(matrix, np.tile(MATRIX, (3, 1)))
    assert np.flatnonzero(description.unlabelled).tolist() == [2, 8, 14] and description.sample_ids[6] == "d0"


def test_damaged_files(tmp_path):
    path = tmp_path / "a.h5ad"
    cells(sp.csr_matrix(MATRIX)).write_h5ad(path)
    with h5py.File(path, "r+") as file:
        file["X/indices"][5] = 40
    with pytest.raises(InputError, match="index 40 is outside"):
        read(path)
    with h5py.File(path, "r+") as file:
        file["X"].attrs["shape"] = [10**9, 40]
    with pytest.raises(FileError, match="1,000,000,000 entries"):
        read(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(FileError, match="cannot be read as HDF5"):
        read(path)
    h5py.File(path, "w").close()
    with pytest.raises(InputError, match="not AnnData"):
        read(path)


VIEWS = [np.s_[:, :], np.s_[1:5, 3:20:2], np.s_[[4, 0, 4, 3], :], np.s_[MATRIX[:, 0] > 0, [7, 2, 20]], np.s_[2:3, :]]


@pytest.mark.parametrize("layout", [np.array, sp.csr_matrix, sp.csc_matrix])
@pytest.mark.parametrize("backed", [None, "r"])
def test_objects_and_their_views(tmp_path, layout, backed):
    data = cells(layout(MATRIX[:, :30]), range(30))
    data.layers["twice"] = layout(2 * MATRIX[:, :30])
    data.raw = cells(layout(MATRIX))
    data.write_h5ad(tmp_path / "a.h5ad")
    data = anndata.read_h5ad(tmp_path / "a.h5ad", backed=backed)
    genes = np.array([f"g{at}" for at in range(40)])
    for source, (rows, columns) in [(data, VIEWS[0]), *((data[view], view) for view in VIEWS)]:
        picked = np.arange(30)[columns]
        for layer, factor, among in ((None, 1, picked), ("twice", 2, picked), ("raw", 1, np.arange(40))):
            matrix, description = read(source, 1000, layer=layer, label="ill")
            assert np.array_equal(matrix, factor * MATRIX[rows][:, among])
            assert description.feature_names.tolist() == genes[among].tolist()
            assert description.sample_ids.tolist() == [f"c{at}" for at in np.arange(6)[rows]]
            assert np.array_equal(description.labels, (np.arange(6) % 2 == 0)[rows])
    assert read_labelled(data, label="kind")[1] == ["T", "B", "T", "B", "T"]
    assert read_labelled(data, label="dose")[1] == [1, 0, 1, 0, 0]
    for source in (data, tmp_path / "a.h5ad"):
        for option in ("id_column", "usual_id"):
            assert read(source, **{option: "dose"})[1].sample_ids.tolist() == ["1", "0", "1", "", "0", "0"]
        assert read(source, usual_id="absent")[1].sample_ids[0] == "c0"
    with pytest.raises(InputError, match="choose from 'X', 'raw', 'twice' with `layer"):
        read(data, layer="counts")


@pytest.mark.parametrize("layout", [np.array, sp.csr_matrix])
def test_a_backed_object_is_never_held_whole(tmp_path, layout):
    matrix = np.ones((2000, 1000), np.float32)
    anndata.AnnData(layout(matrix)).write_h5ad(tmp_path / "a.h5ad")
    data = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    for source in (data, data[np.arange(2000)[::-1]]):
        tracemalloc.start()
        total = sum(piece.values.sum() for piece in open_source(source).pieces(2**20))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert total == matrix.size and peak < matrix.nbytes / 4


@pytest.mark.parametrize("layout", [np.array, sp.csr_matrix, da.from_array])
def test_a_model_of_an_object_remembers_its_layer_and_names(layout):
    data = cells(np.zeros_like(MATRIX))
    data.layers["counts"] = layout(MATRIX)
    path = so.fit_path(data, label="ill", layer="counts", lambdas=[0.1], tol=1e-12)
    truth = so.fit_path(MATRIX, [True, False] * 3, lambdas=[0.1], tol=1e-12)
    np.testing.assert_allclose(path.decision_function(data[:, ::-1]), truth.decision_function(MATRIX), atol=1e-4)
