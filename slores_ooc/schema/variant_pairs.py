"""Which variant of one cohort is which of another.

Every two variants that share an ID or a place are a candidate pair. A pair whose alleles disagree is dropped, and each
variant then takes the best of its remaining pairs. docs/matching.md gives the rules as a table.
"""

import re
from typing import NamedTuple

import numpy as np

from slores_ooc.schema.names import factorised, is_among
from slores_ooc.schema.variants import Variants

#: Split multi-allelic sites repeat an ID a few times. One that occurs more often is a placeholder, like ".".
_MOST_REPEATS = 32


class Pairing(NamedTuple):
    """The outcome of `pair`. Each field has one entry for each wanted variant."""

    #: Its best counterpart, or -1.
    columns: np.ndarray
    #: The counterpart counts the other allele.
    swapped: np.ndarray
    #: The counterpart lies on the other strand.
    flipped: np.ndarray
    #: The counterpart is no better than another.
    tied: np.ndarray
    #: Its ID stands at another place.
    moved: np.ndarray
    #: It has no counterpart, though its ID or its place occurs with other alleles.
    other_alleles: np.ndarray


class _Agreement(NamedTuple):
    """How the alleles of pairs of variants compare."""

    #: How many known alleles are equal, or -1 if the two cannot be one variant.
    equal: np.ndarray
    swapped: np.ndarray
    flipped: np.ndarray


def could_match(wanted: Variants, among: Variants) -> np.ndarray:
    """True for each variant of `among` that has the ID or the place of a wanted one."""
    wanted_places = wanted.trimmed().places
    own_places = among.trimmed().places
    by_id = (among.ids != "") & is_among(among.ids, wanted.ids)
    return by_id | ((own_places != "") & is_among(own_places, wanted_places))


def pair(wanted: Variants, among: Variants, trusted: str | None) -> Pairing:
    """Pair variants one to one. `trusted` is "id" or "position" to go by that alone."""
    rows, columns = _candidates(wanted, among, trusted)
    one, other = _comparable(wanted.take(rows), among.take(columns))
    own_places = one.places
    their_places = other.places
    same_id = (one.ids != "") & (one.ids == other.ids)
    same_place = (own_places != "") & (own_places == their_places)
    elsewhere = (own_places != "") & (their_places != "") & ~same_place & (trusted != "id")
    equal, swapped, flipped = _compare(one, other)

    # A place alone does not make two variants one: an allele must agree too.
    usable = np.flatnonzero(~elsewhere & (equal >= np.where(same_id, 0, 1)))
    merits = np.column_stack([~flipped, same_id, same_place, equal])
    best, tied = _best_of_each(usable, rows, merits)
    best, contested = _best_of_each(best, columns, merits)

    def marked(pairs: np.ndarray) -> np.ndarray:
        return np.bincount(rows[pairs], minlength=len(wanted.ids)) > 0

    chosen = np.full(len(wanted.ids), -1)
    chosen[rows[best]] = columns[best]
    # An ID may repeat. It has not moved if either of the two variants found a namesake at its own place.
    namesakes = best[same_id[best]]
    has_namesake = np.isin(rows, rows[namesakes]) | np.isin(columns, columns[namesakes])
    # If its namesake has the alleles of the deletion, and another record those of the insertion, one of them lies.
    is_contradicted = same_id & swapped & (equal < 0) & (chosen[rows] >= 0) & ~np.isin(rows, rows[namesakes])
    left_over = (chosen[rows] < 0) & ~np.isin(columns, columns[best])
    return Pairing(
        columns=chosen,
        swapped=marked(best[swapped[best]]),
        flipped=marked(best[flipped[best]]),
        tied=marked(tied) | marked(contested) | marked(is_contradicted),
        moved=marked(same_id & elsewhere & ~has_namesake),
        other_alleles=marked(left_over & ~elsewhere & (equal < 0)),
    )


def _candidates(wanted: Variants, among: Variants, trusted: str | None) -> tuple[np.ndarray, np.ndarray]:
    """For each pair that shares an ID or a place, its variant in `wanted` and its variant in `among`."""
    found = []
    if trusted != "position":
        found.append(_with_equal_keys(wanted.ids, among.ids))
    if trusted != "id":
        found.append(_with_equal_keys(wanted.trimmed().places, among.trimmed().places))
    pairs = np.unique(np.concatenate(found), axis=0)
    return pairs[:, 0], pairs[:, 1]


def _with_equal_keys(asked: np.ndarray, own: np.ndarray) -> np.ndarray:
    """A row (i, j) wherever `asked[i]` is known and equals `own[j]`."""
    codes = factorised(np.concatenate([asked, own]))[1]
    asked_codes, own_codes = np.split(codes, [len(asked)])
    order = np.argsort(own_codes, kind="stable")
    first = own_codes[order].searchsorted(asked_codes, "left")
    counts = own_codes[order].searchsorted(asked_codes, "right") - first
    counts[(asked == "") | (counts > _MOST_REPEATS)] = 0
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.column_stack([np.repeat(np.arange(len(asked)), counts), order[np.repeat(first, counts) + within]])


def _comparable(one: Variants, other: Variants) -> tuple[Variants, Variants]:
    """Both trimmed. A variant of which one allele is known cannot be, so its counterpart stays as written too."""
    can_trim = one.has_both_alleles & other.has_both_alleles

    def trimmed(variants: Variants) -> Variants:
        parts = zip(variants.trimmed(), variants, strict=True)
        return Variants(*(np.where(can_trim, short, written) for short, written in parts))

    return trimmed(one), trimmed(other)


def _compare(one: Variants, other: Variants) -> _Agreement:
    """On the same strand if the alleles agree there, and otherwise on the other."""
    equal, swapped = _equal_alleles(one, other)
    flipped_equal, flipped_swapped = _equal_alleles(one, other.on_other_strand())
    flipped = (equal < 0) & (flipped_equal > 0)
    equal = np.where(flipped, flipped_equal, equal)
    swapped = np.where(flipped, flipped_swapped, swapped)
    equal[_are_insertion_and_deletion(one, other, swapped)] = -1
    return _Agreement(equal, swapped, flipped)


def _equal_alleles(one: Variants, other: Variants) -> tuple[np.ndarray, np.ndarray]:
    """How many known alleles are equal, or -1 if some differ; and whether that is so with the two swapped."""

    def count(counted: np.ndarray, remaining: np.ndarray) -> np.ndarray:
        own = np.stack([one.counted, one.other])
        theirs = np.stack([counted, remaining])
        known = (own != "") & (theirs != "")
        return np.where((known & (own != theirs)).any(axis=0), -1, known.sum(axis=0))

    straight = count(other.counted, other.other)
    crossed = count(other.other, other.counted)
    return np.maximum(straight, crossed), crossed > straight


def _are_insertion_and_deletion(one: Variants, other: Variants, swapped: np.ndarray) -> np.ndarray:
    """Where A/AT and AT/A are two variants, and not one whose alleles are swapped.

    That is so if both files know the reference, or if the IDs differ in just that way, as 1:5:A:AT and 1:5:AT:A do.
    """
    in_doubt = swapped & (one.is_indel | other.is_indel)
    differ = in_doubt & one.references & other.references
    # A record without an ALT allele may be about any variant at its place: its A need not be the A of AT>A.
    only_reference = (one.references & (one.counted == "")) | (other.references & (other.counted == ""))
    differ |= in_doubt & only_reference & ((one.ids == "") | (one.ids != other.ids))
    for at in np.flatnonzero(in_doubt & ~differ).tolist():
        own = re.split("[:_/-]", one.ids[at])[-2:]
        theirs = re.split("[:_/-]", other.ids[at])[-2:]
        differ[at] = len(set(own)) == 2 and own == theirs[::-1]
    return differ


def _best_of_each(pairs: np.ndarray, owners: np.ndarray, merits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each owner's best pair, and those of them that another equals. Earlier columns of `merits` count first."""
    pairs = pairs[np.lexsort((*(-merits[pairs].T[::-1]), owners[pairs]))]
    leads = np.flatnonzero(np.diff(owners[pairs], prepend=-1))
    followed = leads[leads + 1 < len(pairs)]
    first = pairs[followed]
    second = pairs[followed + 1]
    is_tie = (owners[first] == owners[second]) & (merits[first] == merits[second]).all(axis=1)
    return pairs[leads], first[is_tie]


def completed(own: Variants, theirs: Variants, swapped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The counted and the other allele of matched variants as `theirs` has them, in the terms of `own`."""
    flipped = _equal_alleles(own, theirs)[0] < 0
    turned = theirs.on_other_strand()
    counted = np.where(flipped, turned.counted, theirs.counted)
    other = np.where(flipped, turned.other, theirs.other)
    return np.where(swapped, other, counted), np.where(swapped, counted, other)
