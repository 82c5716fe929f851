"""What the benchmarks say about where they ran."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import psutil


def use_native_blas():
    """Some hosts pin OpenBLAS to an old kernel, which slows everyone. Call before NumPy is imported."""
    # An installed package has its bytecode, so no command should pay for compiling it.
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "PYTHONDONTWRITEBYTECODE"):
        os.environ.pop(name, None)


def describe():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "dask"))
    memory = psutil.virtual_memory().total / 1e9
    processor = found[1] if found else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GB; Python {platform.python_version()}, {versions}"
