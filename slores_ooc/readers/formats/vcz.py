"""VCF Zarr, as bio2zarr and sgkit write it."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import guarded, progress
from slores_ooc.readers.formats.chunked import absent_chunks_note, open_zarr
from slores_ooc.readers.formats.genotypes import GenotypeFile, GenotypeStream, Split
from slores_ooc.readers.formats.plink_text import Variants
from slores_ooc.readers.formats.vcf_calls import Counter
from slores_ooc.readers.source import Piece, Source
from slores_ooc.schema.names import TEXT, as_text, factorised, shown
from slores_ooc.schema.variants import ALL_ALTS

_ARRAYS = {"GT": "call_genotype", "DS": "call_DS", "HDS": "call_HDS", "GP": "call_GP"}
_DESCRIBING = ("sample_id", "contig_id", "variant_id", "variant_allele", "variant_contig", "variant_position")


def _variants(group: Any) -> Variants:
    positions = group["variant_position"][:]
    alleles = [as_text(column) for column in group["variant_allele"][:].T]
    others: np.ndarray = np.full(len(positions), "", TEXT)
    for allele in alleles[1:]:
        others = np.where(
            (allele == "") | (allele == "."), others, np.where(others == "", allele, others + "," + allele)
        )
    names = as_text(group["variant_id"][:]) if "variant_id" in group else np.full(len(positions), ".", TEXT)
    contigs = as_text(group["contig_id"][:] if "contig_id" in group else group.attrs["contigs"])
    chromosomes = contigs[group["variant_contig"][:]]
    references = ~group["variant_PR"][:].astype(bool) if "variant_PR" in group else np.ones(len(positions), bool)
    counted = np.where(others == "", ".", others)
    return Variants(names, counted, alleles[0], chromosomes, positions.astype(np.int64), references)


def _refuse_lost_chunks(group: Any, path: str) -> None:
    """An array without a fill value has all its chunks written. A lost one would read as the reference allele."""
    for array in (group[name] for name in (*_ARRAYS.values(), *_DESCRIBING) if name in group):
        if (array.fill_value is None or array.basename == "sample_id") and array.nchunks_initialized < array.nchunks:
            raise FileError(f"{path}: {array.basename} lacks some of its chunks; copy or convert it again")


class _VczFile(GenotypeFile):
    """A VCF Zarr store, read a chunk at a time."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self._path = path
        with guarded(path, "VCF Zarr"):
            group = open_zarr(path)
            arrays = {field: group[name] for field, name in _ARRAYS.items() if name in group}
            if not arrays or "sample_id" not in group:
                raise InputError(f"{path} has no call_genotype or no sample_id; convert a VCF that has samples")
            _refuse_lost_chunks(group, path)
            self.people = {"IID": as_text(group["sample_id"][:])}
            variants = _variants(group)
        self._counter = Counter.of(list(arrays), options, path)
        self._arrays = {field: array for field, array in arrays.items() if field in ("GT", self._counter.field)}
        self.has_dosages = self._counter.field is not None
        n_records = len(variants.names)
        self._shape = n_records, len(self.people["IID"])
        if any(array.shape[:2] != self._shape for array in self._arrays.values()):
            raise FileError(f"{path}: its calls do not fit its variants and samples; convert it again")
        unsplit = Split(variants, np.arange(n_records), np.full(n_records, ALL_ALTS))
        self._split = Split.of(variants, options.known_variants) or unsplit
        self.variants = [self._split.variants]
        absent = [note for array in self._arrays.values() for note in absent_chunks_note(array, path)]
        self.notes = [*self._counter.notes, *absent]
        for chromosome in factorised(variants.chromosomes)[0].tolist() if "GT" not in arrays else ():
            self.warnings = self.warnings or self._counter.doubts_without_calls(chromosome, path)

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        height, width = next(iter(self._arrays.values())).chunks[:2]
        for first, top in product(range(0, self._shape[0], height), range(0, self._shape[1], width)):
            tiles = {field: self._tile(array, first, top, height, width) for field, array in self._arrays.items()}
            columns = range(*self._split.records.searchsorted([first, first + height]))
            values: np.ndarray = np.empty((len(columns), min(width, self._shape[1] - top)), self._counter.dtype)
            with np.errstate(invalid="ignore"):  # its marks for missing numbers are signalling NaNs
                for column, out in zip(columns, values, strict=True):
                    fields = {field: tile[self._split.records[column] - first] for field, tile in tiles.items()}
                    numbers = fields.get(self._counter.field or "")
                    place = partial(self._place, column, top)
                    self._counter.write(fields.get("GT"), numbers, self._split.alts[column], place, out)
            yield Piece(top, columns.start, values.T)
            progress(self._path, min(first + height, self._shape[0]), self._shape[0])

    def _tile(self, array: Any, first: int, top: int, height: int, width: int) -> np.ndarray:
        """Records x samples x values, in the byte order of this machine."""
        with guarded(self._path, "VCF Zarr"):
            tile = array[first : first + height, top : top + width]
        return np.ascontiguousarray(tile, tile.dtype.newbyteorder("=")).reshape(*tile.shape[:2], -1)

    def _place(self, column: int, top: int, sample: int) -> str:
        variants = self._split.variants
        where = f"{variants.chromosomes[column]}:{variants.positions[column]}"
        return f"{self._path}, variant at {where}, sample {shown(self.people['IID'][top + sample])}"


def open_files(paths: Sequence[str], name: str, options: ReadOptions) -> Source:
    options.refuse(name, "VCF Zarr, which has no phenotypes", "label")
    return GenotypeStream(paths, _VczFile, name, options)
