#!/usr/bin/env python3
"""Seeded raw files for whole jobs, written in pieces so that they may exceed memory.

cohort writes OUT.bed, .bim, .fam and .pheno.tsv: linkage blocks, missing calls, and a case for every four controls.
clicks writes OUT.svm: hashed categorical fields whose values follow a power law.
"""

import argparse
from pathlib import Path

import numba
import numpy as np
from scipy.special import expit

#: A block's counts of one sample fit one 64-bit word, at two bits each.
LINKED = 25
FOUNDERS = 40
#: The chance that a founder's place among the carriers changes from one variant to the next.
RECOMBINATION = 0.2
#: Shares of the calls: those that ignore the haplotypes, and those that are missing.
NOISY, UNCALLED = 0.01, 0.005
CAUSAL_VARIANTS = 0.01
PREVALENCE = 0.2
COVARIATES = ["age", "sex", *(f"PC{k}" for k in range(1, 11))]
SPLIT = ["train"] * 7 + ["val"] + ["test"] * 2

FIELDS = 24
CAUSAL_FEATURES = 0.1
BASE_LOG_ODDS = -2.5
ROWS_AT_A_TIME = 50_000


def founder_words(rng):
    """Each founder's haplotype over one block."""
    rank, words = rng.random(FOUNDERS), np.zeros(FOUNDERS, np.uint64)
    for variant in range(LINKED):
        moved = rng.random(FOUNDERS) < RECOMBINATION
        rank[moved] = rng.random(moved.sum())
        n_carriers = 1 + int(rng.uniform(0.04, 0.5) * (FOUNDERS - 1))
        words[rank.argsort()[:n_carriers]] += np.uint64(4**variant)
    return words


@numba.njit
def bed_rows(words, n_variants):
    """Variants x bytes in PLINK's coding, where the counts 0, 1 and 2 are 3, 2 and 0."""
    rows, lanes = np.zeros((n_variants, len(words) // 4), np.uint8), words.reshape(-1, 4).T.copy()
    for variant in range(n_variants):
        for lane in range(4):
            for byte in range(rows.shape[1]):
                count = lanes[lane, byte] >> (2 * variant) & 3
                rows[variant, byte] |= (3 - count - (count >> 1)) << (2 * lane)
    return rows


@numba.njit
def overwrite(rows, places, codes):
    flat = rows.ravel()
    for at, place in enumerate(places):
        shift = 2 * (place & 3)
        flat[place >> 2] = flat[place >> 2] & ~(3 << shift) | codes[at % len(codes)] << shift


def write_bed(rng, n_samples, n_variants, out):
    """Returns each sample's genetic value."""
    value = np.zeros(n_samples)
    with open(f"{out}.bed", "wb") as file:
        file.write(bytes([0x6C, 0x1B, 0x01]))
        for first in range(0, n_variants, LINKED):
            pool = np.repeat(founder_words(rng), rng.multinomial(4096, rng.dirichlet(np.ones(FOUNDERS))))
            drawn = pool.astype(np.int64)[rng.integers(len(pool), size=(2, n_samples + -n_samples % 4))]
            words = drawn[0] + drawn[1]
            rows = bed_rows(words, min(LINKED, n_variants - first))
            for variant in np.flatnonzero(rng.random(len(rows)) < CAUSAL_VARIANTS):
                counts = words[:n_samples] >> (2 * variant) & 3
                value += rng.laplace() * counts / (counts.std() or 1)
            for share, codes in ((NOISY, [3, 2]), (UNCALLED, [1])):
                overwrite(rows, rng.integers(4 * rows.size, size=int(4 * rows.size * share)), np.array(codes))
            rows.tofile(file)
    return value


def write_cohort(rng, n_samples, n_variants, out):
    """The variants explain half of the liability's variance."""
    genetic = write_bed(rng, n_samples, n_variants, out)
    table = np.column_stack(
        [rng.integers(40, 70, n_samples), rng.integers(1, 3, n_samples), rng.standard_normal((n_samples, 10)).round(4)]
    )
    known = table[:, :3] @ [0.03, 0.3, 0.1]
    liability = genetic / genetic.std() + known + np.sqrt(1 - known.var()) * rng.standard_normal(n_samples)
    is_case = liability > np.quantile(liability, 1 - PREVALENCE)
    bim = (f"{1 + j * 22 // n_variants} v{j} 0 {j + 1} C T\n" for j in range(n_variants))
    fam = (f"p{i} p{i} 0 0 0 {1 + case}\n" for i, case in enumerate(is_case.tolist()))
    rows = ([f"p{i}", f"p{i}", *(f"{cell:g}" for cell in row), SPLIT[i % 10]] for i, row in enumerate(table.tolist()))
    Path(f"{out}.bim").write_text("".join(bim))
    Path(f"{out}.fam").write_text("".join(fam))
    Path(f"{out}.pheno.tsv").write_text(
        "".join("\t".join(row) + "\n" for row in [["#FID", "IID", *COVARIATES, "split"], *rows])
    )


def write_clicks(rng, n_rows, n_features, out):
    """The fields have from ten values to four times as many as there are features."""
    effects = np.where(rng.random(n_features) < CAUSAL_FEATURES, rng.laplace(0, 0.5, n_features), 0)
    log_sizes = np.linspace(np.log(10), np.log(4 * n_features), FIELDS)
    scrambled, starts = rng.permutation(n_features), rng.integers(n_features, size=FIELDS)
    with open(f"{out}.svm", "w") as file:
        for first in range(0, n_rows, ROWS_AT_A_TIME):
            values = np.exp(rng.uniform(0, log_sizes, (min(ROWS_AT_A_TIME, n_rows - first), FIELDS))).astype(int)
            features = scrambled[(starts + values) % n_features]
            labels = rng.binomial(1, expit(BASE_LOG_ODDS + effects[features].sum(axis=1)))
            for label, row in zip(labels.tolist(), features.tolist(), strict=True):
                print(label, *(f"{j + 1}:1" for j in sorted(set(row))), file=file)


def main():
    writers = {"cohort": write_cohort, "clicks": write_clicks}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=writers)
    parser.add_argument("n_rows", type=int)
    parser.add_argument("n_columns", type=int)
    parser.add_argument("out")
    given = parser.parse_args()
    writers[given.kind](np.random.default_rng(0), given.n_rows, given.n_columns, given.out)


if __name__ == "__main__":
    main()
