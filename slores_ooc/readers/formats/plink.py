"""PLINK 1 genotypes: a .bed file with its .bim and .fam, or one such trio per chromosome."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from slores_ooc.errors import FileError, InputError, require
from slores_ooc.files.paths import absolute
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile, file_size, guarded
from slores_ooc.readers.source import ColumnSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import TEXT, repeated, repeats_note
from slores_ooc.schema.plink import plink_missing

_LIBRARY_MISSING = -127


def _fields(path: str, wanted: Sequence[int], encoding: str | None) -> list[np.ndarray]:
    """Some of the six columns of a .fam or .bim file."""
    parts: list[list[np.ndarray]] = [[] for _ in wanted]
    lines = TextFile(path, encoding).lines()
    while batch := [(number, line.split()) for number, line in islice(lines, 2**13)]:
        for number, cells in batch:
            if len(cells) != 6:
                raise InputError(
                    f"{path}, line {number} has {len(cells)} fields, not 6; write it with plink --make-bed"
                )
        for part, column in zip(parts, wanted, strict=True):
            part.append(np.array([cells[column].strip('"') for _, cells in batch], TEXT))
    if not parts[0]:
        raise InputError(f"{path} is empty; check the step that wrote it")
    return [np.concatenate(part) for part in parts]


def _check_bed(path: str, n_samples: int, n_variants: int) -> None:
    size, expected = file_size(path), 3 + n_variants * ((n_samples + 3) // 4)
    with guarded(path, "PLINK"), open(path, "rb") as file:
        magic = file.read(3)
    if magic != b"\x6c\x1b\x01":
        raise InputError(f"{path} is not a variant-major PLINK .bed file; write it with plink --make-bed")
    if size != expected:
        raise FileError(
            f"{path} has {size:,} bytes, but {n_samples:,} samples and {n_variants:,} variants need {expected:,}; "
            "it is cut short, or belongs to another .fam or .bim file"
        )


def _sample_ids(
    family: np.ndarray, individual: np.ndarray, choice: str | None, name: str
) -> tuple[np.ndarray | None, str]:
    if choice == "none":
        return None, choice
    options = {"IID": individual, "FID": family, "FID_IID": family + "_" + individual}
    if choice is None:
        choice = next((key for key, ids in options.items() if not len(repeated(ids))), "FID_IID")
    if choice.upper() not in options:
        raise InputError(f"{name}: for PLINK, --id-column must be IID, FID, FID_IID or none, not {choice!r}")
    return options[choice.upper()], choice.upper()


class PlinkColumns(ColumnSource):
    """Each column counts the .bim file's first allele, A1."""

    portable = True
    dtype = np.dtype(np.int8)

    def __init__(self, paths: Sequence[str], name: str, options: ReadOptions) -> None:
        require("bed_reader", "plink", "Reading PLINK")
        options.refuse(name, "PLINK files", "label", "drop", "layer", "orientation")
        stems = (path[:-4] if path.endswith((".bed", ".bim", ".fam")) else path for path in paths)
        self.name, self._options = name, options
        self._stems = [absolute(stem) for stem in dict.fromkeys(stems)]
        self._description: Description | None = None
        self._beds: dict[str, Any] = {}
        self.describe()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_description": None, "_beds": {}}

    def describe(self) -> Description:
        if self._description is None:
            self._description = self._read_description()
        return self._description

    def _read_description(self) -> Description:
        first, encoding = self._stems[0], self._options.encoding
        family, individual, phenotype = fam = _fields(first + ".fam", (0, 1, 5), encoding)
        names, alleles = [], []
        for stem in self._stems:
            other = fam if stem == first else _fields(stem + ".fam", (0, 1, 5), encoding)
            if not all(map(np.array_equal, fam, other)):
                raise InputError(
                    f"{stem}.fam and {first}.fam differ in their samples, order or phenotypes; "
                    "combine the files with plink --merge-list"
                )
            variants, counted = _fields(stem + ".bim", (1, 4), encoding)
            _check_bed(stem + ".bed", len(family), len(variants))
            names.append(variants)
            alleles.append(counted)
        self._n_samples, self._starts = len(family), np.cumsum([0, *map(len, names)]).tolist()
        description = Description(self._n_samples, self._starts[-1], coded_missing=True, default_missing="mean")
        description.feature_names, description.alleles = np.concatenate(names), np.concatenate(alleles)
        description.notes = repeats_note(description.feature_names, self.name)
        description.sample_ids, choice = _sample_ids(family, individual, self._options.id_column, self.name)
        if choice != "IID" and self._options.id_column is None:
            description.notes.append(f"{self.name}: the IIDs repeat, so the sample IDs are {choice}")
        missing = plink_missing(phenotype) | (phenotype == "0")
        labels, absent = partial_labels(np.where(missing, "", phenotype), first + ".fam")
        if absent is None or not absent.all():
            description.labels, description.unlabelled = labels, absent
        if self._options.labels is None and set(phenotype[phenotype != "-9"].tolist()) == {"0", "1"}:
            description.notes.append(f"{first}.fam: phenotype 0 means missing; recode 0/1 as 1/2, or use --labels")
        return description

    def _bed(self, stem: str, n_variants: int) -> Any:
        """Kept between reads, because each new one numbers all the file's variants."""
        if stem not in self._beds:
            open_bed = require("bed_reader", "plink", "Reading PLINK").open_bed
            self._beds[stem] = open_bed(Path(stem + ".bed"), self._n_samples, n_variants, count_A1=True, num_threads=1)
        return self._beds[stem]

    def columns(self, start: int, stop: int) -> np.ndarray:
        parts = []
        for stem, low, high in zip(self._stems, self._starts, self._starts[1:], strict=False):
            if start < high and stop > low:
                variants = np.s_[:, max(start, low) - low : min(stop, high) - low]
                with guarded(stem + ".bed", "PLINK"):
                    parts.append(self._bed(stem, high - low).read(variants, dtype="int8", order="F").T)
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        flat = values.reshape(-1)
        for at in range(0, len(flat), 2**18):
            flat[at : at + 2**18] -= flat[at : at + 2**18] == _LIBRARY_MISSING
        return values.T
