"""Opening an HDF5 file, and telling which of the formats built on it a file has."""

import os
import subprocess
import sys
from functools import lru_cache
from pathlib import Path
from typing import Any

from slores_ooc.errors import FileError, InputError, require
from slores_ooc.readers.files import file_size, guarded
from slores_ooc.readers.places import is_remote, on_disk, open_bytes
from slores_ooc.schema.names import listed

_TRIAL = Path(__file__).with_name("hdf5_trial.py")
#: Processor time for one step of the trial, which in a sound file takes a hundredth of that.
_STEP_SECONDS = 3.0
#: More files than are stacked in practice. Each is opened several times, and tried only once.
_REMEMBERED_FILES = 2**14


@lru_cache(_REMEMBERED_FILES)
def _survives_trial(path: str, version: tuple[int, ...]) -> bool:
    """Whether another process reads the file without being killed. `version` tells a changed file from the last."""
    command = [sys.executable, "-P", str(_TRIAL), path, str(_STEP_SECONDS)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    try:
        ended = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    except OSError:  # where no process can be started, the file is read untried
        return True
    return ended.returncode >= 0


def open_hdf5(path: str) -> Any:
    """The file, unless it is so damaged that the HDF5 library would crash or hang on it."""
    file_size(path)
    h5py = require("h5py", "anndata", f"Reading {path}")
    if is_remote(path):
        return h5py.File(open_bytes(path), "r", rdcc_nbytes=0)
    status = os.stat(on_disk(path))
    if not _survives_trial(on_disk(path), (status.st_ino, status.st_size, status.st_mtime_ns)):
        raise FileError(f"{path} is damaged: the HDF5 library crashes or hangs on it. Copy or export it again")
    return h5py.File(path, "r", rdcc_nbytes=0)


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
