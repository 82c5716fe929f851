"""PLINK 1 genotypes: a .bed file with its .bim and .fam, or one such trio per chromosome."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from slores_ooc.blocks.packed import layout
from slores_ooc.errors import FileError, InputError
from slores_ooc.files.paths import absolute
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import companion, file_size, guarded
from slores_ooc.readers.formats.genotypes import described
from slores_ooc.readers.formats.people import Cohort
from slores_ooc.readers.formats.plink_text import Variants, read_bim, read_fam
from slores_ooc.readers.source import ColumnSource, Source
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import listed
from slores_ooc.schema.plink import set_annotations, set_fam_labels, set_sample_ids

_MAGIC = b"\x6c\x1b\x01"


def _variant_bytes(n_samples: int) -> int:
    return (n_samples + 3) // 4


def _beside(stem: str, ending: str) -> str:
    return companion(stem, ending) or stem + ending


def _check_bed(path: str, n_samples: int, n_variants: int) -> None:
    size = file_size(path)
    expected = len(_MAGIC) + n_variants * _variant_bytes(n_samples)
    with guarded(path, "PLINK"), open(path, "rb") as file:
        magic = file.read(3)
    if magic != _MAGIC:
        raise InputError(f"{path} is not a variant-major PLINK .bed file; write it with plink --make-bed")
    if size != expected:
        raise FileError(
            f"{path} has {size:,} bytes, but {n_samples:,} samples and {n_variants:,} variants need {expected:,}; "
            "it is cut short, or belongs to another .fam or .bim file"
        )


class PlinkColumns(ColumnSource):
    """Each column counts the .bim file's first allele, A1."""

    portable = is_packed = True
    dtype = np.dtype(np.int8)

    def __init__(self, paths: Sequence[str], name: str, options: ReadOptions) -> None:
        options.refuse(name, "PLINK files", "label", "drop", "layer", "orientation")
        stems = (path[:-4] if path.endswith((".bed", ".bim", ".fam")) else path for path in paths)
        self.name = name
        self._options = options
        self._stems = [absolute(stem) for stem in dict.fromkeys(stems)]
        self._description: Description | None = None
        self.describe()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_description": None}

    def describe(self) -> Description:
        if self._description is None:
            self._description = self._read_description()
        return self._description

    def _read_description(self) -> Description:
        encoding = self._options.encoding
        tables = [_beside(stem, ".fam") for stem in self._stems]
        self._cohort = Cohort(read_fam(tables[0], encoding), tables[0])
        for table in tables[1:]:
            self._cohort.add(read_fam(table, encoding), table, must_agree="PHENOTYPE")
        parts = [read_bim(_beside(stem, ".bim"), encoding) for stem in self._stems]
        for stem, n_samples, part in zip(self._stems, self._cohort.sizes, parts, strict=True):
            _check_bed(stem + ".bed", n_samples, len(part.names))
        self._starts = np.cumsum([0, *(len(part.names) for part in parts)]).tolist()
        variants = Variants.joined(parts)
        description = described(variants, len(self._cohort), False, self.name)
        description.warnings += self._cohort.check(parts)
        if len(marked := variants.names[variants.positions < 0]):
            description.notes.append(
                f"{self.name}: kept {listed(marked)}, which PLINK would skip for a negative position; "
                "plink --make-bed removes such variants"
            )
        people = self._cohort.people
        set_sample_ids(description, people["FID"], people["IID"], self._options, self.name)
        set_annotations(description, {title: people[title] for title in ("FID", "SEX")}, self._options, tables[0])
        set_fam_labels(description, people["PHENOTYPE"], self._options, tables[0])
        return description

    def calls(self, start: int, stop: int) -> np.ndarray:
        parts = [
            self._read(number, max(start, low) - low, min(stop, high) - low)
            for number, (low, high) in enumerate(pairwise(self._starts))
            if start < high and stop > low
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _read(self, number: int, start: int, stop: int) -> np.ndarray:
        """Some variants of one file, packed, in the cohort's rows."""
        path = self._stems[number] + ".bed"
        n_samples = self._cohort.sizes[number]
        rows = np.empty((stop - start, _variant_bytes(n_samples)), np.uint8)
        with guarded(path, "PLINK"), open(path, "rb") as file:
            file.seek(len(_MAGIC) + start * rows.shape[1])
            if file.readinto(rows.data) != rows.nbytes:
                raise FileError(f"{path} was cut short while it was read; ingest it again once it is whole")
        return self._cohort.spread_packed(number, layout.from_bed(rows, n_samples))

    def columns(self, start: int, stop: int) -> np.ndarray:
        return layout.unpack(self.calls(start, stop), len(self._cohort)).T


def open_files(paths: Sequence[str], name: str, options: ReadOptions) -> Source:
    return PlinkColumns(paths, name, options)
