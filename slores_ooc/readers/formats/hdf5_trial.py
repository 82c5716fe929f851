"""A program that reads the structure and the text of an HDF5 file, so that damage ends it and not its caller.

The HDF5 library follows sizes in a file unchecked, above all in variable-length text, and then crashes or loops.
This is run as a script, with a path and a number of seconds, and imports nothing of the package in order to start fast.
"""

import math
import os
import resource
import signal
import sys
from contextlib import suppress
from typing import Any

import h5py

#: The parts of AnnData and loom that no reader opens.
_UNREAD = ("uns", "obsm", "varm", "obsp", "varp", "col_graphs", "row_graphs")
#: The deepest that is read is the likes of raw/var/COLUMN/categories/values. A limit also ends a cycle of links.
_DEEPEST = 5
#: Strings that are read in one step: a few megabytes, and some hundredths of a second.
_STEP = 2**16
#: A larger chunk of numbers is not tried, as it would take memory that no budget counts.
_LARGEST_CHUNK = 2**24
#: Deflate packs at most 1,032 bytes into one.
_MOST_PACKED = 1032


def _allow(seconds: float) -> None:
    """End this process if the next step takes more processor time. Waiting for a slow disk does not count."""
    signal.setitimer(signal.ITIMER_PROF, seconds)


def _try_dataset(dataset: Any, seconds: float) -> None:
    """Read all of a vector of text. Of anything else, one value shows whether its type and filters work."""
    chunk = math.prod(dataset.chunks or (1,))
    is_text = dataset.ndim == 1 and dataset.dtype.kind in "OS"
    if is_text and len(dataset) > _STEP + _MOST_PACKED * dataset.id.get_storage_size():
        os.abort()  # its length is false, and reading on would give empty strings without end
    if is_text and dataset.dtype.kind == "O":
        step = max(chunk, _STEP)
        for start in range(0, len(dataset), step):
            _allow(seconds * min(step, max(len(dataset), _STEP)) / _STEP)
            dataset[start : start + step]
    elif chunk * dataset.dtype.itemsize <= _LARGEST_CHUNK:
        dataset[(0,) * dataset.ndim]


def _try_node(node: Any, seconds: float, depth: int) -> None:
    """An exception is passed over, since the reader will meet and report it if it needs that part."""
    with suppress(Exception):
        for key in node.attrs:
            _allow(seconds)
            with suppress(Exception):
                node.attrs[key]
    with suppress(Exception):
        if isinstance(node, h5py.Dataset):
            _try_dataset(node, seconds)
        elif depth < _DEEPEST:
            for key in node:
                _allow(seconds)
                with suppress(Exception):
                    if depth or key not in _UNREAD:
                        _try_node(node[key], seconds, depth + 1)


def main(path: str, seconds: float) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    _allow(seconds)
    with h5py.File(path, "r", rdcc_nbytes=0, locking=False) as file:
        _try_node(file, seconds, 0)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
