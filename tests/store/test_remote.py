import json
import time

import numpy as np
import pytest
import s3fs

import slores_ooc as so
from slores_ooc import files
from slores_ooc.store import lock
from tests.processes import finish, start
from tests.samples import make, write_libsvm
from tests.store.conftest import SECRET
from tests.truth import Truth


def test_ingest_append_fit_and_predict_on_s3(s3):
    bucket, access, system = s3
    X, y = make(200, 700)
    so.ingest(X[:150], f"{bucket}/x", y[:150], chunk_size=300_000, **access)
    store = so.ingest(X[150:], f"{bucket}/x", y[150:], append=True, **access)
    fitted = so.fit_path(store, ratios=[0.7], standardize=True, memory="1MB")
    assert "gather" in fitted.record["bytes"] and SECRET not in repr(store)
    fitted.save(f"{bucket}/model", **access)
    loaded = so.load_model(f"{bucket}/model", **access)
    Truth(X, y, True).check(loaded)
    np.testing.assert_allclose(loaded.predict_proba(f"{bucket}/x", **access), fitted.predict_proba(X))
    with pytest.raises(OSError, match="overwrite=True"):
        so.ingest(X, f"{bucket}/x", y, **access)
    store = so.compact(f"{bucket}/x", purge=True, **access)
    (chunk,) = system.glob(f"{bucket}/x/segments/*/values/c/0/0")
    system.pipe(chunk, system.cat(chunk)[:1000])
    for read in (so.screen, lambda store: store.columns([500])):
        with pytest.raises(OSError, match="values/c/0/0: this chunk"):
            read(store)


def test_the_command_line_on_s3_shows_no_credential(s3, tmp_path):
    bucket, _, system = s3
    source = write_libsvm(tmp_path / "x.svm", *make())
    shown = [*finish(start("slores_ooc", "ingest", source, f"{bucket}/x", "--json"))]
    shown += finish(start("slores_ooc", "fit", f"{bucket}/x", "--out", f"{bucket}/model", "--n-lambdas", 3, "--json"))
    assert json.loads(system.cat(f"{bucket}/model.run.json"))["converged"] == [True] * 3
    shown += finish(start("slores_ooc", "info", f"{bucket}/none?token={SECRET}"), 2)
    stored = [system.cat(key).decode("latin1") for key in system.find(bucket)]
    assert not any(SECRET in text for text in shown + stored)


def test_passing_errors_are_retried_and_lasting_ones_are_redacted(s3, monkeypatch):
    bucket, access, _ = s3
    store, original, failures = (
        so.ingest(make()[0], f"{bucket}/x", make()[1], **access),
        s3fs.S3FileSystem._call_s3,
        [2],
    )

    async def flaky(self, method, *arguments, **options):
        failures[0] -= 1
        if failures[0] >= 0:
            raise OSError(f"connection reset; signed with {SECRET}")
        return await original(self, method, *arguments, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", flaky)
    monkeypatch.setattr(files.remote, "RETRY_DELAYS", (0, 0, 0))
    assert so.verify(store) and failures[0] < 0
    failures[0] = 100
    with pytest.raises(so.SloresError, match="4 tries") as caught:
        so.verify(store)
    assert SECRET not in str(caught.value) and caught.value.__context__ is None


def test_a_live_lease_refuses_a_writer_and_a_dead_one_does_not(s3):
    bucket, access, system = s3
    X, y = make()
    with lock.writing(files.open_folder(f"{bucket}/x", access["storage_options"])):
        lease = json.loads(system.cat(f"{bucket}/x/.writer"))
        with pytest.raises(OSError, match="another process"):
            so.ingest(X, f"{bucket}/x", y, **access)
    for dead in ({"host": "elsewhere", "renewed": time.time() - 1000}, {"pid": 2**22 + 1}):
        system.pipe(f"{bucket}/x/.writer", json.dumps({**lease, **dead}).encode())
        assert so.ingest(X, f"{bucket}/x", y, overwrite=True, **access).shape == X.shape
