import pickle

import numpy as np
import pytest
from bed_reader import to_bed

from slores_ooc.errors import SloresError
from slores_ooc.readers import ReadOptions, open_source
from tests.readers.helpers import drain, read, read_labelled, write

GENOTYPES = np.random.default_rng(0).choice([0, 1, 2, np.nan], (5, 9))


def trio(folder, stem="a", variants=range(9), **properties):
    people = {"fid": list("ffggh"), "iid": list("abcde"), "pheno": ["1", "2", "0", "-9", "2"]}
    sites = {"sid": [f"rs{at}" for at in variants], "allele_1": ["ACG"[at % 3] for at in variants]}
    to_bed(folder / f"{stem}.bed", GENOTYPES[:, variants].copy(), people | sites | properties, num_threads=1)
    return folder / f"{stem}.bed"


@pytest.mark.parametrize("name", ["a.bed", "a", "a.fam", "a.*"])
def test_a_trio(tmp_path, name):
    trio(tmp_path)
    matrix, description = read(tmp_path / name)
    assert np.array_equal(matrix, GENOTYPES, equal_nan=True)
    assert "".join(description.alleles) == "ACGACGACG" and description.default_missing == "mean"
    assert read_labelled(tmp_path / name)[1] == [1, 2, 2]


def test_chromosomes_stand_side_by_side_in_natural_order(tmp_path):
    trio(tmp_path, "chr10", range(4, 9))
    trio(tmp_path, "chr2", range(4))
    pickled = pickle.dumps(open_source(tmp_path / "chr*.bed", ReadOptions()))
    matrix, description = drain(pickle.loads(pickled))
    assert np.array_equal(matrix, GENOTYPES, equal_nan=True) and b"rs8" not in pickled
    assert description.feature_names.tolist() == [f"rs{at}" for at in range(9)]
    trio(tmp_path, "chr2", range(4), iid=list("bacde"))
    with pytest.raises(SloresError, match="differ in their samples"):
        read(tmp_path / "chr*.bed")


@pytest.mark.parametrize(
    ("fid", "iid", "first"), [("ffggh", "abcde", "a"), ("vwxyz", "11111", "v"), ("ffggh", "12121", "f_1")]
)
def test_sample_ids_are_distinct_and_join_a_phenotype_file(tmp_path, fid, iid, first):
    path = trio(tmp_path, fid=list(fid), iid=list(iid))
    assert read(path)[1].sample_ids[0] == first
    rows = [f"{family} {person} {value}\n" for family, person, value in zip(fid, iid, "11222", strict=True)]
    labels = write(tmp_path, "FID IID CAD\n" + "".join(reversed(rows)), "pheno.txt")
    assert read_labelled(path, labels=labels)[1] == [1, 1, 2, 2, 2]


def test_no_phenotypes_means_no_labels(tmp_path):
    assert read(trio(tmp_path, pheno=["-9"] * 5))[1].labels is None


@pytest.mark.parametrize(
    ("suffix", "change", "message"),
    [
        (".bed", lambda content: content[:-1], "cut short"),
        (".bed", lambda content: b"chr1\t10\t20\n", "not a variant-major"),
        (".bim", lambda content: content.split(b"\n", 1)[1], "8 variants"),
        (".fam", lambda content: content[:-4], "line 5 has . fields"),
        (".fam", lambda content: b"", "empty"),
    ],
)
def test_damaged_trios(tmp_path, suffix, change, message):
    damaged = trio(tmp_path).with_suffix(suffix)
    damaged.write_bytes(change(damaged.read_bytes()))
    with pytest.raises(SloresError, match=message):
        read(tmp_path / "a.bed")


def rewritten(folder, suffix, content):
    write(folder, b"\x6c\x1b\x01\xb8\x3b", "a.bed")
    write(folder, "chrX rs1 0 100 A G\n2 rs2 0.5 200 0 T\n", "a.bim")
    write(folder, "".join(f"f s{at} 0 0 1 {1 + at % 2}\n" for at in range(4)), "a.fam")
    write(folder, content, "a" + suffix)
    return folder / "a.bed"


@pytest.mark.parametrize(
    "bim",
    [
        "chrX rs1 0 100 A G\n2 rs2 0.5 200 0 T\n",
        "chrX\trs1\t100\tA\tG\n2\trs2\t200\t0\tT\n",
        "chrX rs1 0 100 A G more\n2 rs2 0 200 0 T\n",
        "# a comment\nchrX rs1 0 1e+02 A G\n\n2 rs2 0 200.0 0 T\n",
        "##source\n#CHROM POS ID REF ALT\nchrX 100 rs1 G A\n2 200 rs2 T 0\n",
    ],
)
def test_forms_of_bim_files(tmp_path, bim):
    found = read(rewritten(tmp_path, ".bim", bim))[1]
    assert (found.feature_names.tolist(), found.chromosomes.tolist()) == (["rs1", "rs2"], ["chrX", "2"])
    assert (found.alleles.tolist(), found.other_alleles.tolist()) == (["A", "0"], ["G", "T"])
    assert found.positions.tolist() == [100, 200] and found.positions.dtype == np.int64


@pytest.mark.parametrize(
    ("bim", "message"),
    [
        ("1 rs1 0 100 A G\n1 rs2 0 200.5 C T\n", "line 2: the position '200.5' is not a whole number"),
        ("1 rs1 0 NA A G\n1 rs2 0 200 C T\n", "line 1: the position 'NA'"),
        ("1 rs1 0 100 A\n1 rs2 0 200 C\n", "line 1: the allele '100' is a position"),
        ("1 rs1 0 100 A G\n1 rs2 200 C T\n", "line 2 has 5 fields, not 6"),
        ("1 rs1 100 A G\n1 rs2 0 200 C T\n", "line 2 has 6 fields, not 5"),
        ("#CHROM ID POS\n1 rs1 100\n", "header without ALT"),
    ],
)
def test_bad_bim_files(tmp_path, bim, message):
    with pytest.raises(SloresError, match=message):
        read(rewritten(tmp_path, ".bim", bim))


@pytest.mark.parametrize(
    ("above", "phenotypes", "labels"),
    [
        ("", ["1", "2", "1", "unknown"], [1, 2, 1]),
        ("", ["1.0", "2.0", "0.0", "-9.0"], [1, 2]),
        ("", ["1 0.5", "2", "1 x y", "NA 2"], [1, 2, 1]),
        ("", ["case", "control", "NONE", "-9"], ["case", "control"]),
        ("# a comment\n", "1212", [1, 2, 1, 2]),
        ("#FID IID PAT MAT SEX PHENO1\n", "1212", [1, 2, 1, 2]),
    ],
)
def test_forms_of_fam_files(tmp_path, above, phenotypes, labels):
    fam = above + "".join(f"f s{at} 0 0 1 {value}\n" for at, value in enumerate(phenotypes))
    assert read_labelled(rewritten(tmp_path, ".fam", fam))[1] == labels
