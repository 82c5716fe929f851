import os
import tracemalloc

import numpy as np
import scipy.sparse as sp

from slores_ooc.files import Folder
from slores_ooc.store.spool import Spool


def test_counting_millions_of_columns_takes_a_few_bytes_for_each(tmp_path):
    width, rng = 2_000_000, np.random.default_rng(0)
    pieces = [sp.random(10, width, 0.02, "csr", np.float32, rng) for _ in range(20)]
    warm, spool = Spool(tmp_path, 1 << 20), Spool(tmp_path, 1 << 20)
    warm.add(0, 0, pieces[0])
    warm.finish()
    tracemalloc.start()
    for at, piece in enumerate(pieces):
        spool.add(10 * at, 0, piece)
    spool.finish()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    counts = sum(piece.getnnz(axis=0) for piece in pieces)
    assert np.array_equal(spool.occupied, np.flatnonzero(counts)) and np.array_equal(spool.entries, counts[counts > 0])
    assert peak < 36 * width
    warm.close()
    spool.close()


def test_files_written_ahead_are_all_flushed_when_the_block_ends(tmp_path, monkeypatch):
    flushed, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda descriptor: (flushed.add(os.fstat(descriptor).st_ino), fsync(descriptor)))
    with Folder(tmp_path).writing_ahead() as folder:
        for at in range(100):
            folder.write(f"part/{at}", b"x" * at)
    assert flushed == {file.stat().st_ino for file in (tmp_path / "part").iterdir()} and len(flushed) == 100
