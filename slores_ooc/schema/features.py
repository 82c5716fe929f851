"""Which feature of one data set is which of another."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.schema import variant_pairs, variants
from slores_ooc.schema.names import TEXT, factorised, is_among, listed, positions

#: Marks, in place of a column, a name that the other side lacks, and one that it has more than once.
ABSENT = -1
SEVERAL = -2
_TWO_RECORDS = "Their places and alleles do not tell them apart. Keep one of each, as plink2 --rm-dup does."


@dataclass(frozen=True)
class FeatureNames:
    """What identifies some features. The fields are those of `Description`, and the vectors of a store."""

    feature_names: np.ndarray | None = None
    alleles: np.ndarray | None = None
    other_alleles: np.ndarray | None = None
    chromosomes: np.ndarray | None = None
    positions: np.ndarray | None = None
    references: np.ndarray | None = None
    aliases: np.ndarray | None = None

    @staticmethod
    def read(vector: Callable[[str], np.ndarray | None]) -> "FeatureNames":
        found = {name: vector(name) for name in FEATURE_VECTORS}
        text = {name: values for name, values in found.items() if values is not None and values.dtype == object}
        return FeatureNames(**{**found, **{name: values.astype(TEXT) for name, values in text.items()}})

    @staticmethod
    def of(holder: object) -> "FeatureNames":
        return FeatureNames.read(lambda name: getattr(holder, name))

    def followed_by(self, other: "FeatureNames") -> "FeatureNames":
        """These features and then the other's. What only one of the two records is blank in the other."""
        sides = [(side.vectors(), len(side.names)) for side in (self, other)]
        joined = {
            name: np.concatenate([vectors.get(name, np.zeros(count, like.dtype)) for vectors, count in sides])
            for name, like in (other.vectors() | self.vectors()).items()
        }
        return FeatureNames(**joined)

    def vectors(self) -> dict[str, np.ndarray]:
        return {name: values for name in FEATURE_VECTORS if (values := getattr(self, name)) is not None}

    def take(self, items: np.ndarray) -> "FeatureNames":
        return FeatureNames(**{name: values[items] for name, values in self.vectors().items()})

    @property
    def names(self) -> np.ndarray:
        assert self.feature_names is not None
        return self.feature_names

    def shown(self, items: np.ndarray, most: int = 5) -> str:
        """The first few of these features, for a message. A variant without an ID goes by its place."""
        names = self.names[items]
        if self.chromosomes is not None and self.positions is not None:
            places = self.chromosomes[items] + ":" + self.positions[items].astype(TEXT)
            names = np.where(variants.is_blank(names), places, names)
        return listed(names, most)

    def equals(self, other: "FeatureNames") -> bool:
        """In everything that both sides record."""
        own = self.vectors()
        theirs = other.vectors()
        return all(np.array_equal(own[name], theirs[name]) for name in own.keys() & theirs.keys())

    def as_variants(self) -> variants.Variants:
        assert self.alleles is not None
        return variants.Variants.of(
            self.names, self.alleles, self.other_alleles, self.chromosomes, self.positions, self.references
        )


FEATURE_VECTORS = tuple(one.name for one in fields(FeatureNames))


class Match(NamedTuple):
    #: For each wanted feature, its place on the other side, or ABSENT.
    columns: np.ndarray
    #: True where the other side counts the other allele, so that its value x stands for 2 - x.
    swapped: np.ndarray
    #: Why features are absent although their names are there; a sentence or nothing.
    remark: str = ""

    @staticmethod
    def plain(columns: np.ndarray) -> "Match":
        return Match(columns, np.zeros(len(columns), bool))


def find_names(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The place of each wanted name, or ABSENT, or SEVERAL."""
    candidates = np.flatnonzero(is_among(among, wanted))
    codes = factorised(np.concatenate([among[candidates], wanted]))[1]
    own = codes[: len(candidates)]
    asked = codes[len(candidates) :]
    place = np.full(len(codes), ABSENT)
    place[own] = candidates
    place[np.bincount(own, minlength=len(codes)) > 1] = SEVERAL
    return place[asked]


def could_match(wanted: FeatureNames, among: FeatureNames) -> np.ndarray:
    """True for every feature of `among` that `match_features` might use, so that the rest need not be held."""
    if wanted.alleles is not None and among.alleles is not None:
        return variant_pairs.could_match(wanted.as_variants(), among.as_variants())
    known = np.concatenate([names for names, _, _ in _spellings(wanted)])
    return np.any([positions(names, known) >= 0 for names, _, _ in _spellings(among)], axis=0)


def also_in(features: FeatureNames, others: FeatureNames) -> np.ndarray:
    """True for each feature that `others` has too. Between variants that is a likely match, not yet a checked one."""
    if features.alleles is None or others.alleles is None:
        return could_match(others, features)
    found = variant_pairs.pair(features.as_variants(), others.as_variants(), None)
    return (found.columns >= 0) | found.moved


def match_features(
    wanted: FeatureNames,
    among: FeatureNames,
    options: ReadOptions,
    wanted_name: str,
    name: str,
    *,
    may_be_aligned: bool = True,
) -> Match:
    """Find each wanted feature in `among`, one to one. Whatever is in doubt is refused.

    With `may_be_aligned`, two equal lists match in order even if they repeat a name.
    """
    if may_be_aligned and wanted.equals(among):
        return Match.plain(np.arange(len(wanted.names)))
    if wanted.alleles is not None and among.alleles is not None:
        match = _match_variants(wanted, among, options, wanted_name, name)
    else:
        match = _match_names(wanted, among, wanted_name, name)
    if len(twice := np.flatnonzero(match.columns == SEVERAL)):
        remedy = "Make the names unique." if among.alleles is None else _TWO_RECORDS
        raise InputError(f"{name} has several features called {wanted.shown(twice)}. {remedy}")
    return match


class _Spelling(NamedTuple):
    """One way to name some features."""

    names: np.ndarray
    #: A column of this name counts the other allele.
    swapped: bool = False
    is_alias: bool = False


def _spellings(features: FeatureNames) -> list[_Spelling]:
    """The features' own names, and then those that another tool gives them.

    PLINK heads a column of counts with ID_ALLELE.
    """
    spellings = [_Spelling(features.names)]
    for alleles, swapped in ((features.alleles, False), (features.other_alleles, True)):
        if alleles is not None:
            spellings.append(_Spelling(features.names + "_" + alleles, swapped))
    if features.aliases is not None:
        aliases = np.where(features.aliases == "", features.names, features.aliases)
        spellings.append(_Spelling(aliases, is_alias=True))
    return spellings


def _match_names(wanted: FeatureNames, among: FeatureNames, wanted_name: str, name: str) -> Match:
    match = Match.plain(np.full(len(wanted.names), ABSENT))
    for asked, own in product(_spellings(wanted), _spellings(among)):
        if asked.is_alias and own.is_alias:  # both have gene IDs in their own names, and those differ
            continue
        unmatched = np.flatnonzero(match.columns == ABSENT)
        found = find_names(asked.names[unmatched], own.names)
        if asked.is_alias or own.is_alias:
            found[np.isin(found, match.columns[match.columns >= 0])] = ABSENT
        match.columns[unmatched] = found
        match.swapped[unmatched] = (found >= 0) & (asked.swapped != own.swapped)
    found = np.flatnonzero(match.columns >= 0)
    shared = found[np.bincount(match.columns[found], minlength=1)[match.columns[found]] > 1]
    if len(shared):
        raise InputError(
            f"{name} cannot be matched by name, as {wanted_name} has several features called "
            f"{wanted.shown(shared, 1)}. Give the same features in the same order."
        )
    return match


def _match_variants(
    wanted: FeatureNames, among: FeatureNames, options: ReadOptions, wanted_name: str, name: str
) -> Match:
    own = wanted.as_variants()
    theirs = among.as_variants()
    found = variant_pairs.pair(own, theirs, options.match_variants)
    if len(moved := np.flatnonzero(found.moved)):
        raise InputError(
            f"{name} and {wanted_name} put {wanted.shown(moved)} at different places, as two genome builds would. "
            "Say which to trust with --match-variants id or --match-variants position."
        )
    columns = np.where(found.tied, SEVERAL, found.columns)
    remarks = []
    if len(flipped := np.flatnonzero(found.flipped)):
        if not options.flip_strands:
            raise InputError(
                f"{name} has {wanted.shown(flipped)} on the other strand than {wanted_name}. Flip them with "
                "plink --flip, or accept that with --flip-strands."
            )
        # Once some variants are flipped, an A/T or C/G variant may be too, and nothing shows it.
        if len(unsure := np.flatnonzero(own.trimmed().is_palindromic & (columns >= 0))):
            columns[unsure] = ABSENT
            remarks.append(f"The strand of the A/T and C/G variants {wanted.shown(unsure, 3)} cannot be told.")
    if len(other := np.flatnonzero(found.other_alleles)):
        remarks.append(f"It has other alleles at {wanted.shown(other, 3)}.")
        if (np.strings.find(own.counted[other], ",") >= 0).any():
            remarks.append("If it has split such sites, join them with bcftools norm -m+.")
        elif (np.strings.find(theirs.counted, ",") >= 0).any():
            remarks.append("A store counts the ALT alleles of a site together, so give its source file instead.")
    return Match(columns, found.swapped & (columns >= 0), " ".join(remarks))


def with_alleles_from(wanted: FeatureNames, among: FeatureNames, match: Match) -> FeatureNames:
    """`wanted`, with its unknown alleles, as of a monomorphic variant, taken from the matching features."""
    if wanted.alleles is None or among.alleles is None:
        return wanted
    at = np.flatnonzero(match.columns >= 0)
    own = wanted.take(at).as_variants()
    theirs = among.take(match.columns[at]).as_variants()
    learned = variant_pairs.completed(own, theirs, match.swapped[at])
    changes = {}
    for name, values in zip(("alleles", "other_alleles"), learned, strict=True):
        if (before := getattr(wanted, name)) is not None:
            changes[name] = before.copy()
            changes[name][at] = np.where(variants.is_unknown(before[at]) & (values != ""), values, before[at])
    return replace(wanted, **changes)


def none_in_common(
    wanted: FeatureNames, among: FeatureNames, wanted_name: str, name: str, remark: str = ""
) -> InputError:
    if wanted.alleles is None or among.alleles is None:
        remedy = "Name the features alike on both sides; if they are in rows, use --orientation features."
    else:
        remedy = "Neither their IDs nor their places agree. If the genome builds differ, lift one over to the other."
    own, theirs = (side.shown(np.arange(min(len(side.names), 3))) for side in (among, wanted))
    return InputError(f"{name} and {wanted_name} have no feature in common: {own} against {theirs}. {remark or remedy}")
