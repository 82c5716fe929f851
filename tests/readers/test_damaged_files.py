"""Damage on which a native library crashes or hangs. Each file is read in a child process, which may do either."""

import re
import subprocess
import sys

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from slores_ooc.errors import FileError
from slores_ooc.readers.files import guarded
from tests.readers.helpers import read

READER = """
import sys
from slores_ooc.errors import SloresError
from slores_ooc.readers import ReadOptions, open_source
from slores_ooc.readers.formats import hdf5

hdf5._STEP_SECONDS = 0.3
try:
    source = open_source(sys.argv[1], ReadOptions(label="y"))
    list(source.pieces(10**6))
    source.describe()
except SloresError as error:
    print(error)
"""
#: In HDF5, the header of a message of 24 bytes that gives a type, then the class of types of variable length.
TYPE_OF_STRINGS = rb"(?<=\x03\x00\x18\x00\x01\x00\x00\x00\x19)\x01"


def refusal(path):
    child = subprocess.run([sys.executable, "-c", READER, path], capture_output=True, text=True, timeout=60, check=True)
    assert not child.stderr
    return child.stdout


def damage(path, pattern, replacement):
    content, count = re.subn(pattern, replacement, path.read_bytes(), flags=re.DOTALL)
    assert count
    path.write_bytes(content)


@pytest.fixture
def loom(tmp_path):
    with h5py.File(tmp_path / "a.loom", "w") as file:
        file["matrix"] = np.eye(2)
        file["row_attrs/Gene"] = ["a", "b"]
        file["col_attrs/y"] = [0, 1]
    return tmp_path / "a.loom"


def test_hdf5_with_a_heap_that_has_no_end(loom):
    damage(loom, rb"(GCOL.{12}).{16}", rb"\1" + bytes(16))  # its first object becomes free space of no size
    assert re.search(r"a\.loom.*damaged", refusal(loom))


def test_hdf5_with_an_unknown_type_of_text(loom):
    damage(loom, TYPE_OF_STRINGS, b"3")
    assert re.search(r"a\.loom.*damaged", refusal(loom))


def test_hdf5_with_a_false_length(loom):
    with h5py.File(loom, "r+") as file:
        file.create_dataset("col_attrs/CellID", (2**40,), "S4", chunks=(2,))
    with pytest.raises(FileError, match=r"a\.loom is damaged"):
        read(loom)


def test_cell_ranger_without_its_values(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for key, values in {"barcodes": ["c"], "genes": ["g"], "gene_names": ["G"], "shape": [1, 1]}.items():
            file[f"hg19/{key}"] = values
        file["hg19/indptr"] = [0, 0]
    with pytest.raises(FileError, match=r"a\.h5.*damaged"):
        read(tmp_path / "a.h5")


def test_parquet_whose_schema_contradicts_a_column(tmp_path):
    path = tmp_path / "a.parquet"
    pq.write_table(pa.table({"y": ["u", "v"], "v": [[1.0], [2.0]]}), path)
    damage(path, rb"\x15\x0c(?=%\x02\x18\x01y)", b"\x15\x00")  # the labels' type becomes BOOLEAN
    assert re.search(r"a\.parquet.*damaged", refusal(path))


def test_a_workbook_with_a_cell_in_its_last_corner(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "y"
    book.save(tmp_path / "a.xlsx")
    assert "a.xlsx cannot be read" in refusal(tmp_path / "a.xlsx")


def test_a_panic_of_a_rust_library_is_an_error():
    with pytest.raises(FileError, match="out of bounds"), guarded("a.xlsx", "a workbook"):
        raise type("PanicException", (BaseException,), {})("out of bounds")
