"""A cohort with awkward variants, and the equivalent ways to write it down."""

import subprocess
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np
import zarr
from bed_reader import to_bed
from bgen import BgenWriter

SPELLINGS = {
    "1": ["1", "chr1", "01"],
    "9": ["9", "chr9", "09"],
    "X": ["X", "chrX", "23", "XY", "PAR1"],
    "Y": ["Y", "chrY", "24"],
    "MT": ["MT", "chrM", "26"],
}


@dataclass(frozen=True)
class Record:
    id: str
    chromosome: str
    position: int
    #: REF first.
    alleles: tuple
    #: Samples x 2 numbers of alleles, with -1 for a missing call.
    calls: np.ndarray
    is_provisional: bool = False

    @property
    def counts(self):
        return np.where(self.calls[:, 0] < 0, np.nan, (self.calls > 0).sum(axis=1))

    def swapped(self, marked=True):
        calls = np.where(self.calls < 0, -1, 1 - self.calls)
        return replace(self, alleles=self.alleles[::-1], calls=calls, is_provisional=marked)

    def padded(self, left, right):
        alleles = tuple(left + allele + right for allele in self.alleles)
        return replace(self, alleles=alleles, position=self.position - len(left))


def draw(n=300, seed=0, missing=0.02):
    """Records with two alleles each, some of which share a place; and labels that depend on all of them."""
    sites = [
        ("1", 100, "A", ["G"]),
        ("1", 200, "A", ["T"]),
        ("1", 300, "A", ["AT"]),
        ("1", 400, "CTT", ["C"]),
        ("9", 100, "G", ["A", "C"]),
        ("9", 200, "AT", ["A", "ATT"]),
        ("X", 70_000, "C", ["T"]),
        ("Y", 3_000_000, "T", ["G"]),
        ("MT", 70, "G", ["A"]),
    ]
    rng = np.random.default_rng(seed)
    records = []
    for chromosome, position, reference, alts in sites:
        calls = rng.choice(1 + len(alts), (n, 2), p=[0.75, 0.25] if len(alts) == 1 else [0.6, 0.15, 0.25])
        if chromosome in ("Y", "MT"):
            calls[:, 1] = calls[:, 0]
        calls[rng.random(n) < missing] = -1
        for number, alt in enumerate(alts, 1):
            alleles = ("A", "AT") if alt == "ATT" else (reference, alt)
            own = np.where(calls < 0, -1, calls == number)
            records.append(Record(f"rs{len(records) + 1}", chromosome, position, alleles, own))
    counts = np.nan_to_num(np.column_stack([record.counts for record in records]))
    liability = (counts - counts.mean(axis=0)) @ np.resize([1.0, -0.8, 0.6], len(records))
    return records, (liability + rng.logistic(size=n) > 0).astype(int)


def joined(records):
    """Records at one place as one, as `bcftools norm -m+` writes them."""
    out = []
    for _, group in groupby(records, key=lambda record: (record.chromosome, record.position)):
        group = list(group)
        reference = max((record.alleles[0] for record in group), key=len)
        alts = [record.alleles[1] + reference[len(record.alleles[0]) :] for record in group]
        calls = sum(number * record.calls for number, record in enumerate(group, 1)).clip(-1)
        out.append(
            replace(group[0], id=";".join({one.id: 0 for one in group}), alleles=(reference, *alts), calls=calls)
        )
    return out


def with_alts_reversed(record):
    calls = np.where(record.calls > 0, len(record.alleles) - record.calls, record.calls)
    return replace(record, alleles=(record.alleles[0], *record.alleles[:0:-1]), calls=calls)


def sample_ids(records, prefix="s"):
    return [f"{prefix}{at}" for at in range(len(records[0].calls))]


def write_vcf(stem, records, ids=None):
    lines = [
        "##fileformat=VCFv4.2",
        '##INFO=<ID=PR,Number=0,Type=Flag,Description="Provisional reference allele">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Call">',
        *(f"##contig=<ID={name}>" for name in {record.chromosome: 0 for record in records}),
        "\t".join(
            ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *(ids or sample_ids(records))]
        ),
    ]
    for one in records:
        calls = [f"{first}/{second}".replace("-1", ".") for first, second in one.calls.tolist()]
        site = [one.chromosome, str(one.position), one.id, one.alleles[0], ",".join(one.alleles[1:])]
        lines.append("\t".join([*site, ".", ".", "PR" if one.is_provisional else ".", "GT", *calls]))
    Path(f"{stem}.vcf").write_text("\n".join(lines) + "\n")
    return f"{stem}.vcf"


def write_bed(stem, records, ids=None, sex=1):
    properties = {
        "iid": ids or sample_ids(records),
        "sex": np.broadcast_to(sex, len(records[0].calls)),
        "sid": [record.id for record in records],
        "chromosome": [record.chromosome for record in records],
        "bp_position": [record.position for record in records],
        "allele_1": [record.alleles[1] for record in records],
        "allele_2": [record.alleles[0] for record in records],
    }
    to_bed(f"{stem}.bed", np.column_stack([record.counts for record in records]), properties)
    return f"{stem}.bed"


def write_bgen(stem, records, ids=None):
    ids = ids or sample_ids(records)
    with BgenWriter(f"{stem}.bgen", n_samples=len(ids), samples=ids) as writer:
        for one in records:
            chances = np.vstack([np.eye(3)[::-1], np.full(3, np.nan)])[np.nan_to_num(one.counts, nan=3).astype(int)]
            writer.add_variant(one.id, one.id, one.chromosome, one.position, list(one.alleles[::-1]), chances)
    return f"{stem}.bgen"


def write_vcz(stem, records, ids=None, dtype="i1"):
    contigs = list({record.chromosome: 0 for record in records})
    width = max(len(record.alleles) for record in records)
    group = zarr.open_group(f"{stem}.vcz", mode="w", zarr_format=2)
    group.create_array("call_genotype", data=np.array([one.calls for one in records], dtype), chunks=(4, 170, 2))
    group.create_array("variant_position", data=np.array([record.position for record in records]))
    group.create_array("variant_contig", data=np.array([contigs.index(record.chromosome) for record in records]))
    group.create_array("variant_PR", data=np.array([record.is_provisional for record in records]))
    texts = {
        "sample_id": ids or sample_ids(records),
        "contig_id": contigs,
        "variant_id": [record.id for record in records],
        "variant_allele": [[*record.alleles, *[""] * width][:width] for record in records],
    }
    for name, words in texts.items():
        group.create_array(name, shape=np.shape(words), dtype=str)[:] = np.array(words)
    return f"{stem}.vcz"


def plink2(folder, *arguments):
    command = ["plink2", *map(str, arguments), "--memory", "640", "--threads", "1"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def write_pgen(stem, records, ids=None):
    plink2(Path(stem).parent, "--vcf", write_vcf(stem, records, ids), "--make-pgen", "--out", stem)
    return f"{stem}.pgen"


def write_bcf(stem, records, ids=None):
    subprocess.run(["bcftools", "view", "-Ob", "-o", f"{stem}.bcf", write_vcf(stem, records, ids)], check=True)
    return f"{stem}.bcf"


WRITERS = {
    "bed": write_bed,
    "bgen": write_bgen,
    "vcf": write_vcf,
    "vcz": write_vcz,
    "pgen": write_pgen,
    "bcf": write_bcf,
}
