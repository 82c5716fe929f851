"""The identity of a variant: its ID, its place and its alleles, in the one spelling that all comparisons use."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slores_ooc.schema import alleles
from slores_ooc.schema.names import TEXT, factorised

#: In place of the number of one ALT allele, which counts from 1: all of a site's ALT alleles together.
ALL_ALTS = 0


def is_blank(ids: np.ndarray) -> np.ndarray:
    return (ids == ".") | (ids == "")


def is_unknown(written: np.ndarray) -> np.ndarray:
    """True for each allele that is only a placeholder."""
    return respelled(written, alleles.allele_set) == ""


def respelled(words: np.ndarray, rule: Callable[[str], str]) -> np.ndarray:
    """`rule` of each word. It is called once for each distinct one."""
    distinct, codes = factorised(words)
    return np.array(list(map(rule, distinct.tolist())), TEXT)[codes]


class Variants(NamedTuple):
    """Some variants, spelled as `schema/alleles.py` says. Whatever is unknown is empty text, or position 0."""

    ids: np.ndarray
    #: The allele that a column counts, or the set of ALT alleles that it counts together; and the remaining allele.
    counted: np.ndarray
    other: np.ndarray
    chromosomes: np.ndarray
    positions: np.ndarray
    #: True where the format says that `other` is the allele of the reference genome.
    references: np.ndarray

    @staticmethod
    def of(
        ids: np.ndarray,
        counted: np.ndarray,
        other: np.ndarray | None = None,
        chromosomes: np.ndarray | None = None,
        positions: np.ndarray | None = None,
        references: np.ndarray | None = None,
    ) -> "Variants":
        """From the spelling of a file. The alleles are not yet trimmed."""
        unknown: np.ndarray = np.zeros(len(ids), TEXT)
        return Variants(
            ids=np.where(is_blank(ids), "", ids),
            counted=respelled(counted, alleles.allele_set),
            other=unknown if other is None else respelled(other, alleles.allele_set),
            chromosomes=unknown if chromosomes is None else respelled(chromosomes, alleles.chromosome),
            positions=np.zeros(len(ids), np.int64) if positions is None else np.maximum(positions, 0),
            references=np.zeros(len(ids), bool) if references is None else references,
        )

    def take(self, items: np.ndarray) -> "Variants":
        return Variants(*(part[items] for part in self))

    def trimmed(self) -> "Variants":
        """Without the padding that a variant gets from other alleles at its site."""
        padded = np.flatnonzero((np.strings.str_len(self.counted) > 1) & (np.strings.str_len(self.other) > 1))
        if not len(padded):
            return self
        out = self._replace(positions=self.positions.copy(), counted=self.counted.copy(), other=self.other.copy())
        columns = (part[padded].tolist() for part in (self.positions, self.counted, self.other))
        out.positions[padded], out.counted[padded], out.other[padded] = zip(
            *map(alleles.trimmed, *columns), strict=True
        )
        return out

    def on_other_strand(self) -> "Variants":
        return self._replace(
            counted=respelled(self.counted, alleles.other_strand),
            other=respelled(self.other, alleles.other_strand),
        )

    @property
    def places(self) -> np.ndarray:
        """Such as "X:1200"."""
        is_known = (self.chromosomes != "") & (self.positions > 0)
        return np.where(is_known, self.chromosomes + ":" + self.positions.astype(TEXT), "")

    @property
    def has_both_alleles(self) -> np.ndarray:
        return (self.counted != "") & (self.other != "")

    @property
    def is_palindromic(self) -> np.ndarray:
        """As A/T and C/G variants are: the other strand has the same two alleles."""
        return (self.counted != "") & (respelled(self.counted, alleles.other_strand) == self.other)

    @property
    def is_indel(self) -> np.ndarray:
        """One allele begins with the other. Only the reference tells the insertion A>AT from the deletion AT>A."""
        begins = np.strings.startswith(self.counted, self.other) | np.strings.startswith(self.other, self.counted)
        return self.has_both_alleles & begins & (np.strings.find(self.counted, ",") < 0)

    @property
    def may_be_reversed(self) -> np.ndarray:
        """True where equal letters in another cohort do not prove that it counts the same allele."""
        return self.is_palindromic | self.is_indel | ~self.has_both_alleles


class Site(NamedTuple):
    """One record of a VCF or a .pvar file, without its calls."""

    id: str
    chromosome: str
    position: int
    reference: str
    alts: Sequence[str]
    #: PLINK marks a REF allele as provisional if it has only guessed it, as it must for a .bed file.
    is_provisional: bool = False

    def counted(self, alt: int) -> str:
        """The allele with this number, or all ALT alleles."""
        return (",".join(self.alts) or ".") if alt == ALL_ALTS else self.alts[alt - 1]


class KnownVariants:
    """The variants of a model or a store, against which a reader decides how to count a multi-allelic site."""

    def __init__(self, load: Callable[[], Iterable[Variants]]) -> None:
        """`load` gives them some at a time. Most files have no such site, and then it is never called."""
        self._load = load

    @cached_property
    def _hashes(self) -> np.ndarray:
        """Sorted. A collision costs one column more, which the matching then passes over."""
        parts = [np.empty(0, np.int64)]
        for some in self._load():
            some = some.trimmed()
            pairs = list(map(frozenset, zip(some.counted.tolist(), some.other.tolist(), strict=True)))
            for keys in (some.ids, some.places):
                parts.append(np.fromiter(map(hash, zip(keys.tolist(), pairs, strict=True)), np.int64))
        return np.sort(np.concatenate(parts))

    def has(self, site: Site, alt: int) -> bool:
        """Whether one of them has these alleles of the site, under its ID or at its place."""
        counted = alleles.allele_set(site.counted(alt))
        position, *pair = alleles.trimmed(site.position, counted, site.reference.upper())
        keys = [
            (site.id, frozenset(pair)),
            (site.id, frozenset([counted, ""])),  # a .raw table names only the counted allele
            (f"{alleles.chromosome(site.chromosome)}:{position}", frozenset(pair)),
        ]
        wanted = list(map(hash, keys))
        return bool((self._hashes.searchsorted(wanted, "right") > self._hashes.searchsorted(wanted, "left")).any())


def alts_to_count(site: Site, known: KnownVariants | None) -> list[int]:
    """The columns that a site becomes, each as the number of its ALT allele or as ALL_ALTS.

    A site is one column, unless a model or a store knows its ALT alleles one by one.
    """
    if len(site.alts) < 2:
        return [ALL_ALTS]
    real = [alt for alt, allele in enumerate(site.alts, 1) if not alleles.is_placeholder(allele)]
    if len(real) == 1:
        return real
    if known is None or not (wanted := [alt for alt in real if known.has(site, alt)]):
        return [ALL_ALTS]
    return [ALL_ALTS, *wanted] if known.has(site, ALL_ALTS) else real
