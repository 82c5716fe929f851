"""Whether two normalised data sets took their totals over the same genes.

log1p-cp10k divides by a sample's total over all the genes of its file. If another file lacks genes, or has antibodies
besides, every one of its values is shifted, and no single feature shows it.
"""

import zlib
from typing import NamedTuple

import numpy as np

from slores_ooc import findings

#: Totals that differ by a tenth shift each value by up to 0.1. Genes that a filter drops carry far less.
_NOTICEABLE = 0.1


class Totals(NamedTuple):
    """Which genes make up the samples' totals, and how much each of them."""

    #: A CRC-32 of each gene's name.
    genes: np.ndarray
    #: They add up to 1.
    shares: np.ndarray

    @staticmethod
    def of(names: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> "Totals":
        """From the moments of log(1 + count), as if a gene had one count in all the samples in which it has any."""
        is_expressed = mean > 0
        size = np.divide(variance, mean, out=np.zeros(len(mean)), where=is_expressed) + mean
        counts = np.divide(mean, size, out=np.zeros(len(mean)), where=is_expressed) * np.expm1(size)
        genes = np.fromiter((zlib.crc32(name.encode()) for name in names), np.uint32, len(names))
        return Totals(genes, (counts / (counts.sum() or 1)).astype(np.float32))

    def share_outside(self, other: "Totals") -> float:
        return float(self.shares[~np.isin(self.genes, other.genes)].sum())


def report_totals(earlier: Totals, found: Totals, name: str, title: str) -> None:
    """`title` is what the earlier data is called in a message."""
    lacking = earlier.share_outside(found)
    further = found.share_outside(earlier)
    shifted = f"Its totals, and so all its normalised values, differ from those of {title}"
    if lacking > _NOTICEABLE:
        message = (
            f"{name} lacks genes that had about {lacking:.0%} of the counts. {shifted}. Give all genes, or normalise "
            "before choosing some and use --normalize none."
        )
        findings.report("totals", message)
    elif further > _NOTICEABLE:
        message = (
            f"{name} has about {further:.0%} of its counts in further features, such as antibodies. {shifted}. "
            "Leave them out; for 10x data, with --feature-type 'Gene Expression'."
        )
        findings.report("totals", message)
