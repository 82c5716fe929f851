"""The GT, DS and GP fields of VCF as counts from 0 to 2, by PLINK 2's rules. A haploid call counts twice."""

from collections.abc import Callable

import numpy as np

from slores_ooc.blocks import MISSING_CODE
from slores_ooc.blocks.dosages import rounded
from slores_ooc.errors import InputError
from slores_ooc.jit import kernel
from slores_ooc.read_options import ReadOptions

#: In place of an allele's number: it is missing; or the call has fewer alleles than the array has room for.
_UNKNOWN, _NO_ALLELE = -1, -2
_HALF_CALLS = ("error", "missing", "haploid", "reference")
_REFUSED, _AS_MISSING, _AS_HAPLOID, _AS_REFERENCE = range(4)
#: Dosages are written with two or three digits, and those of several alleles may add up to a little over 2.
_ROUNDING = 0.02

#: Names the call at an index.
Place = Callable[[int], str]


def chosen_field(fields: list[str], options: ReadOptions, name: str) -> tuple[str | None, list[str]]:
    """The field of dosages to read, or None for hard calls; and a line for the user."""
    wanted = {
        "none": "GT",
        None: "DS" if "DS" in fields else "GP" if "GP" in fields and "GT" not in fields else "GT",
    }.get(options.dosage_field, options.dosage)
    if wanted not in fields and (wanted != "GT" or fields):
        raise InputError(
            f"{name} has no field {wanted}, only {', '.join(fields) or 'sites'}; check the file and --dosage"
        )
    told = wanted != "GT" and options.dosage is None and "GT" in fields
    return None if wanted == "GT" else wanted, [f"{name}: read the dosages in {wanted}; --dosage none reads GT"] * told


@kernel
def _count(alleles: np.ndarray, ploidy: int, half_call: int, out: np.ndarray) -> int:
    """The first call that cannot be counted, or -1."""
    for at in range(len(out)):
        first, second = alleles[at, 0], alleles[at, 1] if ploidy > 1 else _NO_ALLELE
        second = first if second == _NO_ALLELE else second
        if ploidy > 2 and alleles[at, 2] != _NO_ALLELE:
            return at
        if first >= 0 and second >= 0:
            out[at] = (first > 0) + (second > 0)
        elif max(first, second) < 0 or half_call == _AS_MISSING:
            out[at] = MISSING_CODE
        elif half_call == _REFUSED:
            return at
        else:
            out[at] = (max(first, second) > 0) * (2 if half_call == _AS_HAPLOID else 1)
    return -1


def count_calls(alleles: np.ndarray, ploidy: int, options: ReadOptions, place: Place, out: np.ndarray) -> None:
    """`alleles` are calls x at least `ploidy` allele numbers."""
    at = _count(alleles, ploidy, _HALF_CALLS.index(options.half_call or "error"), out)
    if at >= 0 and ploidy > 2 and alleles[at, 2] != _NO_ALLELE:
        raise InputError(f"{place(at)}: the call has more than two alleles; only haploid and diploid calls are read")
    if at >= 0:
        raise InputError(f"{place(at)}: half of the call is missing; say what it is with --half-call, such as missing")


def are_haploid(alleles: np.ndarray, ploidy: int) -> np.ndarray:
    return alleles[:, 1] == _NO_ALLELE if ploidy > 1 else np.ones(len(alleles), bool)


def dosages_of(
    field: str, values: np.ndarray | None, calls: np.ndarray, haploid: np.ndarray | None, place: Place
) -> np.ndarray:
    """`values` are calls x numbers, with NaN for none. Where there is none, the hard call stands."""
    out = np.where(calls == MISSING_CODE, np.float32("nan"), calls)
    if values is None:
        return out
    if field == "DS":
        found = (
            values[:, 0]
            if values.shape[1] == 1
            else np.where(np.isnan(values[:, 0]), np.nan, np.nansum(values, axis=1))
        )
        found = found if haploid is None else np.where(haploid, 2 * found, found)
    else:
        found = _from_probabilities(values, place)
    if (wrong := (found < -_ROUNDING) | (found > 2 + _ROUNDING)).any():
        raise InputError(
            f"{place(int(wrong.argmax()))}: {field} is not a dosage from 0 to 2, or to 1 beside a haploid call; "
            "correct it, or read the hard calls with --dosage none"
        )
    np.copyto(out, np.clip(found, 0, 2), where=~np.isnan(found))
    return rounded(out)


def _from_probabilities(values: np.ndarray, place: Place) -> np.ndarray:
    padded = np.pad(values, ((0, 0), (0, max(4 - values.shape[1], 0))), constant_values=np.nan)
    misses_one = ~np.isnan(padded[:, 0]) & (np.abs(np.nansum(padded, axis=1) - 1) > 3 * _ROUNDING)
    if (odd := misses_one | ~np.isnan(padded[:, 3])).any():
        where = place(int(odd.argmax()))
        raise InputError(f"{where}: GP is not the probabilities of a site with two alleles; use --dosage DS or none")
    return np.where(np.isnan(padded[:, 2]), 2 * padded[:, 1], padded[:, 1] + 2 * padded[:, 2])
