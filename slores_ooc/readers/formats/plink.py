"""PLINK 1 genotypes: a .bed file with its .bim and .fam, or one such trio per chromosome."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.files.paths import absolute
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import companion, file_size, guarded
from slores_ooc.readers.formats.genotypes import described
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
    size, expected = file_size(path), len(_MAGIC) + n_variants * _variant_bytes(n_samples)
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
        self.name, self._options = name, options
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
        first, encoding = self._stems[0], self._options.encoding
        people = read_fam(_beside(first, ".fam"), encoding)
        parts = []
        for stem in self._stems:
            other = people if stem == first else read_fam(_beside(stem, ".fam"), encoding)
            if not all(map(np.array_equal, people, other._replace(sex=people.sex))):
                raise InputError(
                    f"{stem}.fam and {first}.fam differ in their samples, order or phenotypes; "
                    "combine the files with plink --merge-list"
                )
            parts.append(read_bim(_beside(stem, ".bim"), encoding))
            _check_bed(stem + ".bed", len(people.family), len(parts[-1].names))
        self._n_samples = len(people.family)
        self._starts = np.cumsum([0, *(len(part.names) for part in parts)]).tolist()
        variants = Variants.joined(parts)
        description = described(variants, self._n_samples, False, self.name)
        if len(marked := variants.names[variants.positions < 0]):
            description.notes.append(
                f"{self.name}: kept {listed(marked)}, which PLINK would skip for a negative position; "
                "plink --make-bed removes such variants"
            )
        set_sample_ids(description, people.family, people.individual, self._options, self.name)
        set_annotations(description, {"FID": people.family, "SEX": people.sex}, self._options, first + ".fam")
        set_fam_labels(description, people.phenotype, self._options, first + ".fam")
        return description

    def calls(self, start: int, stop: int) -> np.ndarray:
        from slores_ooc.blocks.packed.layout import from_bed

        rows = np.empty((stop - start, _variant_bytes(self._n_samples)), np.uint8)
        for stem, low, high in zip(self._stems, self._starts, self._starts[1:], strict=False):
            if start < high and stop > low:
                part = rows[max(low - start, 0) : high - start]
                with guarded(stem + ".bed", "PLINK"), open(stem + ".bed", "rb") as file:
                    file.seek(len(_MAGIC) + max(start - low, 0) * rows.shape[1])
                    if file.readinto(part.data) != part.nbytes:
                        raise FileError(f"{stem}.bed was cut short while it was read; ingest it again once it is whole")
        return from_bed(rows, self._n_samples)

    def columns(self, start: int, stop: int) -> np.ndarray:
        from slores_ooc.blocks.packed.layout import unpack

        return unpack(self.calls(start, stop), self._n_samples).T


def open_files(paths: Sequence[str], name: str, options: ReadOptions) -> Source:
    return PlinkColumns(paths, name, options)
