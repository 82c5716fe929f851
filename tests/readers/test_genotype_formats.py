"""PLINK 2, VCF, BCF, BGEN and VCF Zarr, against what plink2 makes of the same calls."""

import gzip
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import zarr

import slores_ooc as so
from slores_ooc.errors import InputError, SloresError
from tests.processes import slores
from tests.readers.helpers import read, write

pytestmark = pytest.mark.skipif(not all(map(shutil.which, ["plink2", "bcftools"])), reason="needs plink2 and bcftools")

N_SAMPLES, N_VARIANTS = 70, 30
IDS = [f"s{at}" for at in range(N_SAMPLES)]
HEADER = """##fileformat=VCFv4.2
##contig=<ID=1>
##FORMAT=<ID=GT,Number=1,Type=String,Description="call">
"""
DS = '##FORMAT=<ID=DS,Number=A,Type=Float,Description="dosage">\n'
GP = '##FORMAT=<ID=GP,Number=G,Type=Float,Description="probabilities">\n'
#: Half a step of a dosage, and plink2 prints five digits.
STEP = 1e-4


def vcf_text(calls, alts="G", fields="GT", declared="", ids=IDS):
    alts = np.broadcast_to(alts, len(calls))
    titles = "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids])
    lines = [
        f"1\t{at + 10}\trs{at}\tA\t{alts[at]}\t.\t.\t.\t{fields}\t" + "\t".join(row) for at, row in enumerate(calls)
    ]
    return HEADER + declared + "\n".join([titles, *lines]) + "\n"


def run(folder, line):
    limits = ["--memory", "640", "--threads", "1"] if line.startswith("plink2") else []
    subprocess.run([*line.split(), *limits], cwd=folder, check=True, capture_output=True)


def by_plink2(folder, source):
    """Samples x variants. plink2 counts the reference allele."""
    run(folder, f"plink2 {source} --export A --out truth")
    return 2 - pd.read_csv(folder / "truth.raw", sep="\t").iloc[:, 6:].to_numpy(float)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("genotypes"), np.random.default_rng(0)
    shape = N_VARIANTS, N_SAMPLES
    plain = rng.choice(["0/0", "0|1", "1|0", "1/1", "./."], shape, p=[0.4, 0.2, 0.15, 0.2, 0.05])
    awkward = plain.copy()
    awkward[::3] = rng.choice(["0/0", "0/2", "1/2", "2|2", "0/1", "./."], awkward[::3].shape)
    awkward[1::3, :20] = rng.choice(["0", "1", "."], awkward[1::3, :20].shape)
    write(folder, vcf_text(plain), "plain.vcf")
    write(folder, vcf_text(awkward, ["G,T", "G", "C"] * (N_VARIANTS // 3)), "awkward.vcf")
    dosages = rng.uniform(0, 2, shape).round(3)
    cells = np.array(["0/0", "0/1", "1/1"])[dosages.round().astype(int)] + ":" + dosages.astype(str)
    write(folder, vcf_text(np.where(plain == "./.", "./.:.", cells), fields="GT:DS", declared=DS), "imputed.vcf")
    status = np.where((plain[0] == "0/0") ^ (rng.random(N_SAMPLES) < 0.1), 1, 2)
    pd.DataFrame({"IID": IDS, "ill": status}).to_csv(folder / "status.tsv", sep="\t", index=False)
    for line in (
        "plink2 --vcf plain.vcf --pheno status.tsv --make-pgen --out plain",
        "plink2 --pfile plain --make-bed --out bed",
        "plink2 --pfile plain --export bgen-1.2 bits=8 --out plain",
        "plink2 --vcf awkward.vcf --make-pgen vzs --out awkward",
        "plink2 --vcf imputed.vcf dosage=DS --pheno status.tsv --make-pgen --out imputed",
        "plink2 --pfile imputed --export bgen-1.2 --out imputed",
        "plink2 --pfile imputed --export bgen-1.3 --out zstd",
        *(f"bcftools view -O{kind} -o {stem}.{ending} {stem}.vcf" for stem in ("plain", "awkward", "imputed")
          for kind, ending in (("z", "vcf.gz"), ("b", "bcf"))),
    ):  # fmt: skip
        run(folder, line)
    write(folder, gzip.compress((folder / "awkward.vcf").read_bytes()), "gzip.vcf.gz")
    return folder


def stored(source, folder, **options):
    store = so.ingest(source, folder / "store", np.arange(N_SAMPLES) % 2, overwrite=True, **options)
    return store, store.columns().toarray()


def filled(matrix):
    return np.where(np.isnan(matrix), np.nanmean(matrix, axis=0), matrix)


@pytest.mark.parametrize("name", ["awkward.vcf", "awkward.vcf.gz", "gzip.vcf.gz", "awkward.bcf", "awkward.pgen"])
def test_multiallelic_haploid_and_missing_calls_follow_plink2(files, tmp_path, name):
    store, matrix = stored(files / name, tmp_path, memory="1MB")
    np.testing.assert_allclose(matrix, filled(by_plink2(files, "--vcf awkward.vcf")))
    assert store._reader.packed and store.sample_ids.tolist() == IDS
    assert store.feature_names.tolist() == [f"rs{at}" for at in range(N_VARIANTS)]


@pytest.mark.parametrize("name", ["imputed.vcf", "imputed.bcf", "imputed.pgen", "imputed.bgen", "zstd.bgen"])
def test_dosages_follow_plink2_and_take_two_bytes(files, tmp_path, name):
    store, matrix = stored(files / name, tmp_path)
    np.testing.assert_allclose(matrix, filled(by_plink2(files, "--vcf imputed.vcf dosage=DS")), atol=STEP)
    assert store.nbytes <= 2 * matrix.size and store.sample_ids.tolist() == IDS


def test_hard_calls_beside_dosages(files, tmp_path):
    matrix = stored(files / "imputed.vcf", tmp_path, dosage="none")[1]
    np.testing.assert_allclose(matrix, filled(by_plink2(files, "--vcf imputed.vcf")))


def test_appends_and_predictions_repeat_the_choice_of_hard_calls(files, tmp_path):
    calls = filled(by_plink2(files, "--vcf imputed.vcf"))
    store = so.ingest(files / "imputed.vcf", tmp_path / "x", dosage="none", labels=files / "status.tsv")
    path = so.fit_path(store, ratios=[0.3])
    np.testing.assert_allclose(path.decision_function(files / "imputed.bcf", 0), path.decision_function(calls, 0))
    assert so.ingest(files / "imputed.pgen", tmp_path / "x", append=True, allow_repeats=True)._reader.packed


@pytest.mark.filterwarnings("ignore:some of the model's variants")
def test_plink2_scores_multiallelic_variants_without_ids(files, tmp_path):
    write(tmp_path, re.sub(r"\trs\d+", "\t.", (files / "awkward.vcf").read_text()), "a.vcf")
    path = so.fit_path(tmp_path / "a.vcf", labels=files / "status.tsv", ratios=[0.1])
    path.export(tmp_path / "m.score", index=0)
    run(tmp_path, "plink2 --vcf a.vcf --set-all-var-ids @:#:$1:$2 --score m.score cols=+scoresums --out s")
    theirs = pd.read_csv(tmp_path / "s.sscore", sep="\t").SCORE1_SUM
    assert (path.coef.indices % 3 == 0).any() and np.ptp(theirs - path.decision_function(tmp_path / "a.vcf", 0)) < 1e-3


@pytest.mark.parametrize("line", ["", "1\t12", "1\t12\trs2\tA\tG\t.\t.\t.", "1\t12\trs2\tA\tG\t.\t.\t.\tGT\t0/1"])
def test_a_blank_or_short_line_is_refused(tmp_path, line):
    path = write(tmp_path, vcf_text([["0/1", "1/1"]], ids=IDS[:2]) + line + "\n\n", "a.vcf")
    with pytest.raises(SloresError, match="the record after 1:10"):
        read(path)


def test_probabilities_become_dosages(tmp_path):
    text = vcf_text([["0.1,0.2,0.7", "1,0,0", "."]], fields="GP", declared=GP, ids=IDS[:3])
    matrix = read(write(tmp_path, text.replace(HEADER.splitlines()[-1] + "\n", ""), "a.vcf"))[0]
    np.testing.assert_allclose(matrix[:, 0], [1.6, 0, np.nan], atol=STEP)


@pytest.mark.parametrize("mode", ["missing", "haploid", "reference"])
def test_half_calls(tmp_path, mode):
    calls = [["./1", "0/.", "1/1", "0/1"] + ["0/0"] * (N_SAMPLES - 4)]
    path = write(tmp_path, vcf_text(calls), "a.vcf")
    with pytest.raises(InputError, match=r"1:10, sample 's0'.*half_call"):
        read(path)
    expected = by_plink2(tmp_path, f"--vcf a.vcf --vcf-half-call {mode}")
    np.testing.assert_allclose(stored(path, tmp_path, half_call=mode)[1], filled(expected))


def test_vcf_zarr(files, tmp_path):
    rows = [line.split("\t") for line in (files / "awkward.vcf").read_text().splitlines() if line[0] != "#"]
    calls = [[[*call.replace("|", "/").replace(".", "-1").split("/"), -2][:2] for call in row[9:]] for row in rows]
    group = zarr.open_group(tmp_path / "a.vcz", mode="w", zarr_format=2)
    group.create_array(
        "call_genotype", data=np.array(calls, object).astype(np.int8), chunks=(7, 33, 2), fill_value=None
    )
    group.create_array("variant_position", data=np.array([int(row[1]) for row in rows]))
    group.create_array("variant_contig", data=np.zeros(len(rows), np.int8))
    alleles = [[row[3], *row[4].split(","), ""][:3] for row in rows]
    texts = {"sample_id": IDS, "contig_id": ["1"], "variant_id": [row[2] for row in rows], "variant_allele": alleles}
    for name, words in texts.items():
        group.create_array(name, shape=np.shape(words), dtype=str)[:] = np.array(words)
    store, matrix = stored(tmp_path / "a.vcz", tmp_path)
    np.testing.assert_allclose(matrix, filled(by_plink2(files, "--vcf awkward.vcf")))
    assert store._reader.packed and store.sample_ids.tolist() == IDS
    (tmp_path / "a.vcz/call_genotype/1.0.0").unlink()
    with pytest.raises(SloresError, match="call_genotype lacks some of its chunks"):
        read(tmp_path / "a.vcz")


@pytest.mark.parametrize("fitted", ["plain.pgen", "plain.bgen", "plain.vcf.gz"])
def test_a_model_of_one_format_scores_the_others_alike(files, fitted):
    options = {"ratios": [0.2], "tol": 1e-9, "standardize": True}
    labels = {"labels": files / "status.tsv", "label": "ill"} if "vcf" in fitted else {}
    path, truth = so.fit_path(files / fitted, **options, **labels), so.fit_path(files / "bed.bed", **options)
    assert path.coef.nnz > 1 and path.classes.tolist() == truth.classes.tolist()
    for name in ("bed.bed", "plain.pgen", "plain.bgen", "plain.vcf", "plain.bcf"):
        scores = path.decision_function(files / name, 0)
        np.testing.assert_allclose(scores, truth.decision_function(files / "bed.bed", 0), atol=1e-3)


def test_a_fit_on_dosages_is_the_fit_on_their_values(files, tmp_path):
    store = so.ingest(files / "imputed.pgen", tmp_path / "x")
    options = {"ratios": [0.5, 0.1], "tol": 1e-9, "standardize": True}
    path, truth = so.fit_path(store, **options), so.fit_path(store.columns().toarray(), store.labels, **options)
    np.testing.assert_allclose(path.coef.toarray(), truth.coef.toarray(), atol=1e-3)
    assert path.converged.all() and path.coef.nnz


@pytest.mark.parametrize(("first", "second"), [("plain", "imputed"), ("imputed", "plain"), ("imputed", "imputed")])
def test_calls_and_dosages_are_appended_to_each_other(files, tmp_path, first, second):
    so.ingest(files / f"{first}.pgen", tmp_path / "x")
    store = so.ingest(files / f"{second}.bgen" if second == first else files / f"{second}.pgen", tmp_path / "x",
                      append=True, allow_repeats=True)  # fmt: skip
    expected = filled(np.vstack([by_plink2(files, f"--pfile {stem}") for stem in (first, second)]))
    np.testing.assert_allclose(store.columns().toarray(), expected, atol=STEP)
    slores("compact", tmp_path / "x")
    np.testing.assert_allclose(so.open_store(tmp_path / "x").columns().toarray(), expected, atol=STEP)


def test_chromosomes_lie_side_by_side(files, tmp_path):
    for part, span in enumerate(["--to-bp 19", "--from-bp 20"]):
        run(files, f"plink2 --pfile plain --chr 1 {span} --make-pgen --export vcf --out {tmp_path}/chr{part}")
    for ending in ("pgen", "vcf"):
        matrix = stored(tmp_path / f"chr*.{ending}", tmp_path)[1]
        np.testing.assert_allclose(matrix, filled(by_plink2(files, "--pfile plain")))
    write(tmp_path, vcf_text([["0/1"] * N_SAMPLES], ids=IDS[::-1]), "chr2.vcf")
    with pytest.raises(InputError, match="differ in their samples or their order"):
        stored(tmp_path / "chr*.vcf", tmp_path)


@pytest.mark.parametrize("lost", [1, 40, 0.5])
@pytest.mark.parametrize(
    "name",
    [
        "plain.vcf",
        "plain.vcf.gz",
        "gzip.vcf.gz",
        "plain.bcf",
        "plain.pgen",
        "imputed.pgen",
        "plain.bgen",
        "plain.pvar",
        "plain.psam",
    ],
)
def test_a_truncated_file_is_refused(files, tmp_path, name, lost):
    shutil.copytree(files, tmp_path / "in")
    content = (files / name).read_bytes()
    lost = 12 if lost == 1 and name.endswith(("pvar", "psam")) else lost  # they need not end their last line
    path = write(tmp_path / "in", content[: -lost if lost >= 1 else len(content) // 2], name)
    with pytest.raises(SloresError, match=name.partition(".")[0]):
        stored(path, tmp_path)
    assert not (tmp_path / "store").exists()


def test_a_sample_file_of_another_order_is_refused(files, tmp_path):
    lines = (files / "plain.sample").read_text().splitlines(keepends=True)
    other = write(tmp_path, "".join(lines[:2] + lines[:1:-1]), "other.sample")
    with pytest.raises(InputError, match="another order"):
        read(files / "plain.bgen", sample_file=other)
