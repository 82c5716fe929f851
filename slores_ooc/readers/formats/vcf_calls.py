"""The GT, DS, HDS and GP fields of VCF as counts from 0 to 2, by PLINK 2's rules. A haploid call counts twice."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from slores_ooc.blocks import MISSING_CODE
from slores_ooc.blocks.dosages import rounded
from slores_ooc.errors import InputError
from slores_ooc.jit import kernel
from slores_ooc.read_options import ReadOptions
from slores_ooc.schema.alleles import plink_chromosome
from slores_ooc.schema.variants import ALL_ALTS, Site

#: In place of an allele's number: it is missing; or the call has fewer alleles than the array has room for.
UNKNOWN = -1
NO_ALLELE = -2
_HALF_CALLS = ("error", "missing", "haploid", "reference")
_REFUSED, _AS_MISSING, _AS_HAPLOID, _AS_REFERENCE = range(4)
#: Dosages are written with two or three digits, and those of several alleles may add up to a little over 2.
_ROUNDING = 0.02
#: In the order in which they are preferred.
_DOSAGE_FIELDS = ("DS", "HDS", "GP")

#: Names the call at an index.
Place = Callable[[int], str]


class Record(Protocol):
    """One line of a VCF, from text or from BCF."""

    site: Site

    def alleles(self) -> np.ndarray | None:
        """GT, as samples x the numbers of their alleles; None if the record has no GT."""

    def numbers(self, field: str) -> np.ndarray | None:
        """A field of dosages, as samples x its values, with NaN for none; None if the record has no such field."""


class Counter(NamedTuple):
    """Turns the fields of a file into the values of a column."""

    #: The field of dosages to read, or None for hard calls.
    field: str | None
    half_call: int
    #: A line for the user about that choice, or none.
    notes: list[str]

    @staticmethod
    def of(fields: list[str], options: ReadOptions, name: str) -> "Counter":
        """`fields` are those that the file declares."""
        present = [field for field in _DOSAGE_FIELDS if field in fields]
        usual = present[0] if "DS" in present or (present and "GT" not in fields) else "GT"
        wanted = {"none": "GT", None: usual}.get(options.dosage_field, options.dosage)
        if wanted not in fields and (wanted != "GT" or fields):
            raise InputError(
                f"{name} has no field {wanted}, only {', '.join(fields) or 'sites'}; check the file and --dosage"
            )
        notes = []
        if options.dosage_field is None and present and "GT" in fields:
            dosages = f"{name}: read the dosages in DS; --dosage none reads GT"
            calls = f"{name}: read the hard calls in GT; --dosage {present[0]} reads the dosages"
            notes.append(calls if wanted == "GT" else dosages)
        return Counter(None if wanted == "GT" else wanted, _HALF_CALLS.index(options.half_call or "error"), notes)

    @property
    def dtype(self) -> type:
        return np.int8 if self.field is None else np.float32

    def write(
        self, alleles: np.ndarray | None, numbers: np.ndarray | None, alt: int, place: Place, out: np.ndarray
    ) -> None:
        """Write each sample's count of one ALT allele, or of ALL_ALTS. Where a dosage is missing, the call stands."""
        calls = out if self.field is None else np.empty(len(out), np.int8)
        if alleles is None:
            calls.fill(MISSING_CODE)
        elif (at := _count(alleles, alt, self.half_call, calls)) >= 0:
            if alleles.shape[1] > 2 and alleles[at, 2] != NO_ALLELE:
                raise InputError(
                    f"{place(at)}: the call has more than two alleles; only haploid and diploid calls are read"
                )
            raise InputError(
                f"{place(at)}: half of the call is missing; say what it is with --half-call, such as missing"
            )
        if self.field is None:
            return
        out[:] = np.where(calls == MISSING_CODE, np.float32("nan"), calls)
        if numbers is not None:
            dosages = self._dosages(numbers, alleles, alt, place)
            np.copyto(out, np.clip(dosages, 0, 2), where=~np.isnan(dosages))
            rounded(out)

    def _dosages(self, numbers: np.ndarray, alleles: np.ndarray | None, alt: int, place: Place) -> np.ndarray:
        if self.field == "GP":
            found = _from_probabilities(numbers, place)
        elif self.field == "HDS":
            found = _from_haplotypes(numbers, place)
        else:
            found = _of_alt(numbers, alt)
            if alleles is not None:
                is_haploid = alleles[:, 1] == NO_ALLELE if alleles.shape[1] > 1 else True
                found = np.where(is_haploid, 2 * found, found)
        if (wrong := (found < -_ROUNDING) | (found > 2 + _ROUNDING)).any():
            raise InputError(
                f"{place(int(wrong.argmax()))}: {self.field} is not a dosage from 0 to 2, or to 1 beside a haploid "
                "call; correct it, or read the hard calls with --dosage none"
            )
        return found

    def doubts_without_calls(self, chromosome: str, name: str) -> list[str]:
        """A warning for a record without GT, if only GT could have shown which of its dosages are haploid."""
        if self.field != "DS" or plink_chromosome(chromosome) not in ("X", "Y", "MT"):
            return []
        return [
            f"{name} has DS without GT on chromosome {chromosome}, so every dosage is taken to run from 0 to 2. "
            "If those of men run from 0 to 1, they count half: export the file with GT."
        ]


@kernel
def _count(alleles: np.ndarray, alt: int, half_call: int, out: np.ndarray) -> int:
    """The first call that cannot be counted, or -1."""
    ploidy = alleles.shape[1]
    for at in range(len(out)):
        first = alleles[at, 0]
        second = alleles[at, 1] if ploidy > 1 and alleles[at, 1] != NO_ALLELE else first
        if ploidy > 2 and alleles[at, 2] != NO_ALLELE:
            return at
        count = (first > 0) + (second > 0) if alt == ALL_ALTS else (first == alt) + (second == alt)
        if first >= 0 and second >= 0:
            out[at] = count
        elif max(first, second) < 0 or half_call == _AS_MISSING:
            out[at] = MISSING_CODE
        elif half_call == _REFUSED:
            return at
        else:
            out[at] = count * (2 if half_call == _AS_HAPLOID else 1)
    return -1


def _padded(numbers: np.ndarray, width: int) -> np.ndarray:
    return np.pad(numbers, ((0, 0), (0, max(width - numbers.shape[1], 0))), constant_values=np.nan)


def _of_alt(numbers: np.ndarray, alt: int) -> np.ndarray:
    """DS has a value for each ALT allele. A single one for several of them says nothing of any one."""
    if alt != ALL_ALTS:
        numbers = _padded(numbers, max(alt, 2))
        return np.where(np.isnan(numbers[:, 1]), np.nan, numbers[:, alt - 1])
    if numbers.shape[1] == 1:
        return numbers[:, 0]
    return np.where(np.isnan(numbers[:, 0]), np.nan, np.nansum(numbers, axis=1))


def _from_haplotypes(numbers: np.ndarray, place: Place) -> np.ndarray:
    padded = _padded(numbers, 3)
    if (odd := ~np.isnan(padded[:, 2])).any():
        where = place(int(odd.argmax()))
        raise InputError(f"{where}: HDS is not the dosages of two haplotypes; use --dosage DS or none")
    return np.where(np.isnan(padded[:, 1]), 2 * padded[:, 0], padded[:, 0] + padded[:, 1])


def _from_probabilities(numbers: np.ndarray, place: Place) -> np.ndarray:
    padded = _padded(numbers, 4)
    misses_one = ~np.isnan(padded[:, 0]) & (np.abs(np.nansum(padded, axis=1) - 1) > 3 * _ROUNDING)
    if (odd := misses_one | ~np.isnan(padded[:, 3])).any():
        where = place(int(odd.argmax()))
        raise InputError(f"{where}: GP is not the probabilities of a site with two alleles; use --dosage DS or none")
    return np.where(np.isnan(padded[:, 2]), 2 * padded[:, 1], padded[:, 1] + 2 * padded[:, 2])
