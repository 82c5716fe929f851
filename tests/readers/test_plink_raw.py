import gzip
import shutil
import subprocess

import numpy as np
import pytest

import slores_ooc as so
from slores_ooc.errors import InputError
from tests.readers.helpers import read, read_labelled, write
from tests.readers.test_plink import GENOTYPES, trio

RAW = """FID IID PAT MAT SEX PHENOTYPE rs1_A rs1_HET 1_100_C_T_C(/T) sv_<INS:ME_ALU>
1 11 0 0 1 2 0 0 1 2
1 12 0 0 2 -9 1 1 NA 0
2 13 11 12 0 1 2 0 0.5 1
"""


@pytest.mark.parametrize("content", [RAW, RAW.replace(" ", "\t"), gzip.compress(RAW.encode())], ids=range(3))
def test_a_raw_table(tmp_path, content):
    path = write(tmp_path, content, "a.raw")
    matrix, description = read(path)
    assert np.array_equal(matrix, [[0, 0, 1, 2], [1, 1, np.nan, 0], [2, 0, 0.5, 1]], equal_nan=True)
    assert description.feature_names.tolist() == ["rs1", "rs1_HET", "1_100_C_T", "sv"]
    assert description.alleles.tolist() == ["A", "", "C", "<INS:ME_ALU>"]
    assert description.other_alleles.tolist() == ["0", "0", "T", "0"]
    assert description.sample_ids.tolist() == ["11", "12", "13"] and description.default_missing == "mean"
    assert read_labelled(path)[1] == read_labelled(path, label="PHENOTYPE")[1] == [2, 1]


def test_options(tmp_path):
    path = write(tmp_path, RAW, "a.raw")
    assert read_labelled(path, label="SEX")[1] == [1, 2]
    assert read_labelled(path, labels=write(tmp_path, "2 13 1\n1 12 2\n1 11 2\n", "p.txt"))[1] == [2, 2, 1]
    assert read(path, id_column="FID_IID")[1].sample_ids[0] == "1_11"
    description = read(path, drop=("rs1_A", "sv", "SEX"), ignore=("PHENOTYPE", "absent"))[1]
    assert description.feature_names.tolist() == ["rs1_HET", "1_100_C_T"] and description.labels is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": "error"}, "line 3, column '1_100_C_T_C"),
        ({"label": "IID"}, "holds sample IDs"),
        ({"drop": ("rs2",)}, "no column 'rs2' for `?drop"),
        ({"orientation": "features"}, "samples in rows"),
    ],
)
def test_refusals(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, RAW, "a.raw"), **options)


def test_missing_genotypes_need_no_option(tmp_path):
    assert so.ingest(write(tmp_path, RAW.replace("-9", "1"), "a.raw"), tmp_path / "a.zarr").shape == (3, 4)


@pytest.mark.parametrize("command", [["plink1.9", "--recode"], ["plink2", "--export"]])
def test_what_plink_writes(tmp_path, command):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    stem = trio(tmp_path, allele_2=["T"] * 9, chromosome=["1"] * 9, bp_position=range(1, 10)).with_suffix("")
    flags = ["A", "include-alt", "--bfile", stem, "--allow-no-sex", "--threads", "1", "--memory", "640"]
    subprocess.run([*command, *flags, "--out", tmp_path / "out"], check=True, capture_output=True)
    matrix, found = read(tmp_path / "out.raw")
    expected = read(stem)[1]
    swapped = found.alleles != expected.alleles
    assert np.array_equal(np.where(swapped, 2 - matrix, matrix), GENOTYPES, equal_nan=True)
    assert np.array_equal(np.where(swapped, found.other_alleles, found.alleles), expected.alleles)
    for field in ("feature_names", "sample_ids", "labels", "unlabelled"):
        assert np.array_equal(getattr(found, field), getattr(expected, field))
