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
from slores_ooc.readers.formats.genotypes import Split, described
from slores_ooc.readers.formats.people import Cohort, phenotypes_of, set_people
from slores_ooc.readers.formats.pgen_index import read_index
from slores_ooc.readers.formats.plink_text import Variants, marks_provisional, read_bim, read_psam
from slores_ooc.readers.places import on_disk
from slores_ooc.readers.source import ColumnSource, Source
from slores_ooc.schema.description import Description
from slores_ooc.schema.variants import ALL_ALTS

#: Calls that are unpacked at a time, so that they are packed again from the cache.
_CALLS = 1 << 19
_REFERENCE = 0


class _File(NamedTuple):
    """What it takes to read the columns of one .pgen file."""

    path: str
    n_samples: int
    n_records: int
    has_dosages: bool
    #: pgenlib's count of the alleles before each record; None if all have two.
    allele_offsets: np.ndarray | None
    #: As in `Split`; None if each record is one column.
    records: np.ndarray | None
    alts: np.ndarray | None

    @property
    def n_columns(self) -> int:
        return self.n_records if self.records is None else len(self.records)


def _beside(stem: str, *endings: str) -> str:
    if (path := companion(stem, *endings)) is None:
        raise FileError(f"{stem}{endings[0]} is missing; a .pgen file needs its .pvar and .psam beside it")
    return path


class PgenColumns(ColumnSource):
    """Each column counts a record's ALT alleles."""

    portable = True

    def __init__(self, paths: Sequence[str], name: str, options: ReadOptions) -> None:
        options.refuse(name, "PLINK 2 files", "drop", "layer", "orientation")
        if options.dosage in ("GP", "HDS"):
            options.refuse(name, "PLINK 2 files", "dosage")
        self.name = name
        self._readers = threading.local()
        stems = list(dict.fromkeys(re.sub(r"\.(pgen|pvar|psam)$", "", uncompressed_name(path)) for path in paths))
        tables = [_beside(stem, ".psam", ".fam") for stem in stems]
        self._cohort = Cohort(read_psam(tables[0], options.encoding), tables[0])
        for table in tables[1:]:
            self._cohort.add(read_psam(table, options.encoding), table)
        opened = [self._open(stem, size, options) for stem, size in zip(stems, self._cohort.sizes, strict=True)]
        self._files = [file for file, _ in opened]
        parts = [variants for _, variants in opened]
        self.is_packed = options.dosage_field == "none" or not any(file.has_dosages for file in self._files)
        self.dtype = np.dtype(np.int8 if self.is_packed else np.float32)
        self._description = described(Variants.joined(parts), len(self._cohort), not self.is_packed, name)
        self._description.warnings += self._cohort.check(parts)
        set_people(self._description, self._cohort.people, phenotypes_of(self._cohort.people), options, tables[0])

    def _open(self, stem: str, n_samples: int, options: ReadOptions) -> tuple[_File, Variants]:
        table = _beside(stem, ".pvar", ".bim")
        variants = read_bim(table, options.encoding)
        n_alleles = 2 + np.strings.count(variants.alleles, ",")
        file_size(stem + ".pgen")
        allele_offsets = offsets(n_alleles).astype(np.uintp) if n_alleles.max() > 2 else None
        file = _File(on_disk(stem + ".pgen"), n_samples, len(n_alleles), False, allele_offsets, None, None)
        self._reader(file)  # refuses a file that does not fit its tables
        index = read_index(file.path, file.n_records)
        file = file._replace(has_dosages=index.has_dosages)
        if index.provisional is not None:
            variants.references[:] = ~index.provisional
        elif uncompressed_name(table).endswith(".pvar"):
            variants.references[:] = not marks_provisional(table, options.encoding)
        if split := Split.of(variants, options.known_variants):
            return file._replace(records=split.records, alts=split.alts), split.variants
        return file, variants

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
                    file.path.encode(), file.n_samples, file.n_records, None, file.allele_offsets
                )
            except RuntimeError as error:
                raise InputError(
                    f"{file.path} cannot be read with {file.n_samples:,} samples and {file.n_records:,} variants "
                    f"({' '.join(str(error).split())}); it is cut short, or belongs to another .psam or .pvar file"
                ) from None
            self._readers.path = file.path
            self._readers.reader = reader
        return self._readers.reader

    def _uncounted(self, file: _File, start: int, stop: int) -> np.ndarray:
        """Some columns of a file x its samples: how many alleles are not the counted ones, or -9.

        pgenlib counts one allele at a time, and only the reference stands for all of a site's ALT alleles.
        """
        reader = self._reader(file)
        read = reader.read_range if self.is_packed else reader.read_dosages_range
        records = np.arange(start, stop) if file.records is None else file.records[start:stop]
        values = np.empty((records[-1] + 1 - records[0], file.n_samples), self.dtype)
        read(records[0], records[-1] + 1, values, _REFERENCE)
        if file.alts is None:
            return values
        values = values[records - records[0]]
        for at in np.flatnonzero(file.alts[start:stop] != ALL_ALTS).tolist():
            read(records[at], records[at] + 1, values[at : at + 1], file.alts[start + at])
            np.subtract(2, values[at], out=values[at], where=values[at] >= 0)
        return values

    def _batches(self, start: int, stop: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Which of these columns, and their `_uncounted` alleles in the cohort's rows."""
        step = max(1, _CALLS // len(self._cohort))
        first = 0
        for number, file in enumerate(self._files):
            for low in range(max(start, first), min(stop, first + file.n_columns), step):
                high = min(low + step, stop, first + file.n_columns)
                with guarded(file.path, "PLINK 2"):
                    values = self._uncounted(file, low - first, high - first)
                yield slice(low - start, high - start), self._cohort.spread(number, values)
            first += file.n_columns

    def calls(self, start: int, stop: int) -> np.ndarray:
        words = np.empty((stop - start, layout.words_for(len(self._cohort))), layout.WORD)
        for part, values in self._batches(start, stop):
            words[part] = layout.swapped(layout.pack(values), len(self._cohort))
        return words

    def columns(self, start: int, stop: int) -> np.ndarray:
        if self.is_packed:
            return layout.unpack(self.calls(start, stop), len(self._cohort)).T
        out = np.empty((stop - start, len(self._cohort)), np.float32)
        for part, values in self._batches(start, stop):
            out[part] = np.where(values < 0, np.float32("nan"), 2 - values)
        return out.T


def open_files(paths: Sequence[str], name: str, options: ReadOptions) -> Source:
    return PgenColumns(paths, name, options)
