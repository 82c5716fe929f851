"""VCF Zarr, as bio2zarr and sgkit write it."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from slores_ooc.blocks import MISSING_CODE
from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import guarded, progress
from slores_ooc.readers.formats import vcf_calls
from slores_ooc.readers.formats.chunked import absent_chunks_note, open_zarr
from slores_ooc.readers.formats.genotypes import GenotypeFile, GenotypeStream
from slores_ooc.readers.formats.plink_text import Variants
from slores_ooc.readers.source import Piece, Source
from slores_ooc.schema.names import TEXT, as_text, shown

_ARRAYS = {"GT": "call_genotype", "DS": "call_DS", "GP": "call_GP"}
_DESCRIBING = ("sample_id", "contig_id", "variant_id", "variant_allele", "variant_contig", "variant_position")


def _variants(group: Any) -> Variants:
    positions, alleles = group["variant_position"][:], [as_text(column) for column in group["variant_allele"][:].T]
    others: np.ndarray = np.full(len(positions), "", TEXT)
    for allele in alleles[1:]:
        others = np.where(
            (allele == "") | (allele == "."), others, np.where(others == "", allele, others + "," + allele)
        )
    names = as_text(group["variant_id"][:]) if "variant_id" in group else np.full(len(positions), ".", TEXT)
    contigs = as_text(group["contig_id"][:] if "contig_id" in group else group.attrs["contigs"])
    chromosomes = contigs[group["variant_contig"][:]]
    return Variants(names, np.where(others == "", ".", others), alleles[0], chromosomes, positions.astype(np.int64))


def _refuse_lost_chunks(group: Any, path: str) -> None:
    """An array without a fill value has all its chunks written. A lost one would read as the reference allele."""
    for array in (group[name] for name in (*_ARRAYS.values(), *_DESCRIBING) if name in group):
        if (array.fill_value is None or array.basename == "sample_id") and array.nchunks_initialized < array.nchunks:
            raise FileError(f"{path}: {array.basename} lacks some of its chunks; copy or convert it again")


class _VczFile(GenotypeFile):
    def __init__(self, path: str, options: ReadOptions) -> None:
        self._path, self._options = path, options
        with guarded(path, "VCF Zarr"):
            group = open_zarr(path)
            self._arrays = {field: group[name] for field, name in _ARRAYS.items() if name in group}
            if not self._arrays or "sample_id" not in group:
                raise InputError(f"{path} has no call_genotype or no sample_id; convert a VCF that has samples")
            _refuse_lost_chunks(group, path)
            self.people, self.variants = {"IID": as_text(group["sample_id"][:])}, [_variants(group)]
        self._field, notes = vcf_calls.chosen_field(list(self._arrays), options, path)
        self._arrays = {field: array for field, array in self._arrays.items() if field in ("GT", self._field)}
        self.has_dosages, self._shape = self._field is not None, (len(self.variants[0].names), len(self.people["IID"]))
        if any(array.shape[:2] != self._shape for array in self._arrays.values()):
            raise FileError(f"{path}: its calls do not fit its variants and samples; convert it again")
        self.notes = [*notes, *(note for array in self._arrays.values() for note in absent_chunks_note(array, path))]

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        """A chunk at a time."""
        height, width = next(iter(self._arrays.values())).chunks[:2]
        for first, top in product(range(0, self._shape[0], height), range(0, self._shape[1], width)):
            with guarded(self._path, "VCF Zarr"):
                tiles = {
                    field: array[first : first + height, top : top + width] for field, array in self._arrays.items()
                }
            yield Piece(top, first, self._counted(tiles, first, top).T)
            progress(self._path, min(first + height, self._shape[0]), self._shape[0])

    def _counted(self, tiles: dict[str, np.ndarray], first: int, top: int) -> np.ndarray:
        shape = next(iter(tiles.values())).shape[:2]
        flat = {field: tile.reshape(shape[0] * shape[1], -1) for field, tile in tiles.items()}

        def place(at: int) -> str:
            variant, sample, variants = first + at // shape[1], top + at % shape[1], self.variants[0]
            where = f"{variants.chromosomes[variant]}:{variants.positions[variant]}"
            return f"{self._path}, variant at {where}, sample {shown(self.people['IID'][sample])}"

        calls, haploid = np.full(shape[0] * shape[1], MISSING_CODE, np.int8), None
        if (alleles := flat.get("GT")) is not None:
            vcf_calls.count_calls(alleles, alleles.shape[1], self._options, place, calls)
            haploid = vcf_calls.are_haploid(alleles, alleles.shape[1])
        if self._field is None:
            return calls.reshape(shape)
        with np.errstate(invalid="ignore"):  # its marks for missing numbers are signalling NaNs
            return vcf_calls.dosages_of(self._field, flat[self._field], calls, haploid, place).reshape(shape)


def open_files(paths: Sequence[str], name: str, options: ReadOptions) -> Source:
    options.refuse(name, "VCF Zarr, which has no phenotypes", "label")
    return GenotypeStream(paths, _VczFile, name, options)
