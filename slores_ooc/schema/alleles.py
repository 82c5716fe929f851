"""One spelling of a chromosome and of a variant's alleles, whatever a file calls them."""

import re
from collections.abc import Sequence

#: PLINK's numbers for the human chromosomes that have letters, and the other name of the mitochondrion.
_LETTERED = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}
_MITOCHONDRION_LENGTH = 16_571
#: PLINK's names for the pseudoautosomal regions. They are parts of X, and have X's positions.
_PARTS_OF_X = ("XY", "PAR1", "PAR2")
_PLINK_CHROMOSOME = re.compile(r"\d+|X|Y|XY|MT|PAR1|PAR2")
#: What files write for an allele that nobody has. A gVCF record ends its ALT alleles with one of the last three.
_PLACEHOLDERS = frozenset(["", ".", "0", "<NON_REF>", "<*>", "<X>"])
_BASES = re.compile("[ACGTN]+")
#: The allele of those who lack the site, because a deletion spans it.
_SPANNED = "*"
_COMPLEMENT = str.maketrans("ACGT", "TGCA")


def _plain_chromosome(name: str, is_human: bool = True) -> str:
    name = name.upper().removeprefix("CHR").lstrip("0").removeprefix(".")
    return _LETTERED.get(name, name) if is_human or not name.isdecimal() else name


def is_of_another_species(name: str, last_position: int) -> bool:
    """Whether a chromosome shows that 23 to 26 are autosomes here, as in cattle or sheep."""
    number = _plain_chromosome(name, is_human=False)
    return number.isdecimal() and (int(number) > 26 or (number == "26" and last_position > _MITOCHONDRION_LENGTH))


def chromosome(name: str, is_human: bool = True) -> str:
    """The spelling by which chromosomes are compared: 1 for chr01, and X for 23, XY and PAR1. Empty if unknown."""
    plain = _plain_chromosome(name, is_human)
    return "X" if plain in _PARTS_OF_X else plain


def plink_chromosome(name: str, is_human: bool = True) -> str:
    """The spelling that plink2 writes. It keeps XY and PAR1 apart from X, and other contigs as they are."""
    plain = _plain_chromosome(name, is_human)
    return plain if _PLINK_CHROMOSOME.fullmatch(plain) else name


def is_placeholder(allele: str) -> bool:
    return allele.upper() in _PLACEHOLDERS


def allele_set(alleles: str) -> str:
    """Alleles with commas between them, in upper case and in sorted order, without placeholders."""
    return ",".join(sorted(set(alleles.upper().split(",")) - _PLACEHOLDERS))


def trimmed(position: int, counted: str, other: str) -> tuple[int, str, str]:
    """A variant without the bases that all its alleles share, first at their end and then at their start.

    The arguments are results of `allele_set`. Each allele keeps a base, so GAT/GATT at 99 is A/AT at 100.
    """
    sides = counted.split(","), other.split(",")
    sequences = [allele for side in sides for allele in side if allele != _SPANNED]
    if len(sequences) < 2 or not all(map(_BASES.fullmatch, sequences)):
        return position, counted, other
    spare = min(map(len, sequences)) - 1
    at_end = _shared_start([sequence[::-1] for sequence in sequences], spare)
    at_start = _shared_start(sequences, spare - at_end)

    def cut(side: list[str]) -> str:
        return ",".join(sorted(one if one == _SPANNED else one[at_start : len(one) - at_end] for one in side))

    return position + at_start if position > 0 else position, cut(sides[0]), cut(sides[1])


def _shared_start(sequences: Sequence[str], most: int) -> int:
    """How many bases all sequences begin with, up to `most`."""
    return next((at for at in range(most) if len({sequence[at] for sequence in sequences}) > 1), most)


def other_strand(allele: str) -> str:
    """The reverse complement. Anything but a sequence of bases stays as it is."""
    return allele if allele.strip("ACGT") else allele.translate(_COMPLEMENT)[::-1]
