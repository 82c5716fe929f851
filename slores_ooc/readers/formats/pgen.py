"""PLINK 2 genotypes, through pgenlib: a .pgen file with its .pvar and .psam, or one such trio per chromosome."""

import re
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from slores_ooc.blocks import offsets
from slores_ooc.blocks.packed import layout
from slores_ooc.errors import FileError, InputError, require
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import companion, file_size, guarded, uncompressed_name
from slores_ooc.readers.formats.genotypes import check_same_people, described, phenotypes_of, set_people
from slores_ooc.readers.formats.plink_text import Variants, read_bim, read_psam
from slores_ooc.readers.places import on_disk
from slores_ooc.readers.source import ColumnSource, Source
from slores_ooc.schema.description import Description

#: The third byte of a file: that of a .bed file, plain hard calls, and records of any kind with an index before them.
_BED, _PLAIN, _INDEXED = 0x01, 0x02, 0x10
_BLOCK_VARIANTS = 1 << 16
#: The bits of a record's type that say that it has dosages.
_DOSAGE_BITS = 0x60
#: Calls that are unpacked at a time, so that they are packed again from the cache.
_CALLS = 1 << 19
_REFERENCE = 0


class _File(NamedTuple):
    path: str
    n_variants: int
    #: pgenlib's count of the alleles before each variant; None if all have two.
    allele_offsets: np.ndarray | None


def _has_dosages(path: str, n_variants: int) -> bool:
    """pgenlib does not tell, but the types in the index do. In doubt, it has."""
    with guarded(path, "PLINK 2"), open(path, "rb") as file:
        head = file.read(12)
        if head[2] != _INDEXED:
            return head[2] not in (_BED, _PLAIN)
        control = head[11]
        if control & 0x0C != 0x04:  # a type of fewer than eight bits has no room to say so
            return False
        file.seek(8 * -(-n_variants // _BLOCK_VARIANTS), 1)
        for start in range(0, n_variants, _BLOCK_VARIANTS):
            count = min(_BLOCK_VARIANTS, n_variants - start)
            if (np.frombuffer(file.read(count), np.uint8) & _DOSAGE_BITS).any():
                return True
            lengths, allele_counts, flags = 1 + (control & 3), (control >> 4) & 3, control >> 6 == 3
            file.seek(count * (lengths + allele_counts) + flags * -(-count // 8), 1)
    return False


def _beside(stem: str, *endings: str) -> str:
    if (path := companion(stem, *endings)) is None:
        raise FileError(f"{stem}{endings[0]} is missing; a .pgen file needs its .pvar and .psam beside it")
    return path


class PgenColumns(ColumnSource):
    portable = True

    def __init__(self, paths: Sequence[str], name: str, options: ReadOptions) -> None:
        options.refuse(name, "PLINK 2 files", "drop", "layer", "orientation", *["dosage"] * (options.dosage == "GP"))
        stems = list(dict.fromkeys(re.sub(r"\.(pgen|pvar|psam)$", "", uncompressed_name(path)) for path in paths))
        tables = [_beside(stem, ".psam", ".fam") for stem in stems]
        people, parts, self._files = read_psam(tables[0], options.encoding), [], []
        self.name, self._n_samples, self._readers = name, len(people["IID"]), threading.local()
        for stem, table in zip(stems, tables, strict=True):
            if table != tables[0]:
                check_same_people(people, read_psam(table, options.encoding), tables[0], table)
            parts.append(read_bim(_beside(stem, ".pvar", ".bim"), options.encoding))
            counts = 2 + np.strings.count(parts[-1].alleles, ",")
            file_size(stem + ".pgen")
            own = offsets(counts).astype(np.uintp) if counts.max() > 2 else None
            self._files.append(_File(on_disk(stem + ".pgen"), len(counts), own))
            self._reader(self._files[-1])
        self.is_packed = options.dosage_field == "none" or not any(_has_dosages(*file[:2]) for file in self._files)
        self.dtype = np.dtype(np.int8 if self.is_packed else np.float32)
        self._description = described(Variants.joined(parts), self._n_samples, not self.is_packed, name)
        set_people(self._description, people, phenotypes_of(people), options, tables[0])

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_description": None, "_readers": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _readers=threading.local())

    def describe(self) -> Description:
        return self._description

    def _reader(self, file: _File) -> Any:
        """One to a thread, since it holds the last record that it read."""
        if getattr(self._readers, "path", None) != file.path:
            pgenlib = require("pgenlib", "pgen", "Reading PLINK 2 files")
            try:
                reader = pgenlib.PgenReader(
                    file.path.encode(), self._n_samples, file.n_variants, None, file.allele_offsets
                )
            except RuntimeError as error:
                raise InputError(
                    f"{file.path} cannot be read with {self._n_samples:,} samples and {file.n_variants:,} variants "
                    f"({' '.join(str(error).split())}); it is cut short, or belongs to another .psam or .pvar file"
                ) from None
            self._readers.path, self._readers.reader = file.path, reader
        return self._readers.reader

    def _references(self, start: int, stop: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Counts of the reference allele, the only one that stands for a whole site, with -9 for none."""
        step, first = max(1, _CALLS // self._n_samples), 0
        for file in self._files:
            for low in range(max(start, first), min(stop, first + file.n_variants), step):
                high = min(low + step, stop, first + file.n_variants)
                values, reader = np.empty((high - low, self._n_samples), self.dtype), self._reader(file)
                with guarded(file.path, "PLINK 2"):
                    read = reader.read_range if self.is_packed else reader.read_dosages_range
                    read(low - first, high - first, values, _REFERENCE)
                yield slice(low - start, high - start), values
            first += file.n_variants

    def calls(self, start: int, stop: int) -> np.ndarray:
        words = np.empty((stop - start, layout.words_for(self._n_samples)), layout.WORD)
        for part, values in self._references(start, stop):
            words[part] = layout.swapped(layout.pack(values), self._n_samples)
        return words

    def columns(self, start: int, stop: int) -> np.ndarray:
        if self.is_packed:
            return layout.unpack(self.calls(start, stop), self._n_samples).T
        out = np.empty((stop - start, self._n_samples), np.float32)
        for part, values in self._references(start, stop):
            out[part] = np.where(values < 0, np.float32("nan"), 2 - values)
        return out.T


def open_files(paths: Sequence[str], name: str, options: ReadOptions) -> Source:
    return PgenColumns(paths, name, options)
