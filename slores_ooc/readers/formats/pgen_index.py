"""What the header of a .pgen file says and pgenlib does not pass on. The layout is that of PLINK's pgen_spec."""

from typing import NamedTuple

import numpy as np

from slores_ooc.readers.files import guarded

#: The third byte of a file: that of a .bed file, plain hard calls, and records of any kind with an index before them.
_BED = 0x01
_PLAIN = 0x02
_INDEXED = 0x10
#: The index describes this many records at a time.
_BLOCK_RECORDS = 1 << 16
#: The bits of a record's type that say that it has dosages.
_DOSAGE_BITS = 0x60
#: The two highest bits of the twelfth byte: which REF alleles are provisional.
_SEE_PVAR, _NONE, _ALL, _LISTED = range(4)


class Index(NamedTuple):
    """Two facts about the records of a .pgen file."""

    #: In doubt, it has.
    has_dosages: bool
    #: True for each record whose REF allele PLINK has only guessed; None if that is left to the .pvar file.
    provisional: np.ndarray | None


def read_index(path: str, n_records: int) -> Index:
    with guarded(path, "PLINK 2"), open(path, "rb") as file:
        head = file.read(12)
        if head[2] == _BED:
            return Index(False, np.ones(n_records, bool))
        control = head[11]
        marks = control >> 6
        provisional = np.full(n_records, marks != _NONE)
        has_dosages = head[2] not in (_PLAIN, _INDEXED)
        if head[2] == _INDEXED and not control & 0x08:
            has_long_types = bool(control & 0x04)  # a type of four bits has no room to speak of dosages
            bytes_per_record = 1 + (control & 3) + ((control >> 4) & 3)  # its length, and its number of alleles
            file.seek(8 * -(-n_records // _BLOCK_RECORDS), 1)
            for start in range(0, n_records, _BLOCK_RECORDS):
                count = min(_BLOCK_RECORDS, n_records - start)
                types = np.frombuffer(file.read(count if has_long_types else -(-count // 2)), np.uint8)
                has_dosages |= has_long_types and bool((types & _DOSAGE_BITS).any())
                file.seek(count * bytes_per_record, 1)
                if marks == _LISTED:
                    bits = np.frombuffer(file.read(-(-count // 8)), np.uint8)
                    provisional[start : start + count] = np.unpackbits(bits, count=count, bitorder="little")
    return Index(has_dosages, None if marks == _SEE_PVAR else provisional)
