"""Numba's cache across upgrades and damage, in fresh processes."""

import os
import subprocess
import sys
from pathlib import Path
from shutil import copytree, ignore_patterns

import slores_ooc

CALLER = """
from slores_ooc.jit import kernel
from slores_ooc.middle import half


@kernel
def answer():
    return 2 * half()
"""
MIDDLE = "from slores_ooc.inner import half\n"
INNER = "from slores_ooc.jit import kernel\n\n\n@kernel\ndef half():\n    return {}\n"


def test_a_change_in_an_imported_file_and_a_damaged_index_are_cache_misses(tmp_path):
    package = copytree(Path(slores_ooc.__file__).parent, tmp_path / "slores_ooc", ignore=ignore_patterns("__pycache__"))
    (package / "caller.py").write_text(CALLER)
    (package / "middle.py").write_text(MIDDLE)

    def answer(half):
        (package / "inner.py").write_text(INNER.format(half))
        command = [sys.executable, "-B", "-c", "from slores_ooc.caller import answer; print(answer())"]
        return int(subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": "cache"}))

    assert (answer(1), answer(21)) == (2, 42)
    indices = list((tmp_path / "cache").rglob("*.nbi"))
    for index in indices:
        index.write_bytes(b"")
    assert indices and answer(21) == 42
