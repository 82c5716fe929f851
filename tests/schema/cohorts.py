"""Small cohorts whose variants can be respelled, and written as PLINK files."""

from dataclasses import dataclass, replace

import numpy as np
from bed_reader import to_bed

from tests.samples import make

COMPLEMENT = np.vectorize(lambda allele: allele.translate(str.maketrans("ACGT", "TGCA")))
PAIRS = np.array([["A", "G"], ["C", "T"], ["G", "T"], ["C", "A"], ["T", "C"]], object)


@dataclass(frozen=True)
class Cohort:
    counts: np.ndarray
    y: np.ndarray
    samples: np.ndarray
    ids: np.ndarray
    chromosomes: np.ndarray
    positions: np.ndarray
    #: Variants x (the counted allele, the other).
    alleles: np.ndarray

    @staticmethod
    def draw(m=200, p=30, seed=0, missing=0.05):
        X, y = make(m, p, seed, "genotype")
        counts = np.where(np.random.default_rng(seed).random(X.shape) < missing, np.nan, X)
        ids = np.array([f"rs{j}" for j in range(p)], object)
        chromosomes = np.array([str(1 + j * 3 // p) for j in range(p)], object)
        samples = np.array([f"s{i}" for i in range(m)], object)
        return Cohort(counts, y, samples, ids, chromosomes, 100 + 10 * np.arange(p), PAIRS[np.arange(p) % 5])

    def rows(self, rows):
        return replace(self, counts=self.counts[rows], y=self.y[rows], samples=self.samples[rows])

    def columns(self, columns):
        names = ("ids", "chromosomes", "positions", "alleles")
        return replace(self, counts=self.counts[:, columns], **{name: getattr(self, name)[columns] for name in names})

    def changed(self, name, at, value):
        values = getattr(self, name).copy()
        values[at] = value
        return replace(self, **{name: values})

    def swapped(self, at):
        turned = self.changed("counts", np.s_[:, at], 2 - self.counts[:, at])
        return turned.changed("alleles", at, self.alleles[at][:, ::-1])

    def flipped(self, at):
        return self.changed("alleles", at, COMPLEMENT(self.alleles[at]))

    def monomorphic(self, at, count):
        """As PLINK 1.9 writes it: the allele that nobody has is called 0, and is the counted one."""
        fixed = self.changed("counts", np.s_[:, at], 0.0)
        return fixed.changed("alleles", at, ["0", self.alleles[at, 0 if count == 2 else 1]])

    def write(self, stem):
        properties = {
            "fid": self.samples,
            "iid": self.samples,
            "pheno": [str(label + 1) for label in self.y],
            "sid": self.ids,
            "chromosome": self.chromosomes,
            "bp_position": self.positions,
            "allele_1": self.alleles[:, 0],
            "allele_2": self.alleles[:, 1],
        }
        to_bed(f"{stem}.bed", self.counts.astype(np.float32), {key: list(own) for key, own in properties.items()})
        return f"{stem}.bed"


def by_hand(path, counts, means):
    return np.where(np.isnan(counts), means, counts) @ path.coef[-1].toarray()[0] + path.intercept[-1]
