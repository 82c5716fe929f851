"""Cell Ranger's HDF5, loom, zipped Zarr, GEO and GCT."""

import gzip
import shutil

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from slores_ooc.errors import InputError, SloresError
from tests.readers.helpers import dense, read, real_file, write

COUNTS = np.array([[0, 2, 0, 1], [3, 0, 0, 0], [0, 0, 5, 4]])
CELLS, GENES = ["AC-1", "GT-1", "TT-1"], ["CD4", "CD8A", "LYZ", "NKG7"]
ROWS = "".join(f"{gene}\t" + "\t".join(map(str, values)) + "\n" for gene, values in zip(GENES, COUNTS.T, strict=True))
SERIES = (
    '!Series_title\t"a study"\n!Sample_title\t"a"\t"b"\t"c"\n'
    '!Sample_characteristics_ch1\t"state: ill"\t"age: 4"\t"state: ill"\n'
    '!Sample_characteristics_ch1\t"age: 3"\t"state: well"\t""\n'
    f'!series_matrix_table_begin\n"ID_REF"\t"GSM1"\t"GSM2"\t"GSM3"\n{ROWS}!series_matrix_table_end\n'
)
FAMILY = "^SERIES = GSE1\n" + "".join(f"!Series_sample_id = GSM{at}\n" for at in (1, 2, 3)) + "".join(
    f"^SAMPLE = GSM{at + 1}\n!Sample_characteristics_ch1 = state: {state}\n!sample_table_begin\nID_REF\tCALL\tVALUE\n"
    + "".join([f"{gene}\tP\t{value}\n" for gene, value in zip(GENES, COUNTS[at], strict=True)][:: -1 if at else 1])
    + "!sample_table_end\n"
    for at, state in enumerate(["ill", "well", "ill"])
)  # fmt: skip
GCT = "#1.3\n4\t3\t0\t1\nid\tGSM1\tGSM2\tGSM3\nstate\till\twell\till\n" + ROWS


def write_10x_h5(path, groups, names=("features/id", "features/name")):
    with h5py.File(path, "w") as file:
        for factor, group in enumerate(groups, 1):
            matrix = sp.csc_matrix(factor * COUNTS.T)
            parts = {key: getattr(matrix, key) for key in ("data", "indices", "indptr", "shape")}
            texts = {"barcodes": CELLS, names[0]: [f"ENSG{at}" for at in range(4)], names[1]: GENES}
            for key, values in (parts | {key: np.array(words, "S") for key, words in texts.items()}).items():
                file[f"{group}/{key}"] = values
    return path


def test_10x_h5_of_both_versions(tmp_path):
    matrix, description = read(write_10x_h5(tmp_path / "a.h5", ["matrix"]))
    assert np.array_equal(matrix, COUNTS) and description.sparse
    assert description.sample_ids.tolist() == CELLS and description.feature_names.tolist() == GENES
    old = write_10x_h5(tmp_path / "b.h5", ["hg19", "mm10"], ("genes", "gene_names"))
    with pytest.raises(InputError, match=r"'hg19', 'mm10'.*layer"):
        read(old)
    assert np.array_equal(read(old, layer="mm10")[0], 2 * COUNTS)


def test_atac_peaks(tmp_path):
    scipy.io.mmwrite(tmp_path / "matrix.mtx", sp.coo_matrix(COUNTS.T))
    write(tmp_path, "\n".join(CELLS), "barcodes.tsv")
    write(tmp_path, "".join(f"chr1\t{at}00\t{at}50\n" for at in range(1, 5)), "peaks.bed")
    matrix, description = read(tmp_path)
    assert np.array_equal(matrix, COUNTS) and description.feature_names[1] == "chr1:200-250"


def test_loom_and_zipped_zarr(tmp_path):
    with h5py.File(tmp_path / "a.loom", "w") as file:
        file["matrix"], file["layers/spliced"] = COUNTS.T, 2 * COUNTS.T
        file["row_attrs/Gene"], file["col_attrs/CellID"], file["col_attrs/kind"] = GENES, CELLS, ["T", "B", "T"]
    cells = anndata.AnnData(
        sp.csr_matrix(COUNTS), pd.DataFrame({"kind": list("TBT")}, CELLS), pd.DataFrame(index=GENES)
    )
    cells.layers["spliced"] = 2 * COUNTS
    cells.write_zarr(tmp_path / "a.zarr")
    flat = shutil.make_archive(tmp_path / "flat", "zip", tmp_path / "a.zarr")
    nested = shutil.make_archive(tmp_path / "nested", "zip", tmp_path, "a.zarr")
    for path in (tmp_path / "a.loom", flat, nested):
        matrix, description = read(path, label="kind")
        assert np.array_equal(matrix, COUNTS) and np.array_equal(read(path, layer="spliced")[0], 2 * COUNTS)
        assert description.sample_ids.tolist() == CELLS and description.feature_names.tolist() == GENES
        assert description.labels.tolist() == list("TBT")


@pytest.mark.parametrize("text", [SERIES, FAMILY, GCT], ids=["series matrix", "family", "gct"])
def test_expression_tables_whole_and_cut_anywhere(tmp_path, text):
    matrix, description = read(write(tmp_path, gzip.compress(text.encode()), "a.txt.gz"), label="state")
    assert np.array_equal(matrix, COUNTS) and description.feature_names.tolist() == GENES
    assert description.sample_ids.tolist() == ["GSM1", "GSM2", "GSM3"]
    assert description.labels.tolist() == ["ill", "well", "ill"]
    kind = "gct" if text is GCT else "geo"
    for end in range(1, len(text) - 2, 3):
        with pytest.raises(SloresError, match=r"cut\.txt"):
            read(write(tmp_path, text[:end], "cut.txt"), format=kind)


@pytest.mark.parametrize("line", ["ill well ill", "0 1 0", "x y x"])
def test_classes_beside_a_gct_file(tmp_path, line):
    path = write(tmp_path, GCT, "a.gct")
    write(tmp_path, f"3 2 1\n# ill well\n{line}\n", "a.cls")
    assert read(path)[1].labels.tolist() == ["ill", "well", "ill"]


def test_classes_on_which_tools_differ_are_refused(tmp_path):
    write(tmp_path, "3 2 1\n# ill well\n1 0 1\n", "a.cls")
    with pytest.raises(InputError, match="tools differ"):
        read(write(tmp_path, GCT, "a.gct"))


@pytest.mark.parametrize(
    "name",
    [
        "filtered_feature_bc_matrix.h5",
        "pbmc68k.loom",
        "10x_pbmc68k_reduced.zarr.zip",
        "GDS507.soft.gz",
        "all_aml_train.gct",
    ],
)
def test_real_files_cut_short(tmp_path, name):
    content = real_file(f"more/{name}").read_bytes()
    with pytest.raises(SloresError, match=name):
        read(write(tmp_path, content[: len(content) * 9 // 10], name))


def test_real_10x_files():
    path = real_file("more/filtered_feature_bc_matrix.h5")
    with h5py.File(path) as file:
        group = file["matrix"]
        expected = sp.csc_matrix((group["data"], group["indices"], group["indptr"]), group["shape"][:]).T
        barcodes = group["barcodes"].asstr()[:].tolist()
    matrix, description = read(path)
    assert np.array_equal(matrix, expected.toarray()) and description.sample_ids.tolist() == barcodes
    parent = real_file("more/filtered_gene_bc_matrices")
    assert np.array_equal(read(parent)[0], scipy.io.mmread(parent / "hg19_chr21/matrix.mtx").T.toarray())


@pytest.mark.filterwarnings("ignore")
def test_real_loom():
    cells = anndata.read_h5ad(real_file("h5ad/10x_pbmc68k_reduced.h5ad"))
    matrix, description = read(real_file("more/pbmc68k.loom"))
    assert np.array_equal(matrix, dense(cells.raw.X)) and description.sample_ids.tolist() == cells.obs_names.tolist()
    assert description.feature_names.tolist() == cells.raw.var_names.tolist()


def test_real_geo_and_gct():
    path = real_file("more/GDS507.soft.gz")
    above = gzip.decompress(path.read_bytes()).decode().splitlines().index("!dataset_table_begin") + 1
    tables = {path: pd.read_csv(path, sep="\t", skiprows=above, index_col=0, float_precision="round_trip")[:-1]}
    for path in map(real_file, ["more/all_aml_train.gct", "more/Leukemia_hgu95av2.trim.gct.gz"]):
        tables[path] = pd.read_csv(
            path, sep="\t", skiprows=2, index_col=0, float_precision="round_trip", keep_default_na=False
        )
    for path, table in tables.items():
        matrix, description = read(path)
        np.testing.assert_array_equal(matrix, table.iloc[:, 1:].to_numpy(float).T)
        assert description.sample_ids.tolist() == table.columns[1:].tolist()
        assert description.feature_names.tolist() == table.index.tolist()
