"""Which variant of one cohort is which of another, by ID, place and alleles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from slores_ooc.schema.names import TEXT, factorised, positions

#: PLINK's numbers for the human chromosomes that have letters.
_NUMBERED = {"X": "23", "Y": "24", "XY": "25", "PAR1": "25", "PAR2": "25", "M": "26", "MT": "26"}
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
#: Split multi-allelic sites repeat an ID a few times. One that occurs more often is a placeholder, like ".".
_MOST_REPEATS = 32


def is_blank(ids: np.ndarray) -> np.ndarray:
    return (ids == ".") | (ids == "")


def is_unknown(alleles: np.ndarray) -> np.ndarray:
    return is_blank(alleles) | (alleles == "0")


def _respelled(words: np.ndarray, rule: Callable[[str], str]) -> np.ndarray:
    distinct, codes = factorised(words)
    return np.array(list(map(rule, distinct.tolist())), TEXT)[codes]


def _chromosome(word: str) -> str:
    word = word.upper().removeprefix("CHR")
    return _NUMBERED.get(word, word.lstrip("0").removeprefix("."))


def _other_strand(alleles: np.ndarray) -> np.ndarray:
    return _respelled(alleles, lambda word: word if word.strip("ACGT") else word.translate(_COMPLEMENT)[::-1])


class Variants(NamedTuple):
    """In one spelling, with whatever is unknown as empty text."""

    ids: np.ndarray
    counted: np.ndarray
    other: np.ndarray
    #: Chromosome and position.
    places: np.ndarray

    @staticmethod
    def of(
        ids: np.ndarray,
        counted: np.ndarray,
        other: np.ndarray | None,
        chromosomes: np.ndarray | None,
        base_pairs: np.ndarray | None,
    ) -> "Variants":
        unknown: np.ndarray = np.zeros(len(ids), TEXT)
        places = unknown
        if chromosomes is not None and base_pairs is not None:
            chromosomes = _respelled(chromosomes, _chromosome)
            places = np.where((chromosomes != "") & (base_pairs > 0), chromosomes + ":" + base_pairs.astype(TEXT), "")
        counted, other = (
            unknown if alleles is None else _respelled(np.where(is_unknown(alleles), "", alleles), str.upper)
            for alleles in (counted, other)
        )
        return Variants(np.where(is_blank(ids), "", ids), counted, other, places)

    def take(self, items: np.ndarray) -> "Variants":
        return Variants(*(part[items] for part in self))

    def on_other_strand(self) -> "Variants":
        return self._replace(counted=_other_strand(self.counted), other=_other_strand(self.other))


class Pairing(NamedTuple):
    """Each field has one entry for each wanted variant."""

    #: Its best counterpart, or -1.
    columns: np.ndarray
    #: The counterpart counts the other allele; lies on the other strand; is no better than another.
    swapped: np.ndarray
    flipped: np.ndarray
    tied: np.ndarray
    #: Its alleles read the same on both strands.
    palindromic: np.ndarray
    #: It has no counterpart, but its ID occurs: at another place, or with other alleles.
    moved: np.ndarray
    other_alleles: np.ndarray


def could_match(wanted: Variants, among: Variants) -> np.ndarray:
    by_id, by_place = (
        (own != "") & (positions(own, asked) >= 0)
        for own, asked in ((among.ids, wanted.ids), (among.places, wanted.places))
    )
    return by_id | by_place


def _with_equal(asked: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Every (place in `asked`, place in `own`) at which the two hold the same known key."""
    codes = factorised(np.concatenate([asked, own]))[1]
    order = np.argsort(codes[len(asked) :], kind="stable")
    first, last = (codes[len(asked) :][order].searchsorted(codes[: len(asked)], side) for side in ("left", "right"))
    counts = np.where((asked != "") & (last - first <= _MOST_REPEATS), last - first, 0)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.column_stack([np.repeat(np.arange(len(asked)), counts), order[np.repeat(first, counts) + within]])


def _agreement(one: Variants, other: Variants) -> tuple[np.ndarray, np.ndarray]:
    """How many known alleles are equal, or -1 if some differ; and whether that is so with the two swapped."""

    def count(*pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        known = [(left != "") & (right != "") for left, right in pairs]
        equal = [left == right for left, right in pairs]
        differs = (known[0] & ~equal[0]) | (known[1] & ~equal[1])
        return np.where(differs, -1, (known[0] & equal[0]).astype(int) + (known[1] & equal[1]))

    straight = count((one.counted, other.counted), (one.other, other.other))
    crossed = count((one.counted, other.other), (one.other, other.counted))
    return np.maximum(straight, crossed), crossed > straight


def pair(wanted: Variants, among: Variants, trusted: str | None) -> Pairing:
    """`trusted` is "id" or "position" to go by that alone."""
    keys = {"id": (wanted.ids, among.ids), "position": (wanted.places, among.places)}
    candidates = [_with_equal(*keys[key]) for key in ([trusted] if trusted else keys)]
    rows, columns = np.unique(np.concatenate(candidates), axis=0).T
    one, other = wanted.take(rows), among.take(columns)
    same_id = (one.ids != "") & (one.ids == other.ids)
    same_place = (one.places != "") & (one.places == other.places)
    elsewhere = (one.places != "") & (other.places != "") & ~same_place & (trusted != "id")
    equal, swapped = _agreement(one, other)
    flipped_equal, flipped_swapped = _agreement(one, other.on_other_strand())
    flipped = (equal < 0) & (flipped_equal > 0)
    equal, swapped = np.where(flipped, flipped_equal, equal), np.where(flipped, flipped_swapped, swapped)
    # A place alone does not make two variants one: an allele must agree too.
    usable = np.flatnonzero(~elsewhere & (equal >= np.where(same_id, 0, 1)))
    merits = np.column_stack([~flipped, same_id, same_place, equal])
    best, tied = _best_of_each(usable, rows, merits)
    best, contested = _best_of_each(best, columns, merits)

    def marked(pairs: np.ndarray) -> np.ndarray:
        return np.bincount(rows[pairs], minlength=len(wanted.ids)) > 0

    chosen = np.full(len(wanted.ids), -1)
    chosen[rows[best]] = columns[best]
    left_over = same_id & (chosen[rows] < 0) & ~np.isin(columns, columns[best])
    return Pairing(
        columns=chosen,
        swapped=marked(best[swapped[best]]),
        flipped=marked(best[flipped[best]]),
        tied=marked(tied) | marked(contested),
        palindromic=(wanted.counted != "") & (_other_strand(wanted.counted) == wanted.other),
        moved=marked(left_over & elsewhere),
        other_alleles=marked(left_over & ~elsewhere & (equal < 0)),
    )


def _best_of_each(pairs: np.ndarray, owners: np.ndarray, merits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each owner's best pair, and those of them that another equals. Earlier columns of `merits` count first."""
    pairs = pairs[np.lexsort((*(-merits[pairs].T[::-1]), owners[pairs]))]
    leads = np.flatnonzero(np.diff(owners[pairs], prepend=-1))
    followed = leads[leads + 1 < len(pairs)]
    first, second = pairs[followed], pairs[followed + 1]
    return pairs[leads], first[(owners[first] == owners[second]) & (merits[first] == merits[second]).all(axis=1)]


def completed(own: Variants, theirs: Variants, swapped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The counted and the other allele of matched variants as `theirs` has them, in the terms of `own`."""
    flipped = _agreement(own, theirs)[0] < 0
    first, second = (np.where(flipped, _other_strand(alleles), alleles) for alleles in (theirs.counted, theirs.other))
    return np.where(swapped, second, first), np.where(swapped, first, second)
