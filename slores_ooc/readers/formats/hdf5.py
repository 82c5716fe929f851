"""Opening an HDF5 file, and telling which of the formats built on it a file has."""

from typing import Any

from slores_ooc.errors import InputError, require
from slores_ooc.readers.files import file_size, guarded
from slores_ooc.readers.places import is_remote, open_bytes
from slores_ooc.schema.names import listed


def open_hdf5(path: str) -> Any:
    file_size(path)
    return require("h5py", "anndata", f"Reading {path}").File(
        open_bytes(path) if is_remote(path) else path, "r", rdcc_nbytes=0
    )


def tenx_groups(file: Any) -> list[str]:
    """Since Cell Ranger 3 there is one, and before that one for each genome."""
    return [name for name, node in file.items() if hasattr(node, "keys") and {"barcodes", "indptr"} <= set(node)]


def kind_of(path: str) -> str:
    with guarded(path, "HDF5"), open_hdf5(path) as file:
        if "obs" in file:
            return "anndata"
        if "matrix" in file and "col_attrs" in file:
            return "loom"
        if tenx_groups(file):
            return "10x"
        raise InputError(
            f"{path} is HDF5 with {listed(list(file)) or 'nothing'} in it, and so is not AnnData, loom or a matrix of "
            "Cell Ranger; convert it to .h5ad"
        )
